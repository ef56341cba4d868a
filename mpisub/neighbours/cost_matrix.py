"""The matrix of costs between the rows of one part."""

import threading

import numpy as np

from mpisub.kernels.local.costs import fill_costs
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.frame import Frame, as_floats, panels_of

_held = threading.local()  # a thread's matrix; fresh pages would cost as much as filling them


def in_whole_panels(count: int) -> int:
    return -(-count // PANEL) * PANEL


def cost_matrix(
    points: np.ndarray, frame: Frame, items: np.ndarray, curve: int, factor: float = 1.0
) -> np.ndarray:
    """See `fill_costs`. A thread may use only the matrix that it made last."""
    padded = in_whole_panels(len(items))
    pitch = padded + LANES  # a power of two would make the columns collide in the cache
    if len(getattr(_held, "matrix", ())) < len(items) * pitch:
        _held.matrix = None
        _held.matrix = aligned(padded * pitch, zeroed=False)
    costs: np.ndarray = _held.matrix[: len(items) * pitch].reshape(-1, pitch)
    fill_costs(as_floats(points), frame.scale, items, panels_of(items), curve, factor, costs)
    return costs
