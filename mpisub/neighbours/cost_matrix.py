"""The matrix of costs between the rows of one part."""

import threading

import numpy as np

from mpisub.kernels.local.costs import fill_costs
from mpisub.kernels.local.rounding import round_rows
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.frame import MOST_BYTE_COLUMNS, panels_of, room_for_bytes, room_for_panels

_LEAST_BYTE_COLUMNS = 24  # with fewer, bytes save nothing

_held = threading.local()  # a thread's matrix; fresh pages would cost as much as filling them


def in_whole_panels(count: int) -> int:
    return -(-count // PANEL) * PANEL


def per_row(values: np.ndarray, rest: float = 0.0) -> np.ndarray:
    """As the kernels take them: float32 in whole panels, filled up with ``rest``."""
    vector = aligned(in_whole_panels(len(values)))
    vector[: len(values)], vector[len(values) :] = values, rest
    return vector


class CostMatrices:
    """For parts of up to ``most`` rows. A thread may use only the matrix that it made last.

    If the rows may be ``rounded`` to bytes, a cost may be off by a few percent.
    """

    def __init__(self, most: int, d: int, curve: int, rounded: bool = False) -> None:
        self._curve = curve
        self._rounded = rounded and _LEAST_BYTE_COLUMNS <= d <= MOST_BYTE_COLUMNS
        self._rows, self._panels = np.arange(most), room_for_panels(most, d + 1)
        sides = room_for_bytes(most * self._rounded, d)
        self._left, self._right = sides
        self._views = sides.view(np.int8), sides.view(np.int32)
        size = in_whole_panels(most) * _pitch(most)
        if len(getattr(_held, "matrix", ())) < size:
            _held.matrix = None
            _held.matrix = aligned(size, zeroed=False)

    def of(
        self, points: np.ndarray, scale: float, items: np.ndarray, factor: float = 1.0
    ) -> np.ndarray:
        """See `fill_costs`. The points are `as_floats`."""
        count, pitch = len(items), _pitch(len(items))
        costs: np.ndarray = _held.matrix[: count * pitch].reshape(count, pitch)

        def fill(left: np.ndarray, right: np.ndarray, step: float) -> bool:
            panels = panels_of(right, self._rows[:count], self._panels)
            return fill_costs(points, scale, items, left, panels, step, self._curve, factor, costs)

        if self._rounded:
            step = round_rows(items, items.view(np.int32), *self._views)
            if fill(self._left, self._right, step):
                return costs
        fill(items, items, 0.0)
        return costs


def _pitch(count: int) -> int:
    """A power of two would make the columns collide in the cache."""
    return in_whole_panels(count) + LANES
