"""K-medoids in one part of about a thousand rows, on the matrix of their costs."""

import threading

import numpy as np

from mpisub import optimizers
from mpisub.kernels.local import costs as kernels
from mpisub.kernels.local.fasterpam import sweep
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.frame import Frame, as_floats, panels_of
from mpisub.objectives.support.dissimilarity import Dissimilarity

_SWAMPED = 1e8  # costs so far above a part's loss, as of far clusters, round its swaps' gains away

_held = threading.local()  # a thread's matrix; fresh pages would cost as much as filling them


class Part:
    """A thread may use only the part that it made last."""

    def __init__(
        self, points: np.ndarray, dissimilarity: Dissimilarity, weights: np.ndarray | None = None
    ) -> None:
        points, frame = as_floats(points), Frame.of(points)
        items, square = frame.items(points), frame.scale**-2
        self._padded = -(-len(items) // PANEL) * PANEL
        pitch = self._padded + LANES  # a power of two would make the columns collide in the cache
        if len(getattr(_held, "matrix", ())) < len(items) * pitch:
            _held.matrix = None
            _held.matrix = aligned(self._padded * pitch, zeroed=False)
        self._costs = _held.matrix[: len(items) * pitch].reshape(-1, pitch)
        width = dissimilarity.bandwidth
        # What a cost of 1 in the matrix stands for, and a cost above all that it holds.
        curve, factor, self._unit, self._above_all = {
            "distance": (kernels.SQUARE, 1.0, square, 1 - 9 * float(items[:, -1].min())),
            "cosine": (kernels.COSINE, square / 2, 1.0, 2.0),
            "gaussian": (kernels.GAUSSIAN, min(square / width / width, 1e30), 1.0, 2.0),
        }[dissimilarity.name]
        kernels.fill_costs(points, frame.scale, items, panels_of(items), curve, factor, self._costs)
        self._symmetric = weights is None
        if weights is not None:
            heaviest = float(weights.max()) or 1.0
            self._costs[:, : len(items)] *= (weights / heaviest).astype(np.float32)
            self._unit *= heaviest

    def greedy_gains(self) -> tuple[np.ndarray, int]:
        """Each row's gain when greedy comes to pick it, and the number of gains evaluated.

        The first pick is the medoid, and its gain is infinite.
        """
        count, first = len(self._costs), kernels.medoid(self._costs)
        oracle = kernels.CostOracle(self._costs, first, aligned(self._padded))
        eligible = np.arange(count) != first
        order = optimizers.solve(oracle, [0, count], count - 1, eligible=eligible)
        gains = np.full(count, np.inf)
        gains[order.items[0]] = order.gains[0] * self._unit
        return gains, order.calls + count

    def swap(self, medoids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Improve ``medoids`` in place. Return each row's nearest, as an index, and its cost."""
        before = medoids.copy()
        nearest, costs = sweep(self._costs, medoids, self._above_all, self._symmetric)
        if 0 < _SWAMPED * float(costs.sum()) < self._above_all:
            # No good swap makes one row pay more than all do now, so higher costs may be cut off.
            medoids[:] = before
            total = float(self._costs[before, : len(costs)].min(axis=0).sum())
            cap = min(self._above_all, 2 * total) or self._above_all
            nearest, costs = sweep(self._costs, medoids, cap, self._symmetric)
        return nearest, costs.astype(np.float64) * self._unit


def compile_for(point: np.ndarray, dissimilarity: Dissimilarity) -> None:
    """Run each kernel of a part once, on coordinates of this kind."""
    part = Part(point.repeat(2, axis=0), dissimilarity)
    part.greedy_gains()
    part.swap(np.zeros(1, np.int64))
