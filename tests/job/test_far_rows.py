"""Far from the origin, or with clusters far apart, against differences in float64."""

import json

import numpy as np
import pytest
from scipy.sparse import csr_array

import mpisub
from mpisub.kernels.similarity.differences import DenseDifferences, SparseDifferences
from mpisub.objectives.support.comparisons.measure import Measure
from mpisub.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")


def clusters(apart, n=600):
    points = np.random.default_rng(0).normal(size=(n, 2))
    points[: 7 * n // 20] += apart
    points[7 * n // 20 : 7 * n // 10] -= apart
    return points


def moved(offset, n=600):
    return np.random.default_rng(0).normal(size=(n, 3)) + offset


def squares(points, picks):
    points = points.astype(np.float64)
    return ((points[:, None] - points[picks]) ** 2).sum(axis=2)


def select(*arguments, **keywords):
    return mpisub.select(*arguments, quiet=True, **keywords)


def told(result, words):
    return any(words in notice for notice in result.notices)


FAR = {
    "clusters": clusters(1e8),
    "nearer clusters": clusters(1e7),
    "float32 clusters": clusters(1e5).astype(np.float32),
    "moved": moved(1e9),
}
WEIGHTS = np.random.default_rng(1).uniform(0.1, 3, 600)


@pytest.mark.parametrize("name", FAR)
@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["even", "weighted"])
def test_the_loss_the_gains_and_the_nearest_picks_are_true(name, form, weights):
    points, options = FAR[name], {"sample_weight": weights, "assign": True}
    results = [mpisub.score(form(points), np.arange(0, 600, 15), quiet=True, **options)]
    if form is np.asarray or weights is None:  # each case has a greedy to compile
        results.append(select(form(points), 40, **options))
    for result in results:
        table = squares(points, result.indices)
        assert result.loss == pytest.approx(np.average(table.min(1), weights=weights), rel=1e-9)
        assert np.array_equal(table[np.arange(600), result.labels], table.min(axis=1))
        phantom = (points.astype(np.float64) ** 2).sum(axis=1)
        costs = np.minimum.accumulate(np.column_stack([phantom, table]), axis=1)
        gains = np.average(-np.diff(costs), axis=0, weights=weights)
        assert result.gains == pytest.approx(gains, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("objective", ["exemplar", "k-center", "facility-location"])
def test_a_fitted_selector_finds_the_nearest_picks(objective, form):
    points = clusters(1e8)
    selector = mpisub.SubsetSelector(k=40, objective=objective).fit(form(points))
    picks = selector.result_.indices
    if objective == "facility-location":
        table = squares(points / np.linalg.norm(points, axis=1)[:, None], picks) / 2
    else:
        table = np.sqrt(squares(points, picks))
    found = table[np.arange(600), selector.predict(form(points))]
    assert found == pytest.approx(table.min(axis=1), rel=1e-5, abs=1e-22)
    assert selector.transform(form(points)).min(1) == pytest.approx(found, rel=1e-5, abs=1e-22)
    if objective == "k-center":
        assert selector.result_.radius == pytest.approx(table.min(axis=1).max(), rel=1e-9)


def test_cosine_assigns_rows_that_all_point_one_way():
    points = moved(3e7)
    result = select(points, 10, "facility-location", assign=True)
    table = squares(points / np.linalg.norm(points, axis=1)[:, None], result.indices)
    assert table[np.arange(600), result.labels] == pytest.approx(table.min(1), rel=1e-5, abs=0)
    assert told(result, "--normalize columns")


@pytest.mark.parametrize(
    "options",
    [{}, {"capacity": 200}, {"phantom": "far"}, {"sample_weight": WEIGHTS}, {"initial": [0, 599]}],
    ids=lambda options: "".join(options),
)
def test_far_clusters_get_picks_as_good_as_near_ones(options):
    for refine in (False, True):
        near, far = (select(clusters(at), 90, refine=refine, **options) for at in (100, 1e8))
        assert far.loss < near.loss * (1.05 if refine else 1.15)
        assert not told(far, "hid those distances")


def test_the_default_comes_near_to_local():
    points = clusters(1e8, 2000)
    local = select(points, 100, algorithm="local").loss
    for form in (np.asarray, csr_array):
        assert select(form(points), 100).loss < 1.2 * local
        assert select(form(points), 100, refine=True).loss < 1.03 * local


def test_small_samples_serve_far_clusters():
    near, far = (select(clusters(at, 30_000), 12) for at in (100, 1e8))
    assert far.samples and far.loss < 1.3 * near.loss


@pytest.mark.parametrize("objective", ["facility-location", "saturated-coverage"])
def test_a_narrow_gaussian_serves_far_clusters(objective):
    options = {"similarity": "gaussian", "bandwidth": 1.0}
    near, far = (select(clusters(at), 20, objective, **options) for at in (100, 1e8))
    assert far.value == pytest.approx(near.value, rel=1e-3)
    sparse = mpisub.score(csr_array(clusters(1e8)), far.indices, objective=objective, **options)
    assert sparse.value == pytest.approx(far.value, rel=1e-6)


def test_two_far_items_have_their_gaussian_similarity():
    points = clusters(1e8)[:4] * [[1, 1], [1, 1], [1, 0], [0, 1]]
    matrix, expected = csr_array(points), np.exp(-squares(points, slice(None)) / 2)
    rows = Measure("gaussian").sparse(Rows(np.arange(4), matrix))
    for kind in (DenseDifferences(points, points, 1.0, True), SparseDifferences(rows, rows, True)):
        found = [[kind.pair(one, other) for other in range(4)] for one in range(4)]
        assert np.array(found) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("offset", [3e6, 1e9])
@pytest.mark.parametrize("k", [1, 10])
def test_refine_swaps_as_it_does_near_the_origin(offset, k):
    near, far = (select(moved(at, 1500), k, refine=True) for at in (100, offset))
    assert far.loss < 1.01 * near.loss
    assert not far.notices


def test_rare_rows_compete_far_from_the_origin():
    random = np.random.default_rng(0)
    points = random.normal(size=(28_000, 4))
    points[:12] += 300 * random.normal(size=(12, 4))
    near, far = (select(points + offset, 30) for offset in (1e4, 1e9))
    assert far.loss < 1.1 * near.loss < 2


def test_refine_finds_the_medoid_of_each_far_cluster():
    points = clusters(1e8)
    parts = np.split(points, [210, 420])
    best = sum(squares(part, slice(None)).sum(axis=0).min() for part in parts) / 600
    assert told(select(points, 3, phantom="far"), "--refine compares the loss")
    assert select(points, 3, phantom="far", refine=True).loss == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("at", [1e4, 1e6, 1e8])
def test_bounds_stay_true(form, at):
    for points in (clusters(at), moved(at)):
        better = select(points, 30, refine=True)
        result = select(form(points), 30, certify=True)
        assert result.upper_bound >= better.value
        assert result.loss_bound <= better.loss


def test_a_run_that_rounding_has_blurred_says_so():
    assert told(select(clusters(1e8), 40, eval_sample="all"), "leave out --eval-sample")
    assert told(select(csr_array(clusters(1e8)), 40, eval_sample=500), "leave out --eval-sample")
    for points in (clusters(100), moved(3e6), csr_array(clusters(100))):
        assert not told(select(points, 40, eval_sample="all"), "rounding")


def test_an_old_checkpoint_keeps_float32(tmp_path):
    points = clusters(1e8)
    first = select(points, 40, checkpoint=tmp_path)
    assert np.array_equal(select(points, 40, checkpoint=tmp_path).indices, first.indices)
    saved = json.loads((tmp_path / "checkpoint.json").read_text())
    del saved["identity"]["mends_rounding"]
    (tmp_path / "checkpoint.json").write_text(json.dumps(saved))
    (tmp_path / "journal").unlink()
    old = select(points, 40, checkpoint=tmp_path)
    assert np.array_equal(old.indices, select(points, 40, eval_sample="all").indices)
    assert told(old, "new --checkpoint")
