import os
import pickle
import platform
import subprocess
import sys
from pathlib import Path

import naive_logdet as naive
import numpy as np
import pytest
from ground_sets import ground_set_of, rows_of
from hypothesis import given
from hypothesis import strategies as st
from peaks import peak_of
from scipy.sparse import csr_array, random_array
from scipy.spatial.distance import pdist

import mpisub
from mpisub.errors import InputError
from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.elementary import exp, log
from mpisub.kernels.simd.lanes import LANES, load, store
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.support.distances import median_distance
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.optimizers import solve

KERNELS = ["gaussian", "linear", "matern12", "matern32", "matern52"]
each_storage = pytest.mark.parametrize("stored", [np.asarray, csr_array], ids=["dense", "sparse"])


def normal(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d))


def prepared(features, **settings):
    rows, objective = rows_of(features), LogDet(ObjectiveOptions("logdet", **settings))
    objective.prepare(ground_set_of(rows))
    return pickle.loads(pickle.dumps(objective)), rows


def gains_of(oracle, items):
    out = np.empty(len(items))
    oracle.gains(np.array(items, np.int64), out)
    return out


def selected(features, k, **settings):
    """Greedy's picks and their float64 gains, which must not depend on ``caching``."""
    objective, rows = prepared(features, **settings)
    tight, caching = (solve(objective.oracle(rows, k, room), [0, len(rows)], k) for room in (0, 1))
    assert np.array_equal(tight.items, caching.items)
    assert np.array_equal(tight.gains, caching.gains)
    assert np.isfinite(caching.gains).all() and caching.gains.min() >= 0
    picks = caching.items[0, : caching.counts[0]]
    assert len(set(picks)) == min(k, len(rows))
    return picks, objective.exact_gains(rows[picks], None)


def assert_greedy(features, picks, slack=1e-5, **settings):
    for step, pick in enumerate(picks):
        gains = naive.gains(features, picks[:step], **settings)
        assert gains[pick] >= np.delete(gains, picks[:step]).max() - slack


@each_storage
@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("d", "noise"), [(1, 1.0), (6, 0.3), (9, 0.01), (16, 1e4), (41, 2.0)])
def test_gains_score_and_gram_match_the_twin(stored, name, d, noise):
    features = normal(70, d) * (normal(70, d, 1) > -0.5)
    settings = {"kernel": name, "bandwidth": d**0.5, "noise": noise}
    objective, rows = prepared(stored(features), **settings)
    oracle, picks = objective.oracle(rows, 23, caching=d % 2), list(range(69, 0, -3))
    for step, pick in enumerate(picks):
        if step % 5 < 2:
            expected = naive.gains(features, picks[:step], **settings)
            assert gains_of(oracle, range(70)) == pytest.approx(expected, rel=5e-5)
        oracle.take(pick)
    scores = objective.exact_gains(rows[np.array(picks)], None)
    values = [naive.value(features[picks[:count]], **settings) for count in range(1, 24)]
    assert scores.cumsum() == pytest.approx(values, rel=1e-7)
    expected = naive.gram(features[:9], features, **settings)
    assert objective.gram(rows[:9], rows) == pytest.approx(expected, rel=1e-9)
    assert objective.diagonal(rows[:9]) == pytest.approx(expected.diagonal())


@each_storage
@given(st.integers(1, 40), st.sampled_from(KERNELS), st.integers(0, 2**32))
def test_a_gain_depends_only_on_its_row_and_the_picks(stored, d, name, seed):
    objective, rows = prepared(stored(normal(50, d, seed)), kernel=name)
    order = np.random.default_rng(seed).permutation(50)
    plain, shuffled = objective.oracle(rows, 7), objective.oracle(rows[order], 7, caching=True)
    shuffled.take(0)
    gains_of(shuffled, range(50))
    shuffled.restart()
    before = np.inf
    for item in range(7):
        plain.take(order[item])
        shuffled.take(item)
        gains = gains_of(plain, order)
        assert gains_of(shuffled, [item + 9]) == gains[item + 9]
        assert (gains <= before).all()
        before = gains
    assert np.array_equal(gains_of(shuffled, range(50)), gains)


@given(st.lists(st.integers(0, 300), min_size=1, max_size=4), st.integers(0, 3), st.integers(0, 99))
def test_the_block_search_picks_as_lazy_greedy_does(sizes, first, seed):
    bounds = np.cumsum([first, *sizes])
    objective, rows = prepared(normal(bounds[-1] + 1, 3, seed).round(), bandwidth=1 + seed % 3)
    tight, caching = (objective.oracle(rows, first + 20, room) for room in (False, True))
    assert caching.finds_best and not tight.finds_best
    eligible = normal(len(rows), 1, seed)[:, 0] > seed % 3 if seed % 2 else None
    expected, found = (
        solve(oracle, bounds, 20, given=first, eligible=eligible) for oracle in (tight, caching)
    )
    assert np.array_equal(found.items, expected.items)
    assert np.array_equal(found.gains, expected.gains)


@pytest.mark.parametrize("dtype", ["uint8", "int64", "float16", "float32", "bool"])
def test_any_dtype_and_read_only_rows(dtype):
    features = np.abs(9 * normal(200, 5)).round().astype(dtype)
    features.flags.writeable = False
    assert_greedy(features, selected(features, 12, bandwidth=15)[0], bandwidth=15)


@each_storage
@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    "features",
    [np.ones((40, 3)), np.zeros((40, 3)), normal(40, 1) * [1, 2, 3], normal(1, 4), normal(40, 1)],
    ids=["equal", "zero", "rank one", "one row", "one column"],
)
def test_degenerate_data(stored, name, features):
    picks, gains = selected(stored(features), 10, kernel=name)
    settings = {"kernel": name, **prepared(features, kernel=name)[0].settled()}
    assert gains.sum() == pytest.approx(naive.value(features[picks], **settings), abs=1e-8)
    assert_greedy(features, picks, **settings)
    if not np.ptp(features):
        assert picks.tolist() == list(range(10))


@each_storage
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e200), (0, 1e-200)])
def test_shifting_and_scaling_change_nothing(stored, shift, scale):
    features = normal(300, 4)
    expected, found = selected(features, 20), selected(stored(features * scale + shift), 20)
    assert found[0].tolist() == expected[0].tolist()
    assert found[1] == pytest.approx(expected[1], rel=1e-7)


@pytest.mark.parametrize("scale", [1e30, 1e-30])
def test_float32_rows_whose_squares_are_out_of_range(scale):
    features = normal(300, 4)
    found = selected(np.float32(features * scale), 20)[0]
    assert found.tolist() == selected(features, 20)[0].tolist()


@pytest.mark.parametrize("avoided_type", [np.float32, np.float64])
def test_float32_rows_far_from_the_origin_beside_avoided_rows_of_either_type(avoided_type):
    features = (3 * normal(80, 3) + 1e7).astype(np.float32)
    avoided = (3 * normal(10, 3, 1) + 1e7).astype(avoided_type)
    picks = mpisub.select(features, 12, "logdet", bandwidth=5, avoid=avoided).indices
    both, taken = np.vstack([features, avoided]).astype(float) - 1e7, [*range(80, 90)]
    for pick in picks:
        gains = naive.gains(both, taken, bandwidth=5)
        assert gains[pick] >= np.delete(gains, taken).max() - 1e-5
        taken.append(pick)


def test_tight_clusters_far_apart():
    features = normal(200, 2) + 1e9 * (np.arange(200) % 2)[:, None]
    assert_greedy(features, selected(features, 20, bandwidth=2)[0], bandwidth=2)


@pytest.mark.parametrize(("width", "noise"), [(3, 1e-4), (1e4, 1e-4), (1e4, 1), (30, 0.03)])
def test_picks_stay_good_where_float32_cancels(width, noise):
    features, settings = normal(200, 2), {"bandwidth": width, "noise": noise}
    assert_greedy(features, selected(features, 40, **settings)[0], slack=1e-3, **settings)


@each_storage
@pytest.mark.parametrize("name", ["gaussian", "linear", "matern52"])
@pytest.mark.parametrize("width", [1e-320, 1, 1e300])
@pytest.mark.parametrize("noise", [1e-50, 1e-9, 1, 1e50])
def test_extreme_settings_give_finite_gains(stored, name, width, noise):
    features = stored(np.tile(normal(30, 2), (2, 1)))
    gains = selected(features, 60, kernel=name, bandwidth=width, noise=noise)[1]
    assert np.isfinite(gains).all() and gains.min() >= 0 and gains[0] > 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [1e-5, 1e-30])
def test_a_tiny_bandwidth_ties_all_gains(dtype, width):
    picks, gains = selected(normal(100, 3).astype(dtype), 20, bandwidth=width)
    assert picks.tolist() == list(range(20))
    assert gains == pytest.approx(np.log(2) / 2)


def test_numbers_out_of_range_are_refused():
    with pytest.raises(InputError, match="--noise must be between"):
        prepared(normal(5, 2), noise=1e-200)
    with pytest.raises(InputError, match="row 1 has a norm above"):
        selected(np.array([[1.0], [1e200]]), 1, kernel="linear")


@each_storage
def test_the_automatic_bandwidth_is_the_median_distance_of_unequal_rows(stored):
    features = np.concatenate([normal(30, 5), np.ones((100, 5))]) + 1e6
    distances = pdist(features)
    median = np.median(distances[distances > 0])
    assert prepared(stored(features))[0].settled() == {"bandwidth": pytest.approx(median)}
    assert median_distance(ground_set_of(rows_of(stored(np.full((9, 2), 0.1))))) == 1


@pytest.mark.parametrize("caching", [False, True])
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda: normal(20_000, 30), {}),
        (lambda: normal(2000, 800).astype(np.int8), {}),
        (lambda: normal(20_000, 30).astype(np.float32), {"kernel": "linear"}),
        (lambda: random_array((20_000, 10**6), density=3e-5, format="csr", dtype="f", rng=0), {}),
    ],
    ids=["dense", "wide", "linear", "sparse"],
)
def test_the_footprint_is_true_and_tight(make, settings, caching):
    objective, rows = prepared(make(), **settings)
    ground_set, k = ground_set_of(rows), 40
    footprint = objective.footprint(ground_set.shape, 0, k)

    def share():
        objective.prepare(ground_set)
        objective.exact_gains(rows[:k], None)

    def run():
        oracle = objective.oracle(rows, k, caching)
        for item in range(k):
            oracle.take(item)

    share(), run()
    per_item = footprint.per_item + caching * footprint.optional_per_item
    assert 0.3 < peak_of(run) / (footprint.per_oracle + len(rows) * per_item) <= 1
    assert peak_of(share) <= footprint.shared < 2**25


@pytest.mark.parametrize(("k", "expected"), [(50, 10.02822), (100, 14.79740)])
def test_parkinsons(real_data, k, expected):
    features = np.loadtxt(real_data / "parkinsons_updrs.data", delimiter=",", skiprows=1)
    features -= features.mean(axis=1, keepdims=True)
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    picks, gains = selected(features, k, bandwidth=0.5)
    assert picks[:5].tolist() == [0, 4328, 4366, 1106, 5725]
    assert gains.sum() == pytest.approx(expected, abs=1e-5)


def test_exp_is_as_exact_as_it_says():
    @kernel
    def apply(values):
        for at in range(0, len(values), LANES):
            store(values, at, exp(load(values, at)))

    x = np.float32([*np.linspace(-87, 20, 1596), 0, -89, -1e30, -np.inf])
    found = x.copy()
    apply(found)
    assert (np.abs(found[:-4] / np.exp(np.float64(x[:-4])) - 1) < 2e-7 * (1 + abs(x[:-4]))).all()
    assert found[-4:].tolist() == [1, 0, 0, 0]


def test_log_is_exact_and_rises_across_its_seams():
    x = np.sort([*np.geomspace(1, 1e9, 999), *(2**0.5 + np.arange(-9, 9) * 1e-13)])
    found = np.array([log(each) for each in x])
    assert found == pytest.approx(np.log(x), rel=1e-10)
    assert (np.diff(found) > 0).all()


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets are x86 processors")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx,+avx2,+fma"), ("generic", "")])
def test_other_processors(cpu, features):
    from llvmlite.binding import get_host_cpu_features

    if cpu == "haswell" and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    code = (
        "from test_logdet import *\n"
        "x = normal(150, 21)\n"
        "objective, rows = prepared(x, bandwidth=6)\n"
        "found = solve(objective.oracle(rows, 15, caching=True), [0, 150], 15)\n"
        "assert_greedy(x, found.items[0], bandwidth=6)\n"
        "assert np.allclose(objective.exact_gains(rows[found.items[0]], None), found.gains[0])"
    )
    here = Path(__file__).parent
    path = os.pathsep.join(map(str, [here, here.parent / "support", here.parent / "reference"]))
    settings = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "PYTHONPATH": path}
    subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=True, timeout=240)
