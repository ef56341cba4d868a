"""The matrix of costs between the rows of one part."""

import threading

import numpy as np

from mpisub.kernels.local.costs import fill_costs
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.frame import MOST_BYTE_COLUMNS, Frame, as_floats, in_bytes, panels_of

_LEAST_BYTE_COLUMNS = 24  # with fewer, bytes save nothing

_held = threading.local()  # a thread's matrix; fresh pages would cost as much as filling them


def in_whole_panels(count: int) -> int:
    return -(-count // PANEL) * PANEL


def per_row(values: np.ndarray, rest: float = 0.0) -> np.ndarray:
    """As the kernels take them: float32 in whole panels, filled up with ``rest``."""
    vector = aligned(in_whole_panels(len(values)))
    vector[: len(values)], vector[len(values) :] = values, rest
    return vector


def cost_matrix(
    points: np.ndarray,
    frame: Frame,
    items: np.ndarray,
    curve: int,
    factor: float = 1.0,
    rounded: bool = False,
) -> np.ndarray:
    """See `fill_costs`. A thread may use only the matrix that it made last.

    If the rows may be ``rounded`` to bytes, a cost may be off by a few percent.
    """
    padded, rows = in_whole_panels(len(items)), (as_floats(points), frame.scale, items)
    pitch = padded + LANES  # a power of two would make the columns collide in the cache
    if len(getattr(_held, "matrix", ())) < padded * pitch:
        _held.matrix = None
        _held.matrix = aligned(padded * pitch, zeroed=False)
    costs: np.ndarray = _held.matrix[: len(items) * pitch].reshape(-1, pitch)
    if rounded and _LEAST_BYTE_COLUMNS <= points.shape[1] <= MOST_BYTE_COLUMNS:
        left, right, step = in_bytes(items)
        if fill_costs(*rows, left, panels_of(right), step, curve, factor, costs):
            return costs
    fill_costs(*rows, items, panels_of(items), 0.0, curve, factor, costs)
    return costs
