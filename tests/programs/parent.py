"""Ranks whose child processes call mpisub. Each writes what its children saw to RANK.json."""

import json
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import launch

import mpisub
from mpisub.cluster.launcher import find_launcher
from mpisub.cluster.world import comm_world, ranks_of

SIZE = "from mpisub.cluster.world import ranks_of\nwith ranks_of() as comm: print(comm.size)"


def size(comm=None):
    try:
        with ranks_of(comm) as ranks:
            return ranks.size
    except mpisub.InputError as error:
        return str(error)


def with_the_parents_communicator():
    return size(sys.modules["mpi4py.MPI"].COMM_WORLD)


def ranks_of_a_selection():
    return len(mpisub.select([[0.0, 1], [1, 0], [1, 1]], 2).ranks)


def in_pool(method, function=size):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply_async(function).get(100)


def workers():
    """Each rank tries some of the ways, to save time."""
    if rank == 0:
        return {method: in_pool(method) for method in ("fork", "spawn")}
    from joblib.externals.loky import ProcessPoolExecutor  # what joblib.Parallel starts

    with ProcessPoolExecutor(1) as pool:
        return {"forkserver": in_pool("forkserver"), "joblib": pool.submit(size).result(100)}


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=100, **options)
    return (done.stdout + done.stderr).strip()


if __name__ == "__main__":
    rank, python = find_launcher().task, sys.executable
    seen = {"before MPI": workers()}
    if rank == 1 and "PMI_FD" in os.environ:
        seen["cut off"] = run(python, "-m", "mpisub", "doctor")

    comm_world()
    seen["after MPI"] = workers()
    seen["communicator"] = in_pool("fork", with_the_parents_communicator)
    if rank == 1:
        seen["bad flag"] = run(python, "-m", "mpisub", "--bad")
        seen["selection"] = in_pool("fork", ranks_of_a_selection)
    else:
        seen["subprocess"] = run(python, "-c", SIZE, start_new_session=True)
        seen["background"] = run("sh", "-c", '"$@" &', "sh", python, "-c", SIZE, close_fds=False)
    if rank == 0 and "PMI_FD" in os.environ:  # Open MPI refuses to be nested
        seen["nested"] = run(launch.MPIRUN, "-n", "2", python, "-c", SIZE).replace("\n", "")
    seen["parent"] = size()
    Path(f"{rank}.json").write_text(json.dumps(seen))
