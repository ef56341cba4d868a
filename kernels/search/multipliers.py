"""The Lagrange multipliers λ that bound f(S) = Σ_w max_{i∈S} b_iw, one for each point w."""

import numpy as np

from mpisub.kernels.jit import allocating, kernel
from mpisub.kernels.search.benefits import Entries


@allocating
def by_point(pool: Entries, points: int) -> Entries:
    """The transpose, with each point's highest benefit first."""
    starts = np.zeros(points + 1, np.int64)
    for point in pool.columns:
        starts[point + 1] += 1
    for point in range(points):
        starts[point + 1] += starts[point]
    free = starts.copy()
    items, values = np.empty(len(pool.columns), np.uint32), np.empty(len(pool.columns))
    for item in range(len(pool.starts) - 1):
        for at in range(pool.starts[item], pool.starts[item + 1]):
            point = pool.columns[at]
            items[free[point]], values[free[point]] = item, pool.values[at]
            free[point] += 1
    for point in range(points):
        for at in range(starts[point] + 1, starts[point + 1]):
            item, value, to = items[at], values[at], at
            while to > starts[point] and values[to - 1] < value:
                items[to], values[to] = items[to - 1], values[to - 1]
                to -= 1
            items[to], values[to] = item, value
    return Entries(starts, items, values)


@kernel
def balance(
    offers: Entries,
    weights: np.ndarray,
    centre: np.ndarray,
    reach: np.ndarray,
    floor: np.ndarray,
    thresholds: np.ndarray,
    scores: np.ndarray,
) -> float:
    """Give each point the λ ≥ floor of least λ + Σ_i x_i (b_i − λ)⁺ + (λ − centre)² / (2 reach).

    ``offers`` is by point and x is ``weights``. Add each item's Σ_w (b_iw − λ_w)⁺ to ``scores``,
    and return the sum of the other two terms, with λ measured from the centre.
    """
    total = 0.0
    for point in range(len(thresholds)):
        first, end = np.uint64(offers.starts[point]), np.uint64(offers.starts[point + 1])
        threshold, at = centre[point] - reach[point], first
        while at < end and offers.values[at] > threshold:
            raised = threshold + reach[point] * weights[offers.columns[at]]
            threshold = min(raised, offers.values[at])
            at += np.uint64(1)
        threshold = max(threshold, floor[point])
        thresholds[point] = threshold
        for offer in range(first, at):
            scores[offers.columns[offer]] += max(offers.values[offer] - threshold, 0.0)
        moved = threshold - centre[point]
        if moved:
            total += moved + moved * moved / (2 * reach[point])
    return total
