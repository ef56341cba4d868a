"""`--algorithm local` under a real launcher: one answer, and within its memory."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from killing import KILLABLE
from launch import mpirun, mpisub

from mpisub.options import size

pytestmark = pytest.mark.mpi

SELECT = ["select", "data.csv", "-k", "10%", "--algorithm", "local", "--capacity", 1100]
SAME = ["indices", "gains", "loss", "random_loss", "loss_bound", "upper_bound", "weights"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    points = random.normal(size=(7001, 3)).round(1)
    points[random.random(7001) < 0.3] = 1
    np.savetxt("data.csv", np.c_[points, np.arange(7001) % 3], delimiter=",", fmt="%g")
    np.save("data.npy", points)


def outcome(ranks, *arguments):
    stdout = mpisub(*arguments, "--out", "r.json", "--assign", "a.csv", ranks=ranks).stdout
    result = json.loads(Path("r.json").read_text())
    rounds = [(each["machines"], each["best_value"]) for each in result["rounds"]]
    return stdout, [result[key] for key in SAME], rounds, Path("a.csv").read_text()


def test_every_bit_is_the_same_on_any_ranks():
    select = [*SELECT, "--columns", "0-2", "--certify"]
    alone = outcome(None, *select)
    for ranks, data in [(2, "data.npy"), (3, "data.csv"), (5, "data.npy")]:
        assert outcome(ranks, "select", data, *select[2:]) == alone


def test_rows_that_are_rounded_to_bytes_give_the_same_on_any_ranks_and_threads():
    np.save("wide.npy", np.random.default_rng(0).normal(size=(5000, 130)).astype(np.float32))
    select = ["select", "wide.npy", "-k", "10%", "--algorithm", "local", "--capacity", 2000]
    assert outcome(3, *select, "--threads", 1) == outcome(None, *select, "--threads", 2)


def test_sorted_rows_that_all_go_to_one_rank_at_a_time_give_the_same_answer():
    """The program's buffers are small, so the shuffle must slice its turns."""
    np.save("data.npy", np.sort(np.load("data.npy"), axis=0))
    select = ["select", "data.npy", *SELECT[2:]]
    assert mpirun(4, KILLABLE, *select).stdout == mpisub(*select).stdout


@pytest.mark.parametrize("options", [SELECT[2:], ["-k", 30]])
def test_classes_are_the_same_on_any_ranks(options):
    select = ["select", "data.csv", *options, "--stratify", 3]
    assert outcome(3, *select) == outcome(None, *select)


@pytest.mark.parametrize("shape", [(400_000, 2), (12_000, 3072)])
def test_the_peak_stays_under_the_least_budget(shape):
    """The wide picks take 150 MB in float64, which no rank may hold."""
    np.save("big.npy", np.random.default_rng(0).integers(0, 256, shape, np.uint8))
    select = ["select", "big.npy", "-k", "50%", "--normalize", "columns", "--out", "r.json"]
    refusal = mpisub(*select, "--memory", "100M", check=False)
    least = re.search(r"the least that works is --memory (\w+)", refusal.stderr)[1]
    mpisub(*select, "--memory", least, "--save-rows", "rows.npy", ranks=2)
    result = json.loads(Path("r.json").read_text())
    assert size(least) < size("640M") and result["loss"] <= result["random_loss"]
    assert np.load("rows.npy").tolist()[-1] == np.load("big.npy")[result["indices"][-1]].tolist()

    assert max(rank["peak_rss_bytes"] for rank in result["ranks"]) <= size(least)
