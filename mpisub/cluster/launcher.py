"""The program that starts the ranks, such as mpirun or srun: which it is, and how to run it."""

import os
import shutil
import stat
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from mpisub.cluster.ancestors import rank_is_an_ancestor
from mpisub.errors import InputError

OPEN_MPIRUN, HYDRA, SRUN = "Open MPI's mpirun", "MPICH's mpirun", "srun"

# Name, and the variables that it sets: this task's number, the task count, and a mark of its own.
# An mpirun inside a Slurm job starts its daemons with srun, so that SLURM_STEP_NUM_TASKS counts
# nodes: srun comes after them.
_LAUNCHERS = [
    (OPEN_MPIRUN, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", None),
    (HYDRA, "PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", None),
    ("srun --mpi=pmi2", "PMI_RANK", "PMI_SIZE", "PMI_JOBID"),
    ("a PMI launcher", "PMI_RANK", "PMI_SIZE", None),
    ("srun --mpi=pmix", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_PMIX_MAPPING_SERV"),
    (SRUN, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", None),
    ("a PMIx launcher", "PMIX_RANK", None, None),
    ("a PMI launcher", "PMI_RANK", None, None),
    ("a PMI launcher", "PMI_ID", None, None),
    ("Cray's launcher", "PALS_RANKID", None, None),
    ("Cray's launcher", "ALPS_APP_PE", None, None),
]


@dataclass(frozen=True)
class Launcher:
    name: str
    tasks: int | None  # None where it does not say
    task: int


def find_launcher(environment: Mapping[str, str] = os.environ) -> Launcher | None:
    """What started this process. None if nothing did, or if it is the child of a rank."""
    launcher = _named_in(environment)
    return None if launcher is None or started_by_rank() else launcher


def started_by_rank() -> bool:
    return _named_in(os.environ) is not None and rank_is_an_ancestor()


def _named_in(environment: Mapping[str, str]) -> Launcher | None:
    """What started this process or an ancestor, judged by the variables that launchers set."""
    for name, task, tasks, mark in _LAUNCHERS:
        number = environment.get(task, "")
        count = number and environment.get(tasks or task, "")
        if number.isdigit() and count.isdigit() and (mark or task) in environment:
            if name.startswith(SRUN) and _in_slurm_shell(environment):
                return None
            return Launcher(name, int(count) if tasks else None, int(number))
    return None


def _in_slurm_shell(environment: Mapping[str, str]) -> bool:
    """Whether this is a command typed in the shell of `srun --pty`, where commands run alone."""
    if "SLURM_PTY_PORT" not in environment or environment.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    try:  # the tasks of an srun that is typed there inherit its variables, but not its terminal
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True


def connection_closed() -> bool:
    """Whether the launcher gave its task a socket, which this process has not inherited."""
    descriptor = os.environ.get("PMI_FD", "")
    try:
        return descriptor.isdigit() and not stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except OSError:
        return True


def nearest_mpirun() -> str | None:
    """The mpirun of this Python's environment, whose library mpi4py prefers, or else the PATH's."""
    return shutil.which("mpirun", path=os.path.dirname(sys.executable)) or shutil.which("mpirun")


def run_launcher(
    command: list[str], environment: Mapping[str, str] = os.environ, patience: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a launcher to its end. If that is cut short, it gets to end its ranks."""
    try:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            env=environment, text=True, errors="replace",
        )  # fmt: skip
    except OSError as error:
        raise InputError(f"cannot start the launcher {command[0]}: {error.strerror}") from None
    try:
        stdout, stderr = process.communicate(timeout=patience)
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(10)
        process.kill()
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def say_once(message: str) -> None:
    """Print a message that every task has. The others linger, or the launcher might kill task 0."""
    launcher = find_launcher()
    if launcher is None or launcher.task == 0 or connection_closed():
        print(message, file=sys.stderr, flush=True)
    else:
        with suppress(KeyboardInterrupt):  # the launcher ends them once task 0 has gone
            time.sleep(0.5)
