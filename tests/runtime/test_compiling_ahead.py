"""A second process works while a run compiles, if the run has a core and memory to spare."""

import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from launch import mpirun

from mpisub.runtime.compiling_ahead import compiling_ahead

AHEAD = """
import time
from pathlib import Path

def work():
    Path("began").touch()
    time.sleep(100)
"""
SIGNATURES = """
import numpy as np, mpisub
from mpisub.kernels.greedy.lazy_greedy import lazy_greedy
from mpisub.kernels.greedy.oracle import specialised
from mpisub.kernels.local.nearest import search
from mpisub.methods.local.compiling import CostOracle, compile_later_ones

kernels = search, specialised(lazy_greedy, CostOracle(*[None] * 5))
compile_later_ones()
print(*(len(each.dispatcher.signatures) for each in kernels))
mpisub.select(np.random.default_rng(0).random((3000, 4), np.float32), 300)
print(*(len(each.dispatcher.signatures) for each in kernels))
"""


def run_with(ranks=1, threads=2, spare_bytes=2**30):
    plan = SimpleNamespace(threads=threads, spare_bytes=spare_bytes)
    return SimpleNamespace(comm=SimpleNamespace(size=ranks), plan=plan)


def compile_something():
    numba.njit(lambda: 1)()


@pytest.fixture
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("ahead.py").write_text(AHEAD)
    return __import__("ahead").work


@pytest.fixture
def started(monkeypatch):
    processes, start = [], subprocess.Popen

    def noted(*arguments, **keywords):
        processes.append(start(*arguments, **keywords))
        return processes[-1]

    monkeypatch.setattr("mpisub.runtime.compiling_ahead.subprocess.Popen", noted)
    return processes


def test_it_starts_with_the_first_compiling_and_ends_with_the_block(work, started):
    with compiling_ahead(run_with(), work):
        assert not started
        compile_something()
        compile_something()
        deadline = time.monotonic() + 60
        while not Path("began").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert [each.poll() for each in started] == [None]
    assert started[0].returncode is not None


@pytest.mark.parametrize("lack", [{"ranks": 2}, {"threads": 1}, {"spare_bytes": 2**27}])
def test_none_starts_without_room(work, started, lack):
    with compiling_ahead(run_with(**lack), work):
        compile_something()
    assert not started


def test_the_later_kernels_are_those_that_a_run_of_local_calls():
    assert mpirun(None, "-c", SIGNATURES).stdout.split() == ["1"] * 4
