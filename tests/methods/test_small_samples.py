"""TREE's first round on small samples, which large data gets by default."""

import json
from dataclasses import replace

import naive_kmedoids as naive
import numpy as np
import pytest
from ground_sets import ground_set_of, rows_of
from launch import mpisub as command
from similarity_cases import gains_of

import mpisub
from mpisub.job.workload import DataFacts, task_of
from mpisub.methods import auto
from mpisub.methods.tree import sizing
from mpisub.objectives import build_objective
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.plan.rounds import two_round_capacity
from mpisub.rows import Shape
from mpisub.settings import Settings

RANDOM = np.random.default_rng(0)
POINTS = 2 * RANDOM.normal(size=(30, 4))[RANDOM.integers(30, size=30_000)]
POINTS += RANDOM.normal(size=POINTS.shape)


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_subsample_gives_the_twins_gains_on_its_points(offset):
    points = POINTS[:1000] + offset
    rows, objective = rows_of(points), build_objective(ObjectiveOptions())
    objective.prepare(ground_set_of(rows))
    benefits = ((points**2).sum(axis=1)[:, None] - naive.costs(points, points[:50])).clip(min=0)
    by_slot = np.argsort(objective.comparison.slots)
    for phase in (0, 0.5):
        own = benefits[by_slot[((np.arange(128) + phase) * 1000 / 128).astype(int)]]
        oracle = objective.on_subsample(128, phase).oracle(rows[:50], 1)
        assert gains_of(oracle, np.arange(50)) == pytest.approx(own.mean(axis=0), rel=1e-4)
        oracle.take(0)
        after = (own - own[:, :1]).clip(min=0).mean(axis=0)
        assert gains_of(oracle, np.arange(50)) == pytest.approx(after, rel=1e-3, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "objective",
    ["exemplar", "facility-location", "saturated-coverage", "graph-cut", "exemplar+logdet"],
)
def test_they_lose_little_and_the_machines_are_compared_on_one_sample(objective):
    result = mpisub.select(POINTS, 15, objective)
    single = mpisub.select(POINTS, 15, objective, eval_sample=16_384)
    assert (result.samples, single.samples) == ([1024, 16_384], None)
    assert result.full_value > 0.99 * single.full_value
    assert result.value == pytest.approx(max(r.best_value for r in result.rounds), rel=1e-4)
    assert mpisub.score(POINTS, result).value == result.value
    assert result.settings["eval_sample"] is None and result.guarantee == single.guarantee


@pytest.mark.parametrize(
    ("n", "options"),
    [(29_000, {}), (30_000, {"capacity": 20}), (30_000, {"algorithm": "randgreedi"})],
)
def test_other_runs_keep_one_sample(n, options):
    assert mpisub.select(POINTS[:n], 5, **options).samples is None


def test_in_little_memory_they_lower_the_capacity_but_add_no_round():
    shape, found = Shape(60_000, 784, "uint8"), set()
    for memory in range(380, 700, 10):
        settings = Settings.from_keywords(k=50, normalize="rows", memory=f"{memory}M")
        task = task_of(DataFacts(shape, reader_bytes=0), settings)
        plan = auto.for_select(settings, task).plan
        single = auto.for_select(settings, replace(task, one_sample=True)).plan
        assert plan.peak_bytes <= memory * 2**20
        assert plan.capacity >= min(single.capacity, two_round_capacity(60_000, 50))
        found.add((plan.small_sample, plan.capacity < single.capacity))
    assert found == {(0, False), (1024, True), (1024, False)}


def test_a_checkpoint_keeps_the_samples_that_it_began_with(tmp_path, monkeypatch):
    def run(name):
        return mpisub.select(POINTS, 15, checkpoint=tmp_path / name).indices.tolist()

    new = run("new")
    with monkeypatch.context() as as_in_the_first_release:
        as_in_the_first_release.setattr(sizing, "LEAST_LARGE_DATA", np.inf)
        old = run("old")
    assert new != old == mpisub.select(POINTS, 15, eval_sample=10_000).indices.tolist()
    for name, rows in {"new": new, "old": old}.items():
        journal = tmp_path / name / "journal"
        journal.write_bytes(journal.read_bytes()[: journal.stat().st_size // 2])
        assert run(name) == rows


@pytest.mark.mpi
def test_ranks_threads_and_limits_change_no_bit(tmp_path):
    np.save(path := tmp_path / "x.npy", np.c_[POINTS, np.arange(30_000) % 3])
    options = ["-k", 9, "--capacity", 500, "--group-column", 4, "--per-group", 3]
    results = []
    for ranks, threads in [(None, 2), (3, 1)]:
        out = tmp_path / "r.json"
        command("select", path, *options, "--threads", threads, "--out", out, ranks=ranks)
        result = json.loads(out.read_text())
        results.append((result["indices"], [each["best_value"] for each in result["rounds"]]))
    assert results[0] == results[1] and result["samples"]
    assert np.bincount(np.array(result["indices"]) % 3).tolist() == [3, 3, 3]
