"""Joining the ranks that a launcher started, and ending them all on a fault."""

import os
import re
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.launcher import (
    HYDRA,
    OPEN_MPIRUN,
    Launcher,
    connection_closed,
    find_launcher,
    started_by_rank,
)
from mpisub.errors import InputError, MpisubError

GET_MPI = "`pip install mpich` brings a library and its mpirun; on a cluster, load the MPI module"
MATCH_MPI = (
    "use the mpirun that came with this MPI library, or give srun its --mpi type (pmi2 for MPICH, "
    "pmix for Open MPI)"
)
INTERRUPTED = 130  # the shell's status for Ctrl-C


@cache
def _mpi() -> Any:
    """mpi4py's MPI module, or None if no library loads. MPI is not started."""
    import mpi4py

    settings: Any = mpi4py.rc
    initialize, settings.initialize = settings.initialize, False
    if initialize and settings.finalize is None:
        settings.finalize = True
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # `comm_world` says it once
            from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    finally:
        settings.initialize = initialize
    return MPI


def library() -> str | None:
    """The MPI library's name and version, or None if none loads. MPI is not started."""
    if _mpi() is None:
        return None
    first_line = _mpi().Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").split())


def _check_pairing(launcher: Launcher) -> None:
    """Name a mismatch before MPI starts, because some libraries abort on it in their own words."""
    vendor = _mpi().get_vendor()[0]
    lacks_pmix = vendor == "MPICH" and "pmix" not in _mpi().Get_library_version().lower()
    if {HYDRA: vendor == "Open MPI", OPEN_MPIRUN: lacks_pmix}.get(launcher.name):
        raise InputError(
            f"{launcher.name} started this program, but the library that loads is {library()}, "
            f"and the two cannot work together; {MATCH_MPI}"
        )
    if connection_closed() and "PMIX_RANK" not in os.environ:
        raise InputError(
            f"this is a child process of task {launcher.task}, without its connection to "
            f"{launcher.name}; to run it alone, call mpisub.is_root() in the parent first, or to "
            "make it the rank, start it with close_fds=False"
        )
    # The rest is not refused, because a site's build may know more interfaces than is usual.
    pmix, doubt = "PMIX_RANK" in os.environ, None
    if vendor == "Open MPI" and not pmix:
        doubt = "offers no PMIx, which most builds of Open MPI need"
    elif lacks_pmix and pmix and "PMI_RANK" not in os.environ:
        doubt = "offers only PMIx, which this MPICH seems to lack"
    if doubt and launcher.task == 0:
        note = f"note: {launcher.name} {doubt}; if MPI fails to start, {MATCH_MPI}"
        print(note, file=sys.stderr, flush=True)
    elif doubt:
        time.sleep(0.5)  # an abort here would end task 0 before it has spoken


def _unlink_shared_memory(mpi_comm: Any) -> None:
    """MPICH 5 removes its segment only on a clean exit, and names it after the Slurm step. A job
    that is killed and requeued would meet the old one, and fail in MPI_Init."""
    Communicator(mpi_comm).barrier()  # all have mapped it
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_bytes()
        for name in set(re.findall(rb"(/dev/shm/mpich_shm_\w+)\n", mapped)):
            os.unlink(name)


def comm_world() -> Any:
    """The communicator of all launched ranks; None for a process that runs alone."""
    launcher = find_launcher()
    if launcher is None:
        loaded = sys.modules.get("mpi4py.MPI")
        usable = loaded is not None and not started_by_rank() and loaded.Is_initialized()
        return loaded.COMM_WORLD if loaded and usable else None
    if launcher.tasks == 1:
        return None
    if (mpi := _mpi()) is None:
        raise InputError(
            f"{launcher.name} started this program, but no MPI library loads; {GET_MPI}"
        )
    if not mpi.Is_initialized():
        if not sys.modules["mpi4py"].rc.initialize:
            raise InputError("MPI is not initialized; call MPI.Init_thread() first, or pass comm")
        _check_pairing(launcher)
        mpi.Init_thread(mpi.THREAD_FUNNELED)  # workers compute; only the main thread calls MPI
        _unlink_shared_memory(mpi.COMM_WORLD)
    if mpi.COMM_WORLD.size == 1 and (launcher.tasks or launcher.task):
        raise InputError(
            f"{launcher.name} started {launcher.tasks or 'several'} tasks, but {library()} sees "
            f"each as a world of one, so each would do the whole job; {MATCH_MPI}"
        )
    return mpi.COMM_WORLD


@contextmanager
def ranks_of(mpi_comm: Any = None) -> Iterator[Communicator]:
    """A communicator on a private copy of ``mpi_comm``, by default the world.

    An error that the ranks have agreed on is raised on every rank. Any other would leave ranks
    waiting for ever, so it is printed and ends the job.
    """
    if mpi_comm is None:
        mpi_comm = comm_world()
    elif mpi_comm.size > 1 and started_by_rank():
        raise InputError(
            "a child process cannot use its parent's communicator; leave out comm to run alone"
        )
    comm = Communicator(mpi_comm.Dup() if mpi_comm is not None and mpi_comm.size > 1 else None)
    try:
        yield comm
    except BaseException as error:
        if comm.size > 1 and getattr(error, "agreed_by", None) is not comm:
            _abort(comm, error)
        comm.close()
        raise
    comm.close()


def _abort(comm: Communicator, error: BaseException) -> None:
    from mpi4py import MPI

    status = 1
    if isinstance(error, KeyboardInterrupt):
        status, message = INTERRUPTED, "mpisub: interrupted\n"
    elif isinstance(error, MpisubError):
        status, message = error.status, f"mpisub: error: {error}\n"
    else:
        trace = "".join(traceback.format_exception(error))
        message = f"{trace}mpisub: rank {comm.rank} failed; ending all ranks\n"
    # When all ranks fail at once, rank 0's abort comes first and only its message is printed.
    time.sleep(0 if comm.root else 1)
    sys.stderr.write(message)
    sys.stderr.flush()
    time.sleep(0.1)  # lets the launcher forward it
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)  # MPICH's abort can return before the launcher's signal arrives
