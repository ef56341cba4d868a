"""The cost of each row of a part to each other, and the oracle that greedy sees of them.

``costs`` is float32[m, pitch]. The pitch is m rounded up to whole panels, or more.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.local.distances import LIMIT, panel_distances, squared_distance
from mpisub.kernels.simd.elementary import exp
from mpisub.kernels.simd.horizontal import at_least, gather
from mpisub.kernels.simd.lanes import LANES, four, load, maximum, minimum, splat, sqrt, store, total
from mpisub.kernels.simd.tile import PANEL

SQUARE, COSINE, GAUSSIAN, ROOT = range(4)
"""The cost of a squared distance D, in units of ``factor``: D, min(D, 1), 1 - exp(-D) or √D."""

_CANCELLED = 2.0**-10  # a squared distance under this share of a squared norm has lost ten bits
_BLURRED = 2.0**-32  # under this share, rounding the rows to float32 has done as much harm


@inlined
def _precisely(points: np.ndarray, scale: float, items: np.ndarray, one: int, other: int) -> float:
    square = squared_distance(items, one, other)
    if square >= -2 * _BLURRED * items[one, -1] or one == other:
        return square
    square = 0.0
    for at in range(points.shape[1]):
        square += ((np.float64(points[one, at]) - points[other, at]) * scale) ** 2
    return min(square, LIMIT**2)


@allocating
def fill_costs(
    points: np.ndarray,
    scale: float,
    items: np.ndarray,
    panels: np.ndarray,
    curve: int,
    factor: float,
    costs: np.ndarray,
) -> None:
    """Compute the lower half, a panel's width at a time, and mirror it.

    ``items`` and ``panels`` both hold the ``points``, centred and multiplied by ``scale``.
    """
    count, pitch = costs.shape
    rows, flat, padded = np.arange(count), costs.reshape(-1), len(panels) * PANEL
    for first in range(0, count, PANEL):
        corner = flat[first * pitch + first :]
        panel_distances(items, rows[first:], panels, first // PANEL, corner, pitch)
        for row in range(first, count):
            doubtful = np.float32(2 * _CANCELLED) * items[row, -1]  # the term is negative
            for column in range(first, min(first + PANEL, count), LANES):
                at = row * pitch + column
                lanes = at_least(splat(0.0) - load(flat, at), doubtful)
                while lanes:
                    lane = lowest_bit(lanes)
                    lanes &= lanes - 1
                    other = min(column + lane, count - 1)
                    flat[at + lane] = _precisely(points, scale, items, row, other)
                if curve == COSINE:
                    store(flat, at, minimum(load(flat, at) * splat(factor), splat(1.0)))
                elif curve == GAUSSIAN:
                    store(flat, at, splat(1.0) - exp(load(flat, at) * splat(-factor)))
                elif curve == ROOT:
                    store(flat, at, sqrt(load(flat, at)))
        for row in range(first + PANEL, padded, LANES):
            for column in range(first, first + PANEL, LANES):
                gather(costs, rows, row, column, flat[column * pitch + row :], pitch)


@kernel
def medoid(costs: np.ndarray, bonuses: np.ndarray) -> int:
    """The first of the rows whose costs, less their bonus, have the least sum."""
    count, pitch = costs.shape
    best, least, whole = 0, np.inf, count // LANES * LANES
    for row in range(count):
        sums = splat(0.0)
        for column in range(0, whole, LANES):
            sums = sums + load(costs, row * pitch + column)
        cost = total(sums)
        for column in range(whole, count):
            cost += costs[row, column]
        if cost - bonuses[row] < least:
            best, least = row, cost - bonuses[row]
    return best


class CostOracle(NamedTuple):
    """The fall in the sum of each row's cost to its nearest pick, plus the new pick's bonus."""

    costs: np.ndarray
    bonuses: np.ndarray
    first: np.ndarray  # each row's cost at the start
    nearest: np.ndarray  # float32, in whole panels: each row's cost so far, and then zeros
    batch: int = 1

    @kernel
    def restart(self) -> None:
        for row in range(len(self.costs)):
            self.nearest[row] = self.first[row]

    @kernel
    def gains(self, items: np.ndarray, out: np.ndarray) -> None:
        costs, nearest, zero = self.costs, self.nearest, splat(0.0)
        for j in range(len(items)):
            start = items[j] * costs.shape[1]
            left = right = zero
            for at in range(0, len(nearest), PANEL):
                old, new = four(nearest, at), four(costs, start + at)
                left = left + (maximum(old[0] - new[0], zero) + maximum(old[1] - new[1], zero))
                right = right + (maximum(old[2] - new[2], zero) + maximum(old[3] - new[3], zero))
            out[j] = total(left + right) + self.bonuses[items[j]]

    @kernel
    def take(self, item: int) -> None:
        costs, nearest = self.costs, self.nearest
        for at in range(0, len(nearest), LANES):
            store(nearest, at, minimum(load(costs, item * costs.shape[1] + at), load(nearest, at)))
