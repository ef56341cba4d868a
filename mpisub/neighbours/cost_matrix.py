"""The matrix of costs between the rows of one part."""

import threading

import numpy as np

from mpisub.kernels.local.costs import fill_costs
from mpisub.kernels.local.rounding import round_rows
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.frame import Frame, as_floats, panels_of

BYTE_WIDTHS = range(24, 2**14)  # in fewer columns bytes save nothing, and more make them coarse

_held = threading.local()  # a thread's matrix; fresh pages would cost as much as filling them


def in_whole_panels(count: int) -> int:
    return -(-count // PANEL) * PANEL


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
    rounded = rounded and points.shape[1] in BYTE_WIDTHS
    if not (rounded and fill_costs(*rows, *_in_bytes(items), curve, factor, costs)):
        fill_costs(*rows, items, panels_of(items), 0.0, curve, factor, costs)
    return costs


def _in_bytes(items: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The two sides of `byte_tile`, and the length of their step."""
    words = -(-(items.shape[1] - 1) // 4) + 1
    sides = np.zeros((2, len(items), words), np.float32)
    step = round_rows(items, items.view(np.int32), sides.view(np.int8), sides.view(np.int32))
    return sides[0], panels_of(sides[1]), step
