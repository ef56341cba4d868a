"""k-center against the plain float64 loop, in one process."""

from itertools import combinations

import naive_kcenter as naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import mpisub
from mpisub.errors import Suspended
from mpisub.methods.k_center import memory, spread
from mpisub.runtime.checkpoint import stop_requested

pytestmark = pytest.mark.filterwarnings("ignore:.*zero gain")


def k_center(data, k=None, **options):
    return mpisub.select(data, k, "k-center", **options)


def generated(kind, n, d, seed=0):
    random = np.random.default_rng(seed)
    points = random.normal(size=(n, d))
    if kind == "ties":
        return random.integers(0, 3, (n, d)).astype(np.uint8)
    if kind == "far from the origin":
        return points + 1e7
    if kind == "tight clusters":
        return 1e-5 * points + random.normal(size=(4, d))[random.integers(4, size=n)]
    if kind == "outliers":
        return points * np.where(random.random((n, 1)) < 0.02, 1e30, 1)
    if kind == "skewed":
        return np.exp(12 * points)
    return points.astype(np.float32)


KINDS = ["float32", "ties", "far from the origin", "tight clusters", "outliers", "skewed"]


def assert_equal(result, twin):
    picks, gains, radius = twin
    assert result.indices.tolist() == picks
    assert result.gains.tolist() == pytest.approx(gains, rel=1e-12)
    assert result.radius == pytest.approx(radius, rel=1e-12)


@pytest.mark.parametrize("capacity", [None, 150])
@pytest.mark.parametrize("d", [1, 3, 7, 40])
@pytest.mark.parametrize("kind", KINDS)
def test_the_picks_are_the_plain_loops(kind, d, capacity):
    points = generated(kind, 1300, d)
    assert_equal(k_center(points, 140, capacity=capacity), naive.farthest_first(points, 140))


@pytest.mark.parametrize("capacity", [None, 700])
@pytest.mark.parametrize("d", [5, 8])
@pytest.mark.parametrize("kind", KINDS)
def test_a_tree_that_is_lowered_in_batches_gives_the_same_picks(kind, d, capacity, monkeypatch):
    batches, lower_tree = [], spread.lower_tree
    monkeypatch.setattr(memory, "OFFERED_ROWS", 100)
    monkeypatch.setattr(memory, "FEW_COLUMNS", 8)
    monkeypatch.setattr(spread, "lower_tree", lambda *both: batches.append(1) or lower_tree(*both))
    points = generated(kind, 1300, d)
    assert_equal(k_center(points, 200, capacity=capacity), naive.farthest_first(points, 200))
    assert batches


def test_the_pool_grows_with_k_only_where_a_tree_serves_it(monkeypatch):
    monkeypatch.setattr(memory, "POOL_ROWS", 300)

    def pool(d, k, **options):
        return k_center(generated("float32", 4000, d), k, **options).settings["capacity"]

    assert (pool(3, 5), pool(3, 20), pool(3, 400)) == (300, 640, 4000)
    assert pool(20, 400) == pool(3, None, radius=1.0) == 300


@settings(max_examples=60)
@given(st.data())
def test_any_small_case_is_the_plain_loops(data):
    n, d = data.draw(st.integers(2, 40)), data.draw(st.sampled_from([2, 9]))
    points = generated(data.draw(st.sampled_from(KINDS[:2])), n, d, data.draw(st.integers(0, 99)))
    initial = data.draw(st.lists(st.integers(0, n - 1), max_size=n - 1, unique=True))
    avoid = generated("ties", data.draw(st.integers(0, 7)), d)
    k = data.draw(st.integers(1, n - len(initial)))
    radius = data.draw(st.sampled_from([None, 0.0, 1.0, 2.0]))
    result = k_center(
        points, k, initial=initial or None, avoid=avoid, radius=radius,
        capacity=data.draw(st.integers(1, n + 1)),
    )  # fmt: skip
    twin = naive.farthest_first(points, k, initial, avoid, -1 if radius is None else radius)
    if initial or len(avoid) or n > 2:  # two rows are equally near their mean, up to rounding
        assert_equal(result, twin)


def test_more_rows_than_one_index_or_block_holds(monkeypatch):
    monkeypatch.setattr("mpisub.plan.memory.INDEX_VALUES", 200)
    monkeypatch.setattr("mpisub.runtime.run.BLOCK_BYTES", 2**13)
    points, avoid = generated("float32", 900, 8), generated("float32", 50, 8, seed=1)
    options = {"initial": range(0, 900, 13), "avoid": avoid}
    result = k_center(points, 120, capacity=300, threads=2, **options)
    assert_equal(result, naive.farthest_first(points, 120, **options))
    scored = mpisub.score(points, result.indices, objective="k-center", **options)
    assert (scored.gains.tolist(), scored.radius) == (result.gains.tolist(), result.radius)


def test_a_radius_needs_no_k_and_removes_near_duplicates():
    random = np.random.default_rng(0)
    originals = random.normal(size=(70, 12))
    copies = originals.repeat(5, axis=0) + 1e-4 * random.normal(size=(350, 12))
    result = k_center(copies, radius=0.01, assign=True)
    assert sorted(result.indices // 5) == list(range(70))
    assert result.radius <= 0.01 and result.weights.tolist() == [5] * 70
    assert len(k_center(originals.repeat(3, axis=0), radius=0).indices) == 70
    assert k_center(copies, radius=0.01, avoid=originals).indices.tolist() == []


def test_the_radius_is_within_twice_the_optimum():
    ratios = []
    for seed in range(12):
        points = generated("float32", 11, 2, seed)
        between, result = cdist(points, points), k_center(points, 3)
        least = min(between[list(rows)].min(axis=0).max() for rows in combinations(range(11), 3))
        ratios.append(least / result.radius)
        assert result.guarantee == 0.5
    assert 0.5 <= min(ratios) < 0.9


def test_a_share_by_class_with_each_rows_nearest_pick():
    points, classes = generated("float32", 400, 5), np.arange(400) % 4 == 0
    result = k_center(points, "10%", stratify=classes, assign=True)
    radii = []
    for own, k in ((np.flatnonzero(~classes), 30), (np.flatnonzero(classes), 10)):
        picks, _, radius = naive.farthest_first(points[own], k)
        assert result.indices[np.isin(result.indices, own)].tolist() == own[picks].tolist()
        nearest = own[picks][cdist(points[own], points[own[picks]]).argmin(axis=1)]
        assert (result.indices[result.labels[own]] == nearest).all()
        radii.append(radius)
    assert result.radius == pytest.approx(max(radii))


def test_sparse_and_normalized_rows():
    points = generated("float32", 300, 9).clip(min=0)
    assert_equal(k_center(csr_array(points), 30, assign=True), naive.farthest_first(points, 30))
    scores = (points - points.mean(axis=0, dtype=float)) / points.std(axis=0, dtype=float)
    picks = k_center(points, 30, normalize="columns").indices
    assert picks.tolist() == naive.farthest_first(scores, 30)[0]


def test_a_result_is_stored_repeated_and_scored(tmp_path):
    points = generated("float32", 300, 4)
    result = k_center(points, radius=1.5, out=tmp_path / "r.json")
    assert mpisub.Result.load(tmp_path / "r.json").radius == result.radius
    facts = ("data", "read", "on_sample", "versions")
    keywords = {name: each for name, each in result.settings.items() if name not in facts}
    assert mpisub.select(points, **keywords).indices.tolist() == result.indices.tolist()
    scored = mpisub.score(points, tmp_path / "r.json")
    assert (scored.gains.tolist(), scored.radius) == (result.gains.tolist(), result.radius)
    assert mpisub.score(points, [5, 9], objective="k-center").radius == pytest.approx(
        cdist(points[[5, 9]], points).min(axis=0).max()
    )


def test_a_run_that_stops_after_every_pass_gives_the_same_rows(tmp_path):
    points, stops = generated("float32", 500, 8), 0
    while True:
        stop_requested.set()
        try:
            result = k_center(points, 60, capacity=40, checkpoint=tmp_path)
            break
        except Suspended:
            stops += 1
        finally:
            stop_requested.clear()
    assert stops >= 4
    assert_equal(result, naive.farthest_first(points, 60))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refine": True}, "takes no --refine"),
        ({"certify": True}, "proves its own factor of 2"),
        ({"algorithm": "tree"}, "takes no --algorithm tree"),
        ({"optimizer": "stochastic"}, "takes no --optimizer"),
        ({"query": np.ones((1, 3))}, "takes no --query"),
        ({"sample_weight": np.ones(20)}, "takes no --weight-column"),
        ({"cost_column": 0, "budget": 3}, "takes no --budget"),
        ({"similarity": "dot"}, "Euclidean.*--similarity distance"),
        ({"similarity": "distance"}, "square matrix"),
        ({"objective": "k-center+exemplar"}, "cannot be a term of a sum"),
        ({"objective": "exemplar", "radius": 1}, "--radius has no effect"),
        ({"objective": "exemplar", "algorithm": "farthest-first"}, "needs --objective k-center"),
        ({"k": None}, "-k is missing"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(mpisub.InputError, match=message):
        mpisub.select(generated("skewed", 20, 3), **{"k": 3, "objective": "k-center"} | options)
