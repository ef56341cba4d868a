import os
import random
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from launch import finish, mpirun, rows_in, start

import mpisub
from mpisub import InputError
from mpisub.errors import Suspended
from mpisub.plan.memory import Plan
from mpisub.runtime import checkpoint
from mpisub.runtime.problem import Problem

POINTS = np.random.default_rng(0).normal(size=(2000, 3)).round(2)
OPTIONS = {"k": 5, "capacity": 40, "eval_sample": 100}
SLOW = Path(__file__).parents[1] / "programs" / "slow.py"


@pytest.fixture
def solved(monkeypatch):
    """Runs in small waves that are all saved; counts the rows that machines have worked on."""
    counts, solve = [], Problem.solve
    monkeypatch.setattr(
        Problem, "solve", lambda s, rows, *a: counts.append(len(rows)) or solve(s, rows, *a)
    )
    monkeypatch.setattr(Plan, "buffer_rows", lambda *_: 200)
    monkeypatch.setattr(checkpoint.Checkpoint, "due", True)
    return counts


def answer(points=POINTS, **options):
    result = mpisub.select(points, **OPTIONS | options)
    return result.indices.tolist(), [(r.items, r.best_value, r.oracle_calls) for r in result.rounds]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_journal_torn_anywhere_resumes(tmp_path, solved):
    unbroken = answer(checkpoint=tmp_path)
    all_rows, whole = sum(solved), (tmp_path / "journal").read_bytes()
    redone = []
    for length in [*range(0, len(whole), 997), len(whole) - 1, len(whole)]:
        (tmp_path / "journal").write_bytes(whole[:length] + b"\0" * (length % 2) * 40)
        solved.clear()
        assert answer(checkpoint=tmp_path) == unbroken
        redone.append(sum(solved))
    assert redone == sorted(redone, reverse=True)
    assert (redone[0], redone[-1]) == (all_rows, 0)
    assert redone[len(redone) // 2] < all_rows / 2


def test_a_checkpoint_keeps_a_capacity_that_is_no_longer_the_default(tmp_path, solved):
    unbroken = answer(checkpoint=tmp_path)
    assert answer(capacity=None) != unbroken
    solved.clear()
    assert answer(checkpoint=tmp_path, capacity=None) == unbroken and not solved


def test_a_damaged_record_is_not_believed(tmp_path, solved):
    unbroken = answer(checkpoint=tmp_path)
    damaged = bytearray((tmp_path / "journal").read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "journal").write_bytes(damaged)
    solved.clear()
    assert answer(checkpoint=tmp_path) == unbroken and solved


def test_a_stop_request_saves_and_suspends(tmp_path, solved):
    unbroken, stops = answer(), 0
    while True:
        checkpoint.stop_requested.set()
        try:
            resumed = answer(checkpoint=tmp_path)
            break
        except Suspended:
            stops += 1
    checkpoint.stop_requested.clear()
    assert resumed == unbroken and stops > 10


def test_another_runs_checkpoint_is_refused_and_left_alone(tmp_path):
    answer(checkpoint=tmp_path)
    before, changed = contents(tmp_path), POINTS.copy()
    changed[[1500, 1501], 2] *= -1
    for points, options, name in [
        (POINTS, {"seed": 1}, "--seed is the default there and 1 here"),
        (POINTS, {"k": 6}, "-k is 5 there and 6 here"),
        (POINTS, {"capacity": 77}, "77 here, and by default follows from --memory"),
        (POINTS, {"initial": [3]}, "another --initial"),
        (changed, {}, "other data"),
        (POINTS[::-1], {}, "other data"),
    ]:
        with pytest.raises(InputError, match=name):
            answer(points, checkpoint=tmp_path, **options)
    assert contents(tmp_path) == before


def test_two_runs_cannot_share_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "LOCK_PATIENCE", 0)
    first = checkpoint.Checkpoint(str(tmp_path), {})
    with pytest.raises(InputError, match="another run is using"):
        checkpoint.Checkpoint(str(tmp_path), {})
    first.close()


def test_a_stored_checkpoint_of_format_1_resumes(tmp_path, solved):
    """It holds the first 10 of the first round's 50 machines."""
    shutil.copytree(Path(__file__).parents[1] / "stored" / "checkpoint-1", tmp_path / "saved")
    rows, _ = answer()
    all_rows = sum(solved)
    solved.clear()
    assert answer(checkpoint=tmp_path / "saved")[0] == rows
    assert sum(solved) == all_rows - 10 * 40


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "checkpoint.json").write_text('{"format": 2, "identity": {}}')
    with pytest.raises(InputError, match="format 2; upgrade mpisub"):
        answer(checkpoint=tmp_path)


@pytest.mark.mpi
def test_a_job_killed_again_and_again_ends_with_the_unbroken_runs_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("data.npy", np.random.default_rng(0).random((300_000, 3), np.float32))
    select = ("select", "data.npy", "-k", 20, "--capacity", 250, "--eval-sample", 64)
    unbroken = mpirun(None, "-m", "mpisub", *select).stdout
    log, dice = Path("solved.log"), random.Random(0)
    log.touch()

    def has_saved():  # on a busy machine, every kill might come before the first save
        return Path("saved", "journal").stat().st_size > 0

    for _ in range(int(os.environ.get("MPISUB_TEST_KILLS", 4))):
        logged = log.stat().st_size
        process = start(dice.choice([None, 2, 3]), SLOW, *select, "--checkpoint", "saved")
        deadline = time.monotonic() + 200
        while process.poll() is None and not (log.stat().st_size > logged and has_saved()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        time.sleep(dice.uniform(0, 0.6))
        # The last line is of this run; once one rank is dead, the launcher kills the rest.
        if process.poll() is None:
            os.kill(int(log.read_text().split()[-2]), signal.SIGKILL)
        assert finish(process).returncode != 0
    log.write_text("")
    resumed = mpirun(2, SLOW, *select, "--checkpoint", "saved", env={"HURRY": "1"})
    assert rows_in(resumed.stdout) == rows_in(unbroken)
    assert 0 < sum(map(int, log.read_text().split()[1::2])) < 300_000
