"""K-medoids in parts of some hundreds of rows, each on the matrix of its rows' costs."""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.queue import new_queue
from mpisub.kernels.local import costs as curves
from mpisub.kernels.local.fasterpam import MOST_ROWS
from mpisub.kernels.local.frame import PILOT
from mpisub.kernels.local.parts import Buffers, Parts, rank_parts, sweep_parts
from mpisub.kernels.simd.arrays import aligned, plain
from mpisub.neighbours.cost_matrix import room_for_matrix
from mpisub.neighbours.frame import MOST_BYTE_COLUMNS, as_floats, room_for_bytes, room_for_panels
from mpisub.objectives.support.dissimilarity import Dissimilarity

_LEAST_BYTE_COLUMNS = 24  # with fewer, bytes save nothing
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


class Batch:
    """Parts that are solved in one call. Part i has the rows ``bounds[i]:bounds[i + 1]``.

    A row's bonus adds to its gain. If the rows may be ``rounded`` to bytes, a cost may be off by a
    few percent. Solving also finds `to_marked`, which is what each row pays for the nearest
    ``marked`` row of its part.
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
        count, d = points.shape
        self.to_marked = np.full(count, np.inf)
        self._parts = Parts(
            bounds=bounds,
            points=as_floats(points),
            weights=np.ones(count) if weights is None else plain(weights, np.float64),
            bonuses=np.zeros(count) if bonuses is None else plain(bonuses, np.float64),
            marked=np.zeros(count, bool) if marked is None else marked,
            to_marked=self.to_marked,
            curve=_CURVES[dissimilarity.name],
            bandwidth=float(dissimilarity.bandwidth),
            rounded=rounded and _LEAST_BYTE_COLUMNS <= d <= MOST_BYTE_COLUMNS,
        )
        self._buffers = _buffers(int(np.diff(bounds).max()), d)

    def ranking(self) -> Ranking:
        count = len(self.to_marked)
        queue = new_queue(MOST_ROWS, 1, np.empty(MOST_ROWS, bool), np.empty(0), limited=False)
        order = np.empty((1, MOST_ROWS), np.int64), np.empty((1, MOST_ROWS))
        by_row = np.empty(count), np.empty(count, np.int32), np.empty(count)
        return Ranking(*by_row, rank_parts(self._parts, self._buffers, queue, order, *by_row))

    def swap(self, medoids: np.ndarray, every_row: bool = False) -> Swapped:
        """Improve ``medoids`` in place. They stand part by part, and each part has one or more."""
        count, bounds = len(self.to_marked), self._parts.bounds
        medoid_bounds = np.sort(medoids).searchsorted(bounds)
        swapped = Swapped(np.empty(count, np.int64), np.empty(count), np.empty(len(bounds) - 1))
        sweep_parts(self._parts, self._buffers, medoids, medoid_bounds, every_row, *swapped)
        return swapped


def _buffers(count: int, d: int) -> Buffers:
    assert count <= MOST_ROWS
    items, sides = np.empty((count, d + 1), np.float32), room_for_bytes(count, d)
    return Buffers(
        pilot=np.empty((PILOT, d)),
        centre=np.empty(d),
        items=items,
        bits=items.view(np.int32),
        sides=sides,
        coordinates=sides.view(np.int8),
        words=sides.view(np.int32),
        rows=np.arange(count),
        panels=room_for_panels(count, d + 1),
        matrix=room_for_matrix(count),
        weights=aligned(MOST_ROWS, zeroed=False),
        bonuses=np.empty(count),
    )
