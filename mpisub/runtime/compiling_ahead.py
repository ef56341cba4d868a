"""A first run on one rank lets a second process compile the kernels that it needs last.

Numba compiles on one thread. The other process only fills the cache, so if it is slow or fails,
the run compiles those kernels itself.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from mpisub.kernels.jit import cache_folder
from mpisub.plan.memory import PROCESS_BYTES
from mpisub.runtime.run import Run


class _Starter(event.Listener):
    """Numba calls it only for what its cache lacks."""

    def __init__(self, program: str) -> None:
        self._program, self._started = program, False
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if self._started:
            return
        self._started, nowhere = True, subprocess.DEVNULL
        with suppress(OSError):
            words = [sys.executable, "-c", self._program]
            self.process = subprocess.Popen(words, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def on_end(self, _: Any) -> None:
        pass


def _has_room(run: Run) -> bool:
    """A core and memory to spare, a cache to share, and an interpreter to start."""
    plan, interpreter = run.plan, sys.executable and not hasattr(sys, "frozen")
    spare = run.comm.size == 1 and plan.threads > 1 and plan.spare_bytes >= PROCESS_BYTES
    return spare and bool(interpreter) and cache_folder() is not None


@contextmanager
def compiling_ahead(run: Run, function: Callable[[], None]) -> Iterator[None]:
    """Once this block compiles anything, another process calls ``function`` until it ends."""
    if not _has_room(run):
        yield
        return
    name, path = function.__name__, [*map(str, sys.path)]
    starter = _Starter(
        f"import sys; sys.path[:] = {path!a}; from {function.__module__} import {name}; {name}()"
    )
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process is not None:
            starter.process.kill()
            starter.process.wait()
