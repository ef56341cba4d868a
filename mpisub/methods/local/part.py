"""K-medoids in parts of some hundreds of rows, each on the matrix of its rows' costs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpisub import optimizers
from mpisub.kernels.local import costs as curves
from mpisub.kernels.local.cost_oracle import CostOracle, medoid
from mpisub.kernels.local.distances import centre_rows
from mpisub.kernels.local.fasterpam import MOST_ROWS, sweep
from mpisub.kernels.local.frame import PILOT, find_frame
from mpisub.kernels.simd.arrays import aligned
from mpisub.neighbours.cost_matrix import CostMatrices, in_whole_panels, per_row
from mpisub.neighbours.frame import as_floats
from mpisub.objectives.support.dissimilarity import Dissimilarity

_HUGE = 1e250  # the largest finite bonus, so that sums of them stay finite
_CURVES = {"distance": curves.SQUARE, "cosine": curves.COSINE, "gaussian": curves.GAUSSIAN}


class Ranking(NamedTuple):
    """For each row, at the time that greedy comes to pick it.

    In each part, greedy starts from the rows whose bonus is infinite, or else from the medoid.
    """

    gains: np.ndarray  # infinite for a row that greedy starts from
    parents: np.ndarray  # its nearest pick until then. A row that greedy starts from has itself
    first_costs: np.ndarray  # what it pays for the nearest row that greedy starts from
    calls: int  # gains evaluated


class Swapped(NamedTuple):
    nearest: np.ndarray  # each row's medoid, as an index into the medoids
    costs: np.ndarray  # what it pays for that
    falls: np.ndarray  # in each part's costs less its medoids' bonuses


class _PartMatrix(NamedTuple):
    """As the kernels take it."""

    rows: slice  # of its batch
    costs: np.ndarray
    weights: np.ndarray
    bonuses: np.ndarray
    unit: float  # what a weight of 1 times a cost of 1 stands for

    def costs_to(self, picks: np.ndarray) -> np.ndarray:
        """What each row pays for the nearest of these."""
        count = len(self.costs)
        least = self.costs[picks, :count].min(axis=0).astype(np.float64)
        return np.asarray(least * self.weights[:count] * self.unit)

    def ranking(self) -> Ranking:
        count = len(self.costs)
        eligible, gains = np.isfinite(self.bonuses[:count]), np.full(count, np.inf)
        if eligible.all():
            eligible[medoid(self.costs, self.weights, self.bonuses)] = False
        first = np.flatnonzero(~eligible).astype(np.int32)
        to_first = self.costs[first, :count]
        least, parents = per_row(to_first.min(axis=0)), first[to_first.argmin(axis=0)]
        parents[first] = first
        oracle = CostOracle(self.costs, self.weights, self.bonuses, least, parents)
        order = optimizers.solve(oracle, [0, count], count - len(first), eligible=eligible)
        gains[order.items[0]] = order.gains[0] * self.unit
        return Ranking(gains, parents + self.rows.start, self.costs_to(first), order.calls + count)


class Parts:
    """Parts that share their buffers. Part i has the rows ``bounds[i]:bounds[i + 1]``.

    A row's bonus adds to its gain. See `CostMatrices` for ``rounded``. Ranking or swapping also
    finds `to_marked`, which is what each row pays for the nearest ``marked`` row of its part.
    """

    def __init__(
        self,
        points: np.ndarray,
        bounds: np.ndarray,
        dissimilarity: Dissimilarity,
        *,
        weights: np.ndarray | None = None,
        bonuses: np.ndarray | None = None,
        marked: np.ndarray | None = None,
        rounded: bool = False,
    ) -> None:
        self._points, self._bounds, self._sizes = as_floats(points), bounds, np.diff(bounds)
        self._dissimilarity, self._rounded = dissimilarity, rounded
        self._weights, self._bonuses, self._marked = weights, bonuses, marked
        self.to_marked = np.full(len(points), np.inf)

    def _parts(self) -> Iterator[_PartMatrix]:
        """Each overwrites the one before."""
        most, d = int(self._sizes.max()), self._points.shape[1]
        assert most <= MOST_ROWS
        matrices = CostMatrices(most, d, _CURVES[self._dissimilarity.name], self._rounded)
        pilot, centre = np.empty((PILOT, d)), np.empty(d)
        items = np.empty((most, d + 1), np.float32)
        weights, no_bonuses = aligned(in_whole_panels(most)), np.zeros(most)
        for first, end in pairwise(self._bounds.tolist()):
            rows, count = slice(first, end), end - first
            points, own_items = self._points[rows], items[:count]
            scale = find_frame(points, pilot, centre)
            centre_rows(points, centre, scale, own_items)
            factor, unit = _factor_and_unit(self._dissimilarity, scale)
            costs = matrices.of(points, scale, own_items, factor)
            weights[:count], weights[count:] = 1, 0
            if self._weights is not None:
                heaviest = float(self._weights[rows].max()) or 1.0
                weights[:count], unit = self._weights[rows] / heaviest, unit * heaviest
            bonuses = no_bonuses if self._bonuses is None else _in_unit(self._bonuses[rows], unit)
            part = _PartMatrix(rows, costs, weights[: in_whole_panels(count)], bonuses, unit)
            if self._marked is not None and self._marked[rows].any():
                self.to_marked[rows] = part.costs_to(np.flatnonzero(self._marked[rows]))
            yield part

    def ranking(self) -> Ranking:
        gains, parents, first_costs, calls = zip(
            *map(_PartMatrix.ranking, self._parts()), strict=True
        )
        return Ranking(np.hstack(gains), np.hstack(parents), np.hstack(first_costs), sum(calls))

    def swap(self, medoids: np.ndarray, every_row: bool = False) -> Swapped:
        """Improve ``medoids`` in place. They stand part by part, and each part has one or more."""
        edges = np.sort(medoids).searchsorted(self._bounds)
        nearest, paid = np.empty(len(self._points), np.int64), np.empty(len(self._points))
        firsts = self._bounds[:-1].repeat(np.diff(edges))
        medoids -= firsts  # the kernel counts from its part's first row
        falls, units = [], []
        for (first, end), part in zip(pairwise(edges.tolist()), self._parts(), strict=True):
            rows, costs, weights, bonuses, unit = part
            own = medoids[first:end]
            falls.append(sweep(costs, weights, bonuses, own, every_row, nearest[rows], paid[rows]))
            units.append(unit)
        medoids += firsts
        nearest += edges[:-1].repeat(self._sizes)
        paid *= np.repeat(units, self._sizes)
        return Swapped(nearest, paid, np.multiply(falls, units))


def _factor_and_unit(dissimilarity: Dissimilarity, scale: float) -> tuple[float, float]:
    """For `fill_costs` in a frame of that scale, and what a cost of 1 then stands for."""
    square, width = scale**-2, dissimilarity.bandwidth
    if dissimilarity.name == "distance":
        return 1.0, square
    if dissimilarity.name == "cosine":
        return square / 2, 1.0
    return min(square / width / width, 1e30), 1.0


def _in_unit(bonuses: np.ndarray, unit: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.where(np.isinf(bonuses), np.inf, np.minimum(bonuses / unit, _HUGE))
