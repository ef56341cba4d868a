"""The kernels and building blocks of selection by locality, each against a plain twin."""

from contextlib import closing
from itertools import pairwise
from unittest.mock import patch

import naive_kmedoids as naive
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mpisub.cluster.communicator import Communicator
from mpisub.kernels.local.costs import SQUARE
from mpisub.kernels.local.cover import upper_squares
from mpisub.kernels.local.kmeans import lloyd
from mpisub.kernels.local.lagrangian import savings, subgradient
from mpisub.kernels.local.nearest import search
from mpisub.methods.local.part import Parts
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.scoring import _sort_by_falling_gain
from mpisub.methods.local.steps import first_clusters
from mpisub.neighbours.ball_index import BallIndex, SpilledIndexes
from mpisub.neighbours.cost_matrix import CostMatrices
from mpisub.neighbours.cut import cut, kmeans_tree, leaves_of, quick_fit
from mpisub.neighbours.frame import Frame, panels_of
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.rows import Rows, Shape
from mpisub.runtime.largest import Largest, Threshold, threshold
from mpisub.runtime.machines import Machine

seeds = st.integers(0, 2**32)


def awkward(random, n, d):
    """Points with some of: copies, ties, an offset, outliers, far clusters and a tiny unit."""
    points = random.normal(size=(n, d))
    if random.random() < 0.3:
        points = points.round()
    if random.random() < 0.3:
        points = points[random.integers(max(1, n // 4), size=n)]
    if random.random() < 0.3:
        points[random.integers(n, size=2)] *= 10.0 ** random.integers(3, 30)
    if random.random() < 0.3:
        points += 10.0 ** random.integers(2, 10) * random.integers(2, size=(n, 1))
    return points * random.choice([1, 1, 1e-60, 1e60])


def one_part(points, name="distance", **columns):
    return Parts(points, np.array([0, len(points)]), Dissimilarity(name, 2.5), **columns)


def part_of(points, name):
    coordinates = Dissimilarity(name).coordinates(Rows(np.arange(len(points)), points))
    return one_part(coordinates, name), naive.costs(points, points, name, 2.5)


@pytest.mark.parametrize("name", ["distance", "cosine", "gaussian"])
@pytest.mark.parametrize(("n", "d"), [(1, 3), (2, 2), (63, 15), (64, 16), (150, 37)])
def test_costs_are_the_twins(name, n, d):
    part, matrix = part_of(np.random.default_rng(n).normal(size=(n, d)) / d**0.5, name)
    for medoid in range(n):
        nearest, costs, _ = part.swap(medoids := np.array([medoid]))
        assert matrix[medoids[0]].sum() == pytest.approx(matrix.sum(axis=1).min(), 1e-5, 1e-6)
        assert costs == pytest.approx(matrix[medoids[0]], abs=5e-6) and not nearest.any()


@pytest.mark.parametrize("apart", [1e3, 1e6, 1e12])
def test_near_rows_keep_their_distance_far_from_the_centre(apart):
    random = np.random.default_rng(0)
    points = random.normal(size=(200, 20)) + apart * (np.arange(200) % 3)[:, None]
    part, matrix = part_of(points, "distance")
    nearest, costs, _ = part.swap(medoids := np.arange(30))
    assert costs == pytest.approx(matrix[medoids].min(axis=0), rel=2e-2)
    assert (medoids[nearest] % 3 == np.arange(200) % 3).all()


@pytest.mark.parametrize("name", ["distance", "cosine", "gaussian"])
def test_greedy_ranks_the_rows_as_its_twin_does(name):
    part, matrix = part_of(np.random.default_rng(1).normal(size=(140, 6)), name)
    gains, twins = np.sort(part.ranking().gains), np.sort(naive.greedy_gains(matrix))
    assert gains[-20:] == pytest.approx(twins[-20:], rel=1e-4)  # later, pairs of rows tie
    assert gains[:-1].sum() == pytest.approx(twins[:-1].sum(), rel=1e-5)


def test_a_rows_parent_is_its_nearest_among_those_picked_before():
    part, matrix = part_of(np.random.default_rng(2).normal(size=(140, 6)), "distance")
    gains, parents, first_costs, _ = part.ranking()
    order = np.argsort(-gains, kind="stable")
    assert parents[order[0]] == order[0]
    assert first_costs == pytest.approx(matrix[order[0]], rel=1e-5)
    for at, row in enumerate(order[1:], 1):
        assert parents[row] == order[matrix[row, order[:at]].argmin()]


@settings(max_examples=30)
@given(seeds, st.integers(2, 90), st.integers(1, 12), st.booleans(), st.booleans())
def test_a_sweep_makes_the_twins_swaps(seed, n, k, weighted, every_row):
    """Whole coordinates make every sum exact; a wide range makes ties between swaps rare."""
    random = np.random.default_rng(seed)
    points = random.integers(-100, 100, (n, 2)).astype(float)
    weights = random.choice([0.0, 1.0, 2.0], n) if weighted else np.ones(n)
    part = one_part(points, weights=weights if weighted else None)
    matrix, medoids = naive.costs(points, points) * weights, random.permutation(n)[:k]
    twins = naive.sweep(matrix, medoids, every_row=every_row)
    before = matrix[medoids].min(axis=0).sum()
    assume(twins is not None)
    nearest, costs, (fall,) = part.swap(medoids, every_row=every_row)
    assert sorted(medoids) == sorted(twins)
    assert costs.tolist() == matrix[medoids].min(axis=0).tolist()
    assert costs.tolist() == matrix[medoids[nearest], np.arange(n)].tolist()
    assert fall == before - costs.sum()


@pytest.mark.parametrize("apart", [1e3, 1e9, 1e13])
@pytest.mark.parametrize("seed", range(5))
def test_a_swap_is_found_where_the_second_medoid_is_far_away(seed, apart):
    """A medoid's removal loss is then so large that its corrections cancel it to the last bit."""
    random = np.random.default_rng(seed)
    points, weights = np.vstack([random.normal(size=(100, 3)), [apart] * 3]), random.random(101)
    part = one_part(points, weights=weights)
    sums = naive.costs(points[:100], points[:100]) @ weights[:100]
    part.swap(medoids := np.array([sums.argmax(), 100]))
    assert medoids.tolist() == [sums.argmin(), 100]


@settings(max_examples=30)
@given(seeds, st.lists(st.integers(1, 150), min_size=1, max_size=5), st.sampled_from([3, 40]))
def test_each_part_of_a_batch_is_solved_as_if_it_were_alone(seed, sizes, d):
    random, bounds = np.random.default_rng(seed), np.cumsum([0, *sizes])
    points, n = np.vstack([awkward(random, size, d) for size in sizes]), bounds[-1]
    columns = {
        "weights": random.choice([0.0, 1.0, 7.0], n),
        "bonuses": random.choice([0.0, 3.0, np.inf], n, p=[0.5, 0.49, 0.01]),
        "marked": random.random(n) < 0.02,
    }
    batch = Parts(points, bounds, Dissimilarity("distance"), **columns, rounded=True)
    medoids = np.union1d(bounds[:-1], np.flatnonzero(np.isinf(columns["bonuses"])))
    ranking, swapped = batch.ranking(), batch.swap(improved := medoids.copy())
    for index, (first, end) in enumerate(pairwise(bounds)):
        own, listed = slice(first, end), (first <= medoids) & (medoids < end)
        alone = one_part(points[own], **{k: v[own] for k, v in columns.items()}, rounded=True)
        gains, parents, first_costs, _ = alone.ranking()
        nearest, costs, falls = alone.swap(own_medoids := medoids[listed] - first)
        assert ranking.gains[own].tolist() == gains.tolist()
        assert ranking.parents[own].tolist() == (parents + first).tolist()
        assert ranking.first_costs[own].tolist() == first_costs.tolist()
        assert improved[listed].tolist() == (own_medoids + first).tolist()
        assert improved[swapped.nearest[own]].tolist() == (own_medoids[nearest] + first).tolist()
        assert swapped.costs[own].tolist() == costs.tolist()
        assert swapped.falls[index] == falls[0]
        assert batch.to_marked[own].tolist() == alone.to_marked.tolist()


def test_a_row_pays_its_weight_times_its_cost_to_the_nearest_marked_row_of_its_part():
    random = np.random.default_rng(0)
    points, weights, marked = random.normal(size=(90, 5)), random.random(90), np.arange(90) < 3
    bounds = np.array([0, 70, 90])
    batch = Parts(points, bounds, Dissimilarity("distance"), weights=weights, marked=marked)
    batch.ranking()
    twins = naive.costs(points[:3], points[:70]).min(axis=0) * weights[:70]
    assert batch.to_marked == pytest.approx(np.append(twins, [np.inf] * 20), rel=1e-4)


@given(seeds, st.integers(1, 300), st.integers(1, 400), st.integers(1, 3))
def test_batches_hold_each_part_once_and_whole(seed, n, size, threads):
    parts = np.unique(np.random.default_rng(seed).integers(20, size=n), return_inverse=True)[1]
    machine = Machine(0, 0, Rows(np.arange(n), np.zeros((n, 1))), {}, threads)
    batches = machine.each_batch(parts, size, lambda rows, bounds: np.split(rows, bounds[1:-1]))
    found = [part.tolist() for batch in batches for part in batch]
    assert found == [np.flatnonzero(parts == part).tolist() for part in range(parts.max() + 1)]
    assert all(sum(map(len, batch[:-1])) < size for batch in batches)


@given(st.lists(st.sampled_from([0.0, 1.0, 2.0]) | st.floats(0, 3), max_size=40))
def test_picks_are_sorted_by_falling_gain_and_then_by_position(listed):
    positions, gains = np.arange(len(listed)), np.array(listed)
    _sort_by_falling_gain(positions, gains)
    assert positions.tolist() == sorted(range(len(listed)), key=lambda at: -listed[at])
    assert gains.tolist() == sorted(listed, reverse=True)


def rounded_costs(points):
    frame, matrices = Frame.of(points), CostMatrices(*points.shape, SQUARE, rounded=True)
    matrix = matrices.of(points, frame.scale, frame.items(points))
    return matrix[:, : len(points)].astype(float) * frame.scale**-2


@settings(max_examples=60)
@given(seeds, st.integers(1, 300), st.integers(24, 130))
def test_costs_in_bytes_are_near_the_twins_however_near_or_far_the_rows(seed, n, d):
    random = np.random.default_rng(seed)
    points = awkward(random, n, d)
    if random.random() < 0.5:  # close pairs, which bytes cannot tell apart
        points[1::7] = points[::7][: len(points[1::7])] * (1 + 1e-4)
    twins, unit = naive.costs(points, points), Frame.of(points).scale ** -2
    assume(twins.max() < 2.0**90 * unit)  # farther rows are clipped
    assert rounded_costs(points) == pytest.approx(twins, rel=0.25, abs=0)


@pytest.mark.parametrize("d", [24, 49, 384, 5000])
def test_bytes_are_used_and_usually_err_by_about_a_hundredth(d):
    points = np.random.default_rng(d).normal(size=(150, d))
    points[:2] = points[0] * [[1.5], [-1.5]]  # as far apart as the longest rows can be
    twins = naive.costs(points, points)
    errors = np.abs(rounded_costs(points) - twins)[twins > 0] / twins[twins > 0]
    assert 1e-4 < errors.mean() < 0.01 + d / 10**5 and errors.max() < 0.04 + d / 10**5


def test_a_far_row_does_not_flatten_the_others():
    points = np.random.default_rng(0).normal(size=(300, 64))
    points[5] *= 1000
    assert rounded_costs(points) == pytest.approx(naive.costs(points, points), rel=1e-5)


@given(seeds, st.integers(1, 15), st.integers(1, 20))
def test_a_frame_lies_at_the_medians_of_its_pilot(seed, n, d):
    points = np.random.default_rng(seed).normal(size=(n, d)) * 1000
    frame = Frame.of(points)
    assert frame.centre.tolist() == np.sort(points, axis=0)[n // 2].tolist()
    offsets = np.sort(np.abs(points - frame.centre).max(axis=1))
    sizes = offsets[offsets > 0] if n > 1 else [1.0]
    assert 0.5 <= sizes[len(sizes) // 2] * frame.scale < 1


def test_a_frame_takes_its_unit_from_other_rows_if_its_pilot_is_all_copies():
    points = np.zeros((150, 2))
    points[[1, 2, 3]] = [[3e-9, 0], [0, -3e-9], [1e20, 1e20]]
    assert 0.5 <= 3e-9 * Frame.of(points).scale < 1


def test_a_row_goes_to_its_first_picked_ancestor_or_else_to_its_parts_best_row():
    state = {
        "parts": np.array([0, 0, 0, 0, 1, 1, 1, 2, 2]),
        "parents": np.array([0, 0, 1, 2, 4, 4, 4, 7, 7]),
        "gains": np.array([9.0, 8, 2, 1, 3, 7, 1, 2, 2]),
    }
    picks, owners, fixed = first_clusters(Threshold(7.0, 9), Machine(0, 0, None, state))
    assert picks[owners].tolist() == [0, 1, 1, 1, 5, 5, 5, 7, 7]
    assert picks[fixed].tolist() == [7]  # it stands in for a part without a pick


@pytest.mark.parametrize(
    ("count", "capacity", "done", "fall", "turns"),
    [
        (60_000, 2**16, 0, np.inf, range(1, 8)),
        (10**6, 2**16, 0, np.inf, range(1, 4)),
        (10**6, 2**16, 3, 0.0, range(4, 5)),
        (10**6, 2**16, 3, 0.003, range(4, 8)),
        (10**6, 2**16, 5, 0.5, range(6, 8)),
        (10**6, 2**16, 7, 0.5, range(0)),
        (10**6, 1000, 3, 0.5, range(4, 5)),
    ],
)
def test_a_round_is_short_after_one_that_gained_little(count, capacity, done, fall, turns):
    assert Regroupings.of(0).next_round(count, capacity, done, fall) == turns


@pytest.mark.parametrize(
    ("d", "k", "refine_passes", "most"),
    [(32, 10**5, 0, 9), (32, 10**4, 0, 7), (384, 10**5, 0, 7), (32, 10**5, 1, 17)],
)
def test_only_small_parts_of_narrow_rows_get_more_regroupings(d, k, refine_passes, most):
    assert Regroupings.of(refine_passes).suited_to(Shape(10**6, d), k, 2**16).most == most


def test_lloyds_steps_are_the_twins():
    points = np.random.default_rng(0).normal(size=(300, 19))
    items = Frame(np.zeros(19), 1.0).items(points)
    centres, twins = items[:7].copy(), points[:7]
    lloyd(items, panels_of(items), centres, 3)
    for _ in range(3):
        labels = naive.costs(points, twins).argmin(axis=1)
        twins = np.array([points[labels == way].mean(axis=0) for way in range(7)])
    assert centres[:, :-1] == pytest.approx(twins, abs=1e-5)


@settings(max_examples=60)
@given(seeds, st.integers(1, 900), st.integers(1, 20), st.integers(1, 3))
def test_the_index_finds_the_first_nearest_pick(seed, k, d, pieces):
    points = awkward(np.random.default_rng(seed), k + 200, d)
    picks, points = points[:k], points[k // 2 :]
    with closing(SpilledIndexes(None)) as indexes:
        for labels in np.array_split(np.arange(k), min(k, pieces)):
            indexes.add(BallIndex(picks[labels], labels))
        labels, squares, _ = indexes.nearest(points)
    matrix = sum((points[:, None, at] - picks[:, at]) ** 2 for at in range(d))
    assert squares.tolist() == matrix.min(axis=1).tolist()
    assert labels.tolist() == matrix.argmin(axis=1).tolist()


@settings(max_examples=40)
@given(seeds, st.integers(1, 40), st.integers(1, 20))
def test_the_quick_bound_is_never_below_the_squared_distance(seed, k, d):
    points = awkward(np.random.default_rng(seed), k + 200, d)
    least = ((points[:, None] - points[:k]) ** 2).sum(axis=2).min(axis=1)
    centres, enough = points[:k].astype(np.float64), float(np.median(least))
    bounds = upper_squares(points, centres, enough)
    assert (bounds >= least).all()
    assert (bounds <= np.maximum(least, enough) * (1 + 1e-9)).all()
    assert upper_squares(points, centres, 0.0) == pytest.approx(least, rel=1e-9, abs=0)


@settings(max_examples=15)
@given(seeds, st.sampled_from([96, 130]), st.booleans())
def test_the_index_finds_the_same_in_bytes(seed, d, plain):
    random = np.random.default_rng(seed)
    points = random.integers(3, size=(900, d)) * 0.37 if plain else awkward(random, 900, d)
    picks, points = points[:500], points[450:]
    least, labels = np.full(450, np.inf), np.zeros(450, np.int64)
    with patch("mpisub.neighbours.ball_index.search", wraps=search) as searches:
        BallIndex(picks, np.arange(500)).lower(points, least, labels)
    assert searches.call_args.args[3].step > 0 or not plain
    matrix = sum((points[:, None, at] - picks[:, at]) ** 2 for at in range(d))
    assert least.tolist() == matrix.min(axis=1).tolist()
    assert labels.tolist() == matrix.argmin(axis=1).tolist()


def test_the_index_skips_most_picks_in_few_dimensions():
    picks, points = np.split(np.random.default_rng(0).random((21_000, 3)), [20_000])
    least, labels = np.full(1000, np.inf), np.zeros(1000, np.int64)
    assert BallIndex(picks, np.arange(20_000)).lower(points, least, labels) < 0.1 * 20_000 * 1000


@settings(max_examples=40)
@given(seeds, st.integers(1, 2000), st.integers(8, 300), st.booleans())
def test_parts_fit_their_limit_and_are_few(seed, n, limit, weighted):
    random = np.random.default_rng(seed)
    points, weights = awkward(random, n, 3), random.integers(1, 1 + (limit if weighted else 1), n)
    sizes = np.bincount(cut(points.__getitem__, weights, limit, random), weights)
    assert 0 < sizes.min() <= sizes.max() <= limit
    assert weighted or (sizes[1:] + sizes[:-1] > limit).all()


@settings(max_examples=30)
@given(seeds, st.integers(1, 2000), st.integers(8, 300))
def test_a_quick_cut_makes_no_more_parts_than_its_usual_size_allows(seed, n, usual):
    random = np.random.default_rng(seed)
    points, ones = awkward(random, n, 3), np.ones(n, np.int64)
    sizes = np.bincount(cut(points.__getitem__, ones, 2 * usual, random, quick_fit(usual)))
    assert 0 < sizes.min() <= sizes.max() <= 2 * usual
    assert (sizes[1:] + sizes[:-1] > usual).all()


def test_a_cut_keeps_neighbours_together_and_routes_its_points_again():
    random = np.random.default_rng(0)
    points = random.random((5000, 2))
    tree, leaves = kmeans_tree(points.__getitem__, np.ones(5000, np.int64), 100, random)
    routed = leaves_of(tree, points)
    assert all((routed[members] == leaf).all() for leaf, members in enumerate(leaves))
    assert max(np.ptp(points[members], axis=0).max() for members in leaves if len(members)) < 0.3


@given(seeds, st.integers(1, 50), st.integers(1, 9))
def test_the_largest_of_a_stream_do_not_depend_on_its_order(seed, k, pieces):
    random = np.random.default_rng(seed)
    values, largest = random.integers(5, size=60).astype(float), Largest(k)
    for positions in np.array_split(random.permutation(60), pieces):
        largest.add(values[positions], positions)
    assert sorted(largest.kept()[1]) == sorted(np.argsort(-values, kind="stable")[:k])


@given(seeds, st.integers(1, 60))
def test_a_threshold_passes_the_largest_and_of_equal_ones_the_first(seed, k):
    random = np.random.default_rng(seed)
    values = random.choice([0.0, -0.0, 5e-324, 1.0, np.nextafter(1, 2), 1e300, np.inf], 60)
    pieces = [(values[first : first + 20], first) for first in (40, 0, 20)]
    passed = threshold(Communicator(), lambda: pieces, k).passed(values, 0)
    assert np.flatnonzero(passed).tolist() == sorted(np.argsort(-values, kind="stable")[:k])


def test_the_lagrangian_sums_are_the_twins():
    random = np.random.default_rng(0)
    matrix = naive.costs(*[random.normal(size=(50, 3))] * 2)
    neighbours, costs = matrix.argsort(axis=1)[:, :9], np.sort(matrix, axis=1)[:, :9].copy()
    multipliers, opened = costs[:, -1] * random.random(50), random.random(50) < 0.3
    lists, under = (neighbours.astype(np.uint32), costs, multipliers), multipliers[:, None] - matrix
    assert savings(*lists) == pytest.approx(under.clip(min=0).sum(axis=0))
    assert subgradient(*lists, opened).tolist() == (1 - (under > 0)[:, opened].sum(axis=1)).tolist()
