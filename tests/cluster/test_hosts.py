"""Two hosts give the answer of one, whichever files they share, and also after a kill."""

import json
import os
import re
import shutil
import time
from pathlib import Path

import launch
import numpy as np
import pytest
from killing import SELECTIONS, answer, flags, kill_rank, points_with_ties
from two_hosts import NoNamespaces, TwoHosts

import mpisub
from mpisub import files
from mpisub.kernels.jit import cache_folder

pytestmark = pytest.mark.mpi

PROGRAM = Path(__file__).parents[1] / "programs" / "placements.py"
LACKING = "counting_sort.*"  # the cached files of the shuffle's kernels

# The data, the scratch folder and the checkpoint. Each host has a `local` folder of its own.
PLACEMENTS = {
    "all shared": ("data.npy", ".", "."),
    "nothing shared": ("local/only-first.npy", "local", "local"),
    "data shared": ("data.npy", "local", "local"),
    "other data on the second host": ("local/differs.npy", ".", "."),
}


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    try:
        with TwoHosts(tmp_path_factory.mktemp("hosts")) as both:
            for name in ("data.npy", "node1/only-first.npy", "node1/differs.npy"):
                np.save(both.folder / name, points_with_ties())
            np.save(both.folder / "node2/differs.npy", points_with_ties(seed=1))
            for name in ("data.csv", "node1/only-first.csv"):
                np.savetxt(both.folder / name, points_with_ties(), delimiter=",")
            yield both
    except NoNamespaces as error:
        pytest.skip(f"needs Linux namespaces, util-linux and iproute2: {error}")


@pytest.fixture(scope="module")
def alone(hosts):
    """The answers of one process. Their checkpoints are in `whole`."""
    data, whole = hosts.folder / "data.npy", hosts.folder / "whole"
    return {
        name: answer(mpisub.select(data, **keywords, checkpoint=whole / name))
        for name, keywords in SELECTIONS.items()
    }


def checkpoint_of(hosts, name, placement):
    """As the first host names it, and where it really is."""
    named = f"{PLACEMENTS[placement][2]}/{name}, {placement}"
    return named, hosts.folder / re.sub("^local", "node1", named)


@pytest.fixture(scope="module")
def outcomes(hosts, alone):
    """Of one launch, in which each host has a kernel cache of its own.

    The second one's is not empty, which would take long, but it lacks the shuffle's kernel.
    """
    within = re.search(r".*/(mpisub(/.*|$))", str(cache_folder()))[1]
    for file in cache_folder().rglob("*.nb[ic]"):
        for host in ["node1"] if file.match(LACKING) else ["node1", "node2"]:
            link = hosts.folder / host / within / file.relative_to(cache_folder())
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file)
    (hosts.folder / "node1" / "only-first").mkdir()
    runs = {"no scratch": {"data": "data.npy", "k": 3, "scratch": "local/only-first"}}
    (hosts.folder / "node1" / "memory").mkdir()
    (hosts.folder / "node2" / "memory").symlink_to("/dev/shm")
    runs["tmpfs"] = {"data": "data.npy", "scratch": "local/memory"} | SELECTIONS["tree"]
    for data in ("data.csv", "local/only-first.csv"):
        runs[data] = {"data": data, "scratch": "local", "quiet": False} | SELECTIONS["tree"]
    for name, keywords in SELECTIONS.items():
        journal = (hosts.folder / "whole" / name / "journal").read_bytes()
        for placement, (data, scratch, _) in PLACEMENTS.items():
            named, real = checkpoint_of(hosts, name, placement)
            runs[f"{name}, {placement}"] = keywords | {
                "data": data,
                "scratch": scratch,
                "checkpoint": named,
            }
            if placement == "data shared":  # this one resumes
                shutil.copytree(hosts.folder / "whole" / name, real)
                (real / "journal").write_bytes(journal[: len(journal) * 3 // 4])
    env = {"NUMBA_CACHE_DIR": str(hosts.folder / "local")}
    done = launch.mpirun(2, PROGRAM, json.dumps(runs), launcher=hosts.launcher(), env=env)
    return json.loads(done.stdout) | {"said": done.stderr}


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("name", SELECTIONS)
def test_two_hosts_give_the_answer_of_one(hosts, alone, outcomes, name, placement):
    assert outcomes[f"{name}, {placement}"] == {
        "answer": alone[name],
        "hosts": ["node1", "node2"],
        "all read": PLACEMENTS[placement][0] == "data.npy",
    }
    assert (checkpoint_of(hosts, name, placement)[1] / "journal").stat().st_size
    assert not list(hosts.folder.glob(f"node2/{name}*"))


def test_local_says_when_its_ranks_do_not_share_the_checkpoint(outcomes):
    assert "1 of the ranks cannot see rank 0's --checkpoint folder" in outcomes["said"]


@pytest.mark.parametrize("name", ["tree", "k-center"])
def test_two_hosts_keep_the_work_in_a_checkpoint_that_only_the_first_has(hosts, outcomes, name):
    """Records hold times, so work that was done again would have left other bytes."""
    earlier = (hosts.folder / "whole" / name / "journal").read_bytes()
    resumed = (checkpoint_of(hosts, name, "data shared")[1] / "journal").read_bytes()
    assert resumed.startswith(earlier[: len(earlier) // 2])


def test_text_that_only_the_first_host_has_is_read_there_and_the_run_says_so(outcomes):
    seen, unseen = outcomes["data.csv"], outcomes["local/only-first.csv"]
    assert (seen["all read"], unseen["all read"]) == (True, False)
    assert seen["answer"] == unseen["answer"]
    assert re.findall(r"not every rank sees (\S+),", outcomes["said"]) == ["local/only-first.csv"]


def test_a_host_compiles_what_its_own_cache_lacks(hosts, outcomes):
    assert any((hosts.folder / "node2").rglob(LACKING))


def test_a_scratch_folder_that_one_host_lacks_is_named_with_the_host(outcomes):
    assert re.search("scratch folder local/only-first.* on node2", outcomes["no scratch"]["error"])


def test_a_tmpfs_on_the_second_host_is_named(hosts, outcomes):
    if files.file_system(str(hosts.folder)) in files.MEMORY_FILE_SYSTEMS:
        pytest.skip("the first host's folder is in memory too")
    assert "local/memory on node2 is in memory" in outcomes["tmpfs"]["notices"][0]


# How another MPI's launcher ends a job does not depend on the algorithm.
@pytest.mark.parametrize("name", ["tree"] if "MPIRUN" in os.environ else SELECTIONS)
def test_a_rank_killed_on_the_second_host_ends_the_job_which_then_resumes(hosts, alone, name):
    folder, keywords = hosts.folder, SELECTIONS[name]
    saved = folder / "node1" / f"killed-{name}"
    select = ["select", "data.npy", *flags(keywords), "--checkpoint", f"local/{saved.name}"]
    third = (folder / "whole" / name / "journal").stat().st_size // 3
    kill_rank(1, 2, select, folder, saved, third, launcher=hosts.launcher())

    deadline = time.monotonic() + 30
    while hosts.processes("node1") or hosts.processes("node2"):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert answer(mpisub.select(folder / "data.npy", **keywords, checkpoint=saved)) == alone[name]


def test_the_probe_finds_no_more_bandwidth_than_the_cable_has(hosts):
    program = """
from mpisub.cluster import probe, world
probe.EXCHANGED_BYTES //= 2
with world.ranks_of() as comm:
    found = probe.try_collectives(comm)
if comm.root:
    print(found.bandwidth)"""
    with hosts.limited(4e8):
        done = launch.mpirun(2, "-c", program, launcher=hosts.launcher(), timeout=100)
    assert 0 < float(done.stdout) < 1.3 * 4e8 / 8  # the first bytes pass at once
