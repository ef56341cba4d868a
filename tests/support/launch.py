"""Start mpisub, or any Python program, under a real mpirun and a time-out."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

# MPIRUN picks another MPI's launcher; by default it is the one beside this Python.
MPIRUN = os.environ.get("MPIRUN") or shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)

ENVIRONMENT = {
    "PYTHONPATH": os.pathsep.join(
        str(Path(__file__).parents[1] / n) for n in ("support", "reference", "..")
    ),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def start(ranks, *python_args, env=None, launcher=None, **popen):
    """Start Python on that many ranks, or without a launcher if ``ranks`` is None."""
    launcher = [] if ranks is None else [*(launcher or [MPIRUN]), "-n", ranks]
    return subprocess.Popen(
        [str(word) for word in (*launcher, sys.executable, *python_args)],
        env=os.environ | ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **popen,
    )


def finish(process, timeout=300):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGTERM)  # mpirun passes it on to its ranks
        try:
            process.wait(10)
        finally:
            process.kill()
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def mpirun(ranks, *python_args, timeout=300, check=True, **options):
    done = finish(start(ranks, *python_args, **options), timeout)
    assert not check or done.returncode == 0, done.stderr + done.stdout
    return done


def mpisub(*args, ranks=None, **options):
    """Run the command line. It must succeed unless ``check=False``."""
    return mpirun(ranks, "-m", "mpisub", *args, **options)


def rows_in(stdout):
    return [int(line.split("\t")[0]) for line in stdout.splitlines()[1:]]
