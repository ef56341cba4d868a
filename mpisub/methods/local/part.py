"""K-medoids in one part of about a thousand rows, on the matrix of their costs."""

import numpy as np

from mpisub import optimizers
from mpisub.kernels.local import costs as kernels
from mpisub.kernels.local.fasterpam import sweep
from mpisub.kernels.simd.arrays import aligned
from mpisub.neighbours.cost_matrix import cost_matrix, in_whole_panels
from mpisub.neighbours.frame import Frame
from mpisub.objectives.support.dissimilarity import Dissimilarity

_SWAMPED = 1e8  # costs so far above a part's loss, as of far clusters, round its swaps' gains away
_HUGE = 1e250  # the largest finite bonus, so that sums of them stay finite


class Part:
    """A thread may use only the part that it made last."""

    def __init__(
        self, points: np.ndarray, dissimilarity: Dissimilarity, weights: np.ndarray | None = None
    ) -> None:
        frame = Frame.of(points)
        items, square = frame.items(points), frame.scale**-2
        width = dissimilarity.bandwidth
        # What a cost of 1 in the matrix stands for, and a cost above all that it holds.
        curve, factor, self._unit, self._above_all = {
            "distance": (kernels.SQUARE, 1.0, square, 1 - 9 * float(items[:, -1].min())),
            "cosine": (kernels.COSINE, square / 2, 1.0, 2.0),
            "gaussian": (kernels.GAUSSIAN, min(square / width / width, 1e30), 1.0, 2.0),
        }[dissimilarity.name]
        self._costs = cost_matrix(points, frame, items, curve, factor)
        self._symmetric = weights is None
        if weights is not None:
            heaviest = float(weights.max()) or 1.0
            self._costs[:, : len(items)] *= (weights / heaviest).astype(np.float32)
            self._unit *= heaviest

    def _in_units(self, bonuses: np.ndarray | None) -> np.ndarray:
        if bonuses is None:
            return np.zeros(len(self._costs))
        with np.errstate(over="ignore"):
            return np.where(np.isinf(bonuses), np.inf, np.minimum(bonuses / self._unit, _HUGE))

    def _least(self, picks: np.ndarray) -> np.ndarray:
        return np.asarray(self._costs[picks, : len(self._costs)].min(axis=0))

    def costs_to(self, picks: np.ndarray) -> np.ndarray:
        """Each row's, to the nearest of these."""
        return self._least(picks).astype(np.float64) * self._unit

    def greedy_gains(self, bonuses: np.ndarray | None = None) -> tuple[np.ndarray, int]:
        """Each row's gain when greedy comes to pick it, and the number of gains evaluated.

        A row's bonus adds to its gain. Greedy starts from the rows whose bonus is infinite, or
        else from the medoid. Their gains are infinite.
        """
        count, bonuses = len(self._costs), self._in_units(bonuses)
        eligible, gains = np.isfinite(bonuses), np.full(count, np.inf)
        if eligible.all():
            eligible[kernels.medoid(self._costs, bonuses)] = False
        first = self._least(np.flatnonzero(~eligible))
        oracle = kernels.CostOracle(self._costs, bonuses, first, aligned(in_whole_panels(count)))
        order = optimizers.solve(oracle, [0, count], int(eligible.sum()), eligible=eligible)
        gains[order.items[0]] = order.gains[0] * self._unit
        return gains, order.calls + count

    def swap(
        self, medoids: np.ndarray, bonuses: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Improve ``medoids`` in place. Return each row's nearest, as an index, and its cost."""
        before, bonuses = medoids.copy(), self._in_units(bonuses)
        nearest, costs = sweep(self._costs, bonuses, medoids, self._above_all, self._symmetric)
        if 0 < _SWAMPED * float(costs.sum()) < self._above_all:
            # No good swap makes one row pay more than all do now, so higher costs may be cut off.
            medoids[:] = before
            total = float(self._least(before).sum()) + bonuses[np.isfinite(bonuses)].sum()
            cap = min(self._above_all, 2 * total) or self._above_all
            nearest, costs = sweep(self._costs, bonuses, medoids, cap, self._symmetric)
        return nearest, costs.astype(np.float64) * self._unit


def compile_for(point: np.ndarray, dissimilarity: Dissimilarity) -> None:
    """Run each kernel of a part once, on coordinates of this kind."""
    part = Part(point.repeat(2, axis=0), dissimilarity)
    part.greedy_gains()
    part.swap(np.zeros(1, np.int64))
