"""What the commands that run on several ranks share."""

import atexit
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.launcher import find_launcher
from mpisub.cluster.world import GET_MPI, comm_world, library, ranks_of
from mpisub.report.console import Console
from mpisub.runtime.checkpoint import stop_requested


@contextmanager
def launched(options: dict[str, Any]) -> Iterator[Communicator]:
    """The communicator that the launcher started, or this process alone."""
    # Unwinding removes the drafts of output files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if options.get("checkpoint"):
        _stop_at_warning_signal()
    if not options.get("quiet") and find_launcher() is None and library() is None:
        Console(True).notice(f"no MPI library was found, so this is one process; {GET_MPI}")
    with ranks_of() as comm:
        yield comm


def _stop_at_warning_signal() -> None:
    """MPICH and its relatives take SIGUSR1 for news of a dead rank, and Intel MPI may then fail.
    So the signal is held back while MPI starts, and the library's handler is replaced."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        comm_world()
    finally:
        signal.signal(signal.SIGUSR1, lambda *_: stop_requested.set())
        atexit.register(signal.signal, signal.SIGUSR1, signal.SIG_IGN)  # a late one must not kill
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
