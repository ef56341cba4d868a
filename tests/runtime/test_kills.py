"""A run that is killed at random moments, and resumed on other ranks, gives the unbroken answer.

MPISUB_TEST_KILLS sets the number of kills; see `make test-kills`. TREE's are in test_checkpoint.py.
"""

import os
import random

import numpy as np
import pytest
from killing import KILLABLE, SELECTIONS, answer, flags, kill_rank, points_with_ties, saved_bytes
from launch import mpirun

import mpisub
from mpisub.runtime.checkpoint import encoded
from mpisub.runtime.outcomes import SavedOutcomes

pytestmark = pytest.mark.mpi

KILLS = int(os.environ.get("MPISUB_TEST_KILLS", 2))
RANKS = [None, 2, 3]


@pytest.mark.parametrize("name", ["k-center", "dedup"])
def test_a_run_that_is_killed_again_and_again_gives_the_unbroken_answer(name, tmp_path):
    data, keywords, dice = tmp_path / "data.npy", SELECTIONS[name], random.Random(0)
    np.save(data, points_with_ties())
    unbroken = mpisub.select(data, **keywords, checkpoint=tmp_path / "unbroken")
    whole = (tmp_path / "unbroken" / "journal").stat().st_size
    select = ["select", data, *flags(keywords), "--checkpoint", "saved", "--out", "r.json"]
    journal, ranks, left = tmp_path / "saved" / "journal", None, [b""]

    for turn in range(KILLS):
        share = 0.95 * (turn + dice.random()) / KILLS  # so the kills cover the whole run
        ranks = dice.choice([other for other in RANKS if other != ranks])
        size = max(int(share * whole), len(left[-1]) + 1)  # each attempt gets past its replay
        victim, delay = dice.randrange(ranks or 1), dice.uniform(0, 0.015)
        kill_rank(
            victim, ranks, select, tmp_path, journal.parent, min(size, whole), delay, whole // 40
        )
        left.append(journal.read_bytes())
    ranks = dice.choice([other for other in RANKS if other != ranks])
    mpirun(ranks, KILLABLE, *select, cwd=tmp_path)

    assert answer(mpisub.Result.load(tmp_path / "r.json")) == answer(unbroken)
    # Records hold times, so work that was done again would have left other bytes.
    final = journal.read_bytes()
    assert final.startswith(left[-1][: len(left[-1]) // 2])
    assert len({len(each) for each in left[1:]} - {len(final)}) > KILLS // 2


@pytest.mark.parametrize("name", ["local", "energy"])
def test_a_run_by_locality_that_is_killed_repeats_no_saved_machine(name, tmp_path, monkeypatch):
    data, keywords, dice = tmp_path / "data.npy", SELECTIONS[name], random.Random(0)
    np.save(data, points_with_ties())
    sizes, save = [], SavedOutcomes.save

    def counted(self, step, machine, outcome):
        sizes.append(len(encoded(outcome)))
        save(self, step, machine, outcome)

    monkeypatch.setattr(SavedOutcomes, "save", counted)
    unbroken = mpisub.select(data, **keywords, checkpoint=tmp_path / "unbroken")
    whole, saved, ranks = sum(sizes), tmp_path / "saved", None
    select = ["select", data, *flags(keywords), "--checkpoint", "saved"]

    for turn in range(KILLS):
        share = 0.9 * (turn + dice.uniform(0.5, 1)) / KILLS
        ranks = dice.choice([other for other in RANKS if other != ranks])
        size = min(max(int(share * whole), saved_bytes(saved) + 1), whole)
        kill_rank(dice.randrange(ranks or 1), ranks, select, tmp_path, saved, size)
    kept, torn = saved_bytes(saved), 3 * max(sizes)
    sizes.clear()

    assert answer(mpisub.select(data, **keywords, checkpoint=saved)) == answer(unbroken)
    assert kept > whole / 2 and sum(sizes) <= whole - kept + torn
    assert sorted(os.listdir(saved)) == ["checkpoint.json", "journal"]
