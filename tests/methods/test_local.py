"""`--algorithm local` in one process: its picks, what it reports, and its proof."""

import itertools

import naive_kmedoids as naive
import numpy as np
import pytest
from scipy.sparse import csr_array

import mpisub
from mpisub import InputError
from mpisub.errors import Suspended
from mpisub.methods.local import certify
from mpisub.neighbours import losses
from mpisub.plan.memory import Plan
from mpisub.runtime import checkpoint

RANDOM = np.random.default_rng(0)
POINTS = (
    RANDOM.normal(size=(6000, 5)) + 3 * RANDOM.normal(size=(20, 5))[RANDOM.integers(20, size=6000)]
)
KINDS = {
    "distance": {},
    "cosine": {"objective": "facility-location"},
    "gaussian": {"objective": "facility-location", "similarity": "gaussian", "bandwidth": 2.0},
}


def local(points=POINTS, k=600, **options):
    return mpisub.select(points, k, algorithm="local", **options)


def benefits(points, rows, name):
    ceilings = (points**2).sum(axis=1)[:, None] if name == "distance" else 1
    return (ceilings - naive.costs(points, points[rows], name, 2.0)).clip(min=0)


@pytest.mark.parametrize("capacity", [None, 1500])
@pytest.mark.parametrize("name", KINDS)
def test_it_matches_greedy_and_reports_what_the_twin_finds(name, capacity):
    result = local(capacity=capacity, assign=True, **KINDS[name])
    greedy = mpisub.select(POINTS, 600, algorithm="tree", eval_sample="all", **KINDS[name])
    ours, theirs = (
        naive.loss(POINTS, r.indices, name=name, bandwidth=2.0) for r in (result, greedy)
    )
    assert len(set(result.indices)) == 600 and ours < 1.005 * theirs
    assert result.loss == (pytest.approx(ours) if name == "distance" else None)

    labels = naive.costs(POINTS, POINTS[result.indices], name, 2.0).argmin(axis=1)
    served = benefits(POINTS, result.indices, name).max(axis=1)
    assert result.labels.tolist() == labels.tolist()
    assert result.weights.tolist() == np.bincount(labels, minlength=600).tolist()
    assert result.gains == pytest.approx(np.bincount(labels, served, 600) / len(POINTS))
    assert result.gains.tolist() == sorted(result.gains, reverse=True)
    assert result.value == result.full_value == result.gains.sum()
    assert (result.guarantee, result.full_value_error) == (None, 0)
    assert max(each.largest_part for each in result.rounds) <= (capacity or len(POINTS))
    values = [each.best_value for each in result.rounds]
    assert values == sorted(values) and values[-1] <= result.value * (1 + 1e-6)


def hard_cases():
    random, n = np.random.default_rng(1), 8000
    normal = random.normal(size=(n, 4))
    return {
        "copies": np.where(random.random((n, 1)) < 0.9, normal[0], normal),
        "one huge cluster": normal * np.where(np.arange(n) % 10, 1e-4, 5)[:, None],
        "outliers": normal * np.where(np.arange(n) % 700, 1, 1e12)[:, None],
        "outliers beyond float32": normal * np.where(np.arange(n) % 3000, 1, 1e130)[:, None],
        "sorted": normal[normal[:, 0].argsort()],
        "offset": normal + 1e6,
        "far clusters": normal + 1e9 * normal[random.integers(30, size=n)],
        "few distinct rows": normal[random.integers(50, size=n)],
        "all equal": np.ones((n, 4)),
        "all scales": np.exp(random.uniform(0, 60, (n, 1))) * np.ones(4),
        "tiny": normal * 1e-100,
        "bytes": random.integers(256, size=(n, 4)).astype(np.uint8),
        "half floats": normal.astype(np.float16),
    }


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [None, 900])
@pytest.mark.parametrize("name", hard_cases())
def test_hard_data_gives_k_rows_that_beat_random_ones(name, capacity):
    points = hard_cases()[name]
    result = local(points, 800, capacity=capacity)
    random = np.random.default_rng(2).permutation(len(points))[:800]
    assert len(set(result.indices)) == 800
    assert result.loss == pytest.approx(naive.loss(points, result.indices), rel=1e-9, abs=0)
    assert result.loss <= 0.85 * naive.loss(points, random)
    assert max(each.largest_part for each in result.rounds) <= (capacity or len(points))


@pytest.mark.parametrize(("n", "k"), [(1, 1), (5, 9), (70, 70), (3000, 1), (3000, 2), (3000, 9)])
def test_any_k_is_served(n, k):
    for capacity in (None, 64):
        assert len(set(local(POINTS[:n], k, capacity=capacity).indices)) == min(n, k)


def test_rows_of_zeros_have_no_cosine():
    points = np.where(np.arange(6000)[:, None] % 5, POINTS, 0)
    result = local(points, **KINDS["cosine"])
    others = points[points.any(axis=1)]
    picks = points[result.indices][points[result.indices].any(axis=1)]
    assert len(picks) > 595
    assert result.value == pytest.approx(
        (1 - naive.costs(others, picks, "cosine").min(1)).sum() / 6000
    )


def test_refine_adds_regroupings_that_lower_the_loss():
    plain, refined = local(), local(refine=True)
    assert (
        refined.rounds[-1].oracle_calls > plain.rounds[-1].oracle_calls
        and refined.loss < plain.loss
    )


def test_threads_and_buffers_change_no_bit(monkeypatch):
    def run(threads):
        result = local(capacity=1000, threads=threads, certify=True, normalize="columns")
        values = [each.best_value for each in result.rounds]
        return result.indices.tolist(), result.gains.tolist(), result.loss_bound, values

    first = run(1)
    monkeypatch.setattr(Plan, "buffer_rows", lambda *_: 333)
    assert run(3) == first


@pytest.mark.slow
def test_a_costly_score_is_estimated_within_its_error(monkeypatch):
    points = np.random.default_rng(0).normal(size=(30_000, 40)).astype(np.float32)
    monkeypatch.setattr(losses, "CHEAP", 0)
    monkeypatch.setattr("mpisub.plan.memory.INDEX_VALUES", 100_000)
    result = local(points, 9000)
    exact = mpisub.score(points, result)
    assert exact.full_value_error == 0 < result.full_value_error < 0.005 * result.loss
    assert exact.loss == pytest.approx(naive.loss(points, result.indices))
    assert exact.indices.tolist() == result.indices.tolist()
    assert abs(result.full_value - exact.full_value) < 4 * result.full_value_error
    assert result.loss == pytest.approx(exact.loss, rel=0.01)
    assert result.value == result.gains.sum()
    assert result.random_loss == pytest.approx(naive.loss(points, np.arange(9000)), rel=0.05)
    assert local(points, 9000, eval_sample="all").loss == pytest.approx(exact.loss)


@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_hold_against_the_optimum(seed, monkeypatch):
    """Odd seeds use two machines or more, and short lists of neighbours."""
    random, n = np.random.default_rng(seed), 70 if seed % 2 else 40
    points, k = random.normal(size=(n, 2)).round(1 + seed % 3), int(random.integers(4, 20))
    monkeypatch.setattr(certify, "NEIGHBOURS", 300 if seed % 2 else 10**6)
    monkeypatch.setattr(certify, "INDEX_VALUES", 50)
    monkeypatch.setattr(certify, "picks_per_index", lambda d: 17)
    result = local(points, k, capacity=64, certify=True)
    matrix, ceilings = naive.costs(points, points), (points**2).sum(axis=1)
    optimum = naive.least_loss(matrix, k)
    assert (0.2 if seed % 2 else 0.93) * optimum < result.loss_bound <= optimum
    best_value = ceilings.mean() - naive.least_loss(np.minimum(matrix, ceilings[:, None]), k)
    assert result.upper_bound >= best_value
    assert result.certified_ratio == result.value / result.upper_bound

    tree = mpisub.select(points, k, certify=True, phantom="far")
    assert 0.9 * optimum < tree.loss_bound <= optimum
    assert mpisub.select(points, k, certify=True, eval_sample=n // 2).loss_bound <= optimum


@pytest.mark.parametrize("name", ["cosine", "gaussian"])
def test_facility_location_gets_an_upper_bound(name):
    points = POINTS[:50]
    result = local(points, 8, certify=True, **KINDS[name])
    optimum = 1 - naive.least_loss(naive.costs(points, points, name, 2.0), 8)
    assert optimum <= result.upper_bound < 1.02 * optimum and result.loss_bound is None


def test_a_proof_says_first_how_long_it_may_take(capsys):
    local(POINTS[:200], 20, certify=True, quiet=False)
    said = capsys.readouterr().err
    assert said.index("that may take about") < said.index("certified: no 20 rows have a loss below")


@pytest.mark.parametrize("capacity", [None, 700])
def test_a_run_that_is_stopped_after_every_machine_resumes(tmp_path, capacity):
    """Now and then a machine's file is torn, and it is solved again."""

    def run(**more):
        result = local(POINTS[:2000], 200, capacity=capacity, certify=True, **more)
        rounds = [(each.best_value, each.oracle_calls) for each in result.rounds]
        return result.indices.tolist(), rounds, result.loss_bound

    for stops in itertools.count():
        checkpoint.stop_requested.set()
        try:
            resumed = run(checkpoint=tmp_path)
            break
        except Suspended:
            for file in sorted(tmp_path.glob("machines-*/*"))[: stops % 5 == 1]:
                file.write_bytes(file.read_bytes()[:-9])
    checkpoint.stop_requested.clear()
    assert stops >= (20 if capacity else 3) and resumed == run() == run(checkpoint=tmp_path)
    assert not list(tmp_path.glob("machines-*"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": "logdet"}, "an objective other than"),
        ({"objective": "facility-location", "similarity": "dot"}, "an objective other than"),
        ({"points": csr_array(POINTS)}, "sparse rows"),
        ({"initial": [1], "certify": True}, "--certify beside"),
        ({"represent": POINTS}, "--represent"),
        ({"eval_sample": 100}, "--eval-sample"),
        ({"optimizer": "stochastic"}, "--optimizer"),
        ({"cost_column": np.ones(6000), "budget": 900}, "--budget"),
    ],
)
def test_what_it_cannot_serve_is_refused(options, cause):
    with pytest.raises(InputError, match=f"local cannot serve {cause}.*; use --algorithm tree"):
        local(**options)


def test_letter_comes_near_fasterpam(real_data):
    """FasterPAM, from the package kmedoids, reaches 1.127."""
    options = {"k": 2000, "normalize": "columns"}
    path = real_data / "letter-recognition.data"
    assert mpisub.select(path, **options).loss < 1.01 * 1.127
    assert mpisub.select(path, **options, refine=True).loss < 1.005 * 1.127


@pytest.mark.parametrize("k", [3, 5, 20])
def test_clusters_far_apart_get_picks_as_good_as_near_ones(k):
    points = np.random.default_rng(0).normal(size=(1200, 2))
    sides = np.arange(1200)[:, None] % 3 - 1
    near, far = (local(points + sides * gap, k, phantom="far").loss for gap in (100, 1e8))
    assert far < 1.05 * near
