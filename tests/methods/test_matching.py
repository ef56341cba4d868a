"""`--objective energy`, against plain twins."""

from itertools import combinations

import naive_energy as naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import mpisub
from mpisub.kernels.matching import histograms
from mpisub.methods.matching import part, selecting
from mpisub.methods.matching.cells import Cells, by_mass, rounded

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")


def energy(points, k, **options):
    return mpisub.select(points, k, objective="energy", **options)


def blobs(n, d=4, seed=0):
    """Of very unequal sizes and spreads."""
    random = np.random.default_rng(seed)
    which = random.choice(6, n, p=[0.5, 0.25, 0.12, 0.07, 0.04, 0.02])
    return 4 * random.normal(size=(6, d))[which] + random.normal(size=(n, d)) * (which[:, None] + 1)


@pytest.fixture
def estimating(monkeypatch):
    monkeypatch.setattr(selecting, "is_cheap", lambda _: False)


@pytest.mark.parametrize("sweeps", [0, 1])
@pytest.mark.parametrize(("n", "d", "k"), [(5, 2, 1), (33, 3, 7), (70, 20, 12)])
def test_a_part_picks_what_the_twins_pick(n, d, k, sweeps, monkeypatch):
    monkeypatch.setattr(part, "SWEEPS", sweeps)
    points, nothing = np.random.default_rng(n).normal(size=(n, d)), np.zeros(n)
    one = part.HerdingPart(points, points.mean(axis=0), np.full(n, k / n))
    twins = naive.sweep(points, naive.herding(points, k)) if sweeps else naive.herding(points, k)
    assert one.picks(k, nothing > 0, nothing == 0, nothing, nothing).tolist() == twins


def test_a_histogram_counts_in_the_order_of_the_values_and_its_widths_span_them():
    values = np.sort(np.random.default_rng(0).standard_cauchy((1, 5000)).astype(np.float32))
    bits, offsets = (np.abs(values) + np.float32(1)).view(np.int32), np.array([12345])
    counted = np.zeros((1, 2 * histograms.HALF), np.int64)
    histograms.count(values, bits, offsets, np.ones(5000, np.int64), counted)
    below, widths = counted.cumsum() / 5000, histograms.widths(offsets)[0]
    mean_gap = np.abs(values - values.T).mean()
    assert below[-1] == 1 and 2 * (below * (1 - below)) @ widths == pytest.approx(mean_gap, 0.02)


@given(st.integers(0, 2**32), st.integers(1, 30))
def test_the_cells_shares_sum_to_k_and_fit(seed, count):
    random = np.random.default_rng(seed)
    free, fixed = random.integers(1, 50, count), random.integers(0, 3, count) ** 3
    masses = random.random(count) ** 4 * (random.random(count) < 0.8)
    cells = Cells(random.random((count, 2)), masses, free + fixed, masses, fixed, free)
    k = int(random.integers(1, free.sum() + 1))
    shares = by_mass(cells, k)
    whole = rounded(shares, cells, k, random)
    assert whole.sum() == k and (whole <= free).all() and np.abs(whole - shares).max() < 1.001


@pytest.mark.parametrize("k", [1, 2, 30, 600, 2999, 3000])
def test_any_k_gives_that_many_rows_and_their_true_distance(k):
    result = energy(points := blobs(3000), k, capacity=1000)
    assert len(set(result.indices)) == k and result.guarantee is None
    truth = naive.distance(points[result.indices], points)
    assert result.energy_distance == pytest.approx(
        truth, abs=4 * result.energy_distance_error + 1e-12
    )
    assert result.energy_distance <= result.random_energy_distance * (0.7 if k < 3000 else 1)


def test_the_random_distance_is_the_mean_over_all_selections():
    points, weights = blobs(9), np.arange(9.0)
    every = [[0, *rows] for rows in combinations(range(1, 9), 3)]
    mean = np.mean([naive.distance(points[rows], points, weights) for rows in every])
    result = energy(points, 3, sample_weight=weights, initial=[0])
    assert result.random_energy_distance == pytest.approx(mean)


@pytest.mark.parametrize("capacity", [None, 700])
@pytest.mark.parametrize("way", ["sample_weight", "represent", "initial"])
def test_the_picks_match_the_target_that_is_asked_for(way, capacity):
    points = blobs(3000)
    right = points[:, 0] > np.median(points[:, 0])
    value, target, weights, before = {
        "sample_weight": (1 + 9.0 * right, points, 1 + 9.0 * right, []),
        "represent": (points[right][::2] + 0.01, points[right][::2] + 0.01, None, []),
        "initial": (np.flatnonzero(right)[:80], points, None, np.flatnonzero(right)[:80]),
    }[way]
    result = energy(points, 200, capacity=capacity, **{way: value})

    def distance(picks):
        return naive.distance(points[[*before, *picks]], target, weights)

    assert not set(before) & set(result.indices)
    assert abs(result.energy_distance - distance(result.indices)) < 4 * result.energy_distance_error
    assert result.energy_distance < distance(energy(points, 200).indices) / 10


def test_each_class_is_matched_on_its_own():
    points, labels = blobs(2000), np.arange(2000) % 4 == 0
    result = energy(points, 100, stratify=labels)
    picked = np.isin(np.arange(2000), result.indices)
    each = [naive.distance(points[picked & rows], points[rows]) for rows in (labels, ~labels)]
    assert labels[result.indices].sum() == 25
    assert result.energy_distance == pytest.approx(0.25 * each[0] + 0.75 * each[1])


def test_sparse_rows_the_estimator_and_score_agree_with_the_plain_run():
    points = blobs(1500).clip(min=0)
    plain = energy(points, 50)
    assert energy(csr_array(points), 50).indices.tolist() == plain.indices.tolist()
    assert mpisub.SubsetSelector(50, "energy").fit(points).result_.value == plain.value
    assert mpisub.score(points, plain).energy_distance == plain.energy_distance


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_awkward_rows_are_matched_better_than_by_chance(seed):
    random = np.random.default_rng(seed)
    points = blobs(1500, int(random.integers(1, 20)), seed)
    points = points[random.integers(random.choice([20, 1500]), size=1500)]
    points += random.choice([0, 1e6]) * random.integers(2, size=(1500, 1))
    result = energy(points * random.choice([1, 1e-40, 1e40]), 100, capacity=600)
    assert len(set(result.indices)) == 100
    assert result.energy_distance < 0.7 * result.random_energy_distance


def test_a_few_picks_come_from_a_sample_and_the_run_says_so():
    result = energy(blobs(300_000, 2), 5)
    assert result.sampled_rows < 300_000
    assert result.energy_distance < result.random_energy_distance / 2


@pytest.mark.parametrize("shape", ["blobs", "wide", "heavy tails", "far clusters"])
def test_the_estimates_error_is_honest(shape, estimating):
    random = np.random.default_rng(0)
    points = {
        "blobs": blobs(1500),
        "wide": blobs(1500, 200),
        "heavy tails": random.standard_t(2, (1500, 5)),
        "far clusters": blobs(1500) + 1e5 * random.integers(3, size=(1500, 1)),
    }[shape]
    picks = energy(points, 150).indices
    truth = naive.distance(points[picks], points)
    scored = [mpisub.score(points, picks, objective="energy", seed=seed) for seed in range(16)]
    misses = [(each.energy_distance - truth) / each.energy_distance_error for each in scored]
    assert np.sqrt(np.mean(np.square(misses))) < 1.5
    if shape != "far clusters":
        assert scored[0].energy_distance_error < truth / 10


def test_eval_sample_all_gives_the_exact_distance(estimating):
    result = energy(points := blobs(500), 20, eval_sample="all")
    assert result.energy_distance == pytest.approx(naive.distance(points[result.indices], points))
