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
from mpisub.methods.tree import sizing, small_samples
from mpisub.objectives import build_objective
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.plan.rounds import two_round_capacity
from mpisub.rows import Shape
from mpisub.settings import Settings

RANDOM = np.random.default_rng(0)
POINTS = 2 * RANDOM.normal(size=(30, 4))[RANDOM.integers(30, size=30_000)]
POINTS += RANDOM.normal(size=POINTS.shape)
WIDE = RANDOM.normal(size=(200, 97))[RANDOM.integers(200, size=30_000)]
WIDE = (WIDE + RANDOM.normal(size=WIDE.shape)).astype(np.float32)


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
    assert found == {(0, False), (640, True), (640, False)}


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


@pytest.fixture
def rounds_in_bytes(monkeypatch):
    """For each first round on small samples, whether its rows were rounded."""
    found, create = [], small_samples.SmallSamples.__init__

    def note(self, run, problem):
        found.append(problem.objective.comparison.in_bytes)
        create(self, run, problem)

    monkeypatch.setattr(small_samples.SmallSamples, "__init__", note)
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "options", "size"),
    [
        (30, {"phantom": "far"}, 640),
        (255, {}, 2496),
        (60, {"phantom": "far", "initial": [1, 2, 3]}, 768),
        (60, {"phantom": "far", "metric": "cosine"}, 768),
    ],
)
def test_wide_rows_lose_little_in_bytes(k, options, size, rounds_in_bytes, monkeypatch):
    result = mpisub.select(WIDE, k, **options)
    assert rounds_in_bytes == [True] and result.samples == [size, 16_384]
    monkeypatch.setattr(sizing, "MOST_POINTS_IN_BYTES", 0)
    in_floats = mpisub.select(WIDE, k, **options)
    assert result.loss < 1.01 * in_floats.loss
    assert result.value == pytest.approx(max(r.best_value for r in result.rounds), rel=1e-2)
    assert (result.gains[1:] <= result.gains[:-1] * (1 + 1e-4)).all()


@pytest.mark.slow
def test_bytes_give_way_where_they_would_blur_near_rows(rounds_in_bytes):
    random = np.random.default_rng(1)
    centres = 9 * random.normal(size=(8, 400))
    tight = (centres[random.integers(8, size=30_000)] + random.normal(size=(30_000, 400))) / 9
    assert mpisub.select(tight, 20).samples and rounds_in_bytes == [False]


@pytest.mark.slow
def test_a_checkpoint_keeps_the_precision_that_it_began_with(tmp_path, monkeypatch):
    def run(name):
        result = mpisub.select(WIDE, 40, checkpoint=tmp_path / name)
        return result.samples[0], result.indices.tolist(), [r.best_value for r in result.rounds]

    new = run("new")
    with monkeypatch.context() as as_in_the_second_release:
        as_in_the_second_release.setattr(sizing, "MOST_POINTS_IN_BYTES", 0)
        old = run("old")
    assert (new[0], old[0]) == (640, 1024)
    for name, outcome in {"new": new, "old": old}.items():
        journal = tmp_path / name / "journal"
        journal.write_bytes(journal.read_bytes()[:-10])
        assert run(name) == outcome


@pytest.mark.mpi
@pytest.mark.parametrize(("points", "k"), [(POINTS, 9), (WIDE, 36)], ids=["narrow", "in bytes"])
def test_ranks_threads_and_limits_change_no_bit(tmp_path, points, k):
    np.save(path := tmp_path / "x.npy", np.c_[points, np.arange(30_000) % 3])
    options = ["-k", k, "--capacity", 500, "--group-column", points.shape[1], "--per-group", k // 3]
    results = []
    for ranks, threads in [(None, 2), (3, 1)]:
        out = tmp_path / "r.json"
        command("select", path, *options, "--threads", threads, "--out", out, ranks=ranks)
        result = json.loads(out.read_text())
        results.append((result["indices"], [each["best_value"] for each in result["rounds"]]))
    assert results[0] == results[1] and result["samples"]
    assert np.bincount(np.array(result["indices"]) % 3).tolist() == [k // 3] * 3
