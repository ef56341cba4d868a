"""A sample loses no rare row, and a figure that comes from a sample has an honest error."""

import numpy as np
import pytest
from claims import nearest_squares

import mpisub
from mpisub.methods.local import scoring
from mpisub.report.tables import summary

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")


def with_far_rows(n, d, far):
    random = np.random.default_rng(0)
    points = random.normal(3, 1, (n, d))
    points[:far] += random.normal(0, 300, (far, d))
    return points


@pytest.fixture
def estimated(monkeypatch):
    """As on data for which exact scores would take long."""
    monkeypatch.setattr(scoring, "CHEAP", 0)
    monkeypatch.setattr("mpisub.methods.local.picks.usual_part_size", lambda *_: 0)


@pytest.mark.slow
def test_two_hundred_far_rows_are_all_picked():
    points = with_far_rows(200_000, 8, 200)
    result = mpisub.select(points, 500)
    assert set(range(200)) <= set(result.indices) and result.loss <= 2.7
    assert f"picked from a sample of {result.sampled_rows:,} rows" in summary(result)


@pytest.mark.parametrize("options", [{}, {"refine": True, "certify": True}, {"initial": [0, 50]}])
def test_tree_picks_far_rows_unless_its_sample_is_given(options):
    points = with_far_rows(25_000, 3, 12)
    result = mpisub.select(points, 20, **options)
    assert set(range(12)) <= {*result.indices, *options.get("initial", ())}
    assert result.guarantee and (result.certified_ratio or 1) <= 1
    assert not set(range(12)) <= set(mpisub.select(points, 20, eval_sample=10_000).indices)


@pytest.mark.parametrize(("k", "capacity"), [(5, None), (30, None), (30, 1000)])
def test_local_picks_far_rows_where_it_only_estimates_its_loss(estimated, tmp_path, k, capacity):
    points = with_far_rows(40_000, 12, 3)
    options = {"algorithm": "local", "capacity": capacity, "checkpoint": tmp_path}
    result = mpisub.select(points, k, **options)
    assert {0, 1, 2} <= set(result.indices) and result.loss_error > 0
    loss = nearest_squares(points, result.indices).min(axis=1).mean()
    assert abs(result.loss - loss) < 3 * result.loss_error < 0.1 * loss
    value = mpisub.score(points, result).full_value
    assert abs(result.full_value - value) < 3 * result.full_value_error < 0.1 * loss
    assert mpisub.select(points, k, **options).indices.tolist() == result.indices.tolist()


def test_a_heavy_row_is_found():
    points, weights = with_far_rows(20_000, 2, 0), np.ones(20_000)
    weights[:5] = 1e6
    result = mpisub.select(points, 20, algorithm="local", sample_weight=weights)
    assert set(range(5)) <= set(result.indices)


def test_ordinary_data_is_selected_from_once():
    assert len(mpisub.select(with_far_rows(20_000, 4, 0), 30, algorithm="local").rounds) == 2


def test_a_small_capacity_keeps_the_tails_of_cauchy_rows():
    points = np.random.default_rng(0).standard_cauchy((1500, 3))
    options = {"algorithm": "local", "refine": True}
    small, default = (mpisub.select(points, 100, capacity=c, **options) for c in (64, None))
    assert small.sampled_rows is None and small.loss < 1.15 * default.loss


def test_the_loss_has_its_own_error_where_the_value_hardly_varies(estimated):
    points = np.random.default_rng(0).normal(size=(6000, 128))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    result = mpisub.select(points, "10%")
    loss = nearest_squares(points, result.indices).min(axis=1).mean()
    assert 1e-6 < abs(result.loss - loss) < 3 * result.loss_error < 0.01 * loss
