"""K-medoids in one part of some hundreds of rows, on the matrix of their costs."""

from typing import NamedTuple

import numpy as np

from mpisub import optimizers
from mpisub.kernels.local import costs as curves
from mpisub.kernels.local.cost_oracle import CostOracle, medoid
from mpisub.kernels.local.fasterpam import MOST_ROWS, sweep
from mpisub.neighbours.cost_matrix import cost_matrix, per_row
from mpisub.neighbours.frame import Frame
from mpisub.objectives.support.dissimilarity import Dissimilarity

_HUGE = 1e250  # the largest finite bonus, so that sums of them stay finite


class Ranking(NamedTuple):
    """For each row, at the time that greedy comes to pick it."""

    gains: np.ndarray
    parents: np.ndarray  # its nearest pick until then. A row that greedy starts from has itself
    calls: int  # gains evaluated


class Swapped(NamedTuple):
    nearest: np.ndarray  # each row's medoid, as an index into the medoids
    costs: np.ndarray  # what it pays for that
    fall: float  # in the costs less the medoids' bonuses


class Part:
    """A thread may use only the part that it made last. See `cost_matrix` for ``rounded``."""

    def __init__(
        self,
        points: np.ndarray,
        dissimilarity: Dissimilarity,
        weights: np.ndarray | None = None,
        rounded: bool = False,
    ) -> None:
        assert len(points) <= MOST_ROWS
        frame = Frame.of(points)
        square, width = frame.scale**-2, dissimilarity.bandwidth
        curve, factor, unit = {
            "distance": (curves.SQUARE, 1.0, square),
            "cosine": (curves.COSINE, square / 2, 1.0),
            "gaussian": (curves.GAUSSIAN, min(square / width / width, 1e30), 1.0),
        }[dissimilarity.name]
        self._costs = cost_matrix(points, frame, frame.items(points), curve, factor, rounded)
        heaviest = 1.0 if weights is None else float(weights.max()) or 1.0
        self._weights = per_row(np.ones(len(points)) if weights is None else weights / heaviest)
        self._unit = unit * heaviest  # what a weight of 1 times a cost of 1 stands for

    def _in_units(self, bonuses: np.ndarray | None) -> np.ndarray:
        if bonuses is None:
            return np.zeros(len(self._costs))
        with np.errstate(over="ignore"):
            return np.where(np.isinf(bonuses), np.inf, np.minimum(bonuses / self._unit, _HUGE))

    def costs_to(self, picks: np.ndarray) -> np.ndarray:
        """What each row pays for the nearest of these."""
        count = len(self._costs)
        least = self._costs[picks, :count].min(axis=0).astype(np.float64)
        return np.asarray(least * self._weights[:count] * self._unit)

    def ranking(self, bonuses: np.ndarray | None = None) -> Ranking:
        """A row's bonus adds to its gain.

        Greedy starts from the rows whose bonus is infinite, or else from the medoid. Their gains
        are infinite.
        """
        count, bonuses = len(self._costs), self._in_units(bonuses)
        eligible, gains = np.isfinite(bonuses), np.full(count, np.inf)
        if eligible.all():
            eligible[medoid(self._costs, self._weights, bonuses)] = False
        first = np.flatnonzero(~eligible).astype(np.int32)
        to_first = self._costs[first, :count]
        least, parents = per_row(to_first.min(axis=0)), first[to_first.argmin(axis=0)]
        parents[first] = first
        oracle = CostOracle(self._costs, self._weights, bonuses, least, parents)
        order = optimizers.solve(oracle, [0, count], count - len(first), eligible=eligible)
        gains[order.items[0]] = order.gains[0] * self._unit
        return Ranking(gains, parents, order.calls + count)

    def swap(
        self, medoids: np.ndarray, bonuses: np.ndarray | None = None, every_row: bool = False
    ) -> Swapped:
        """Improve ``medoids`` in place."""
        nearest, paid = np.empty(len(self._costs), np.int64), np.empty(len(self._costs))
        bonuses = self._in_units(bonuses)
        fall = sweep(self._costs, self._weights, bonuses, medoids, every_row, nearest, paid)
        return Swapped(nearest, paid * self._unit, fall * self._unit)
