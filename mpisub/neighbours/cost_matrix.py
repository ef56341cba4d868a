"""The matrix of costs between the rows of one part."""

import threading

import numpy as np

from mpisub.kernels.local.costs import fill_costs, in_whole_panels, pitch_for
from mpisub.kernels.simd.arrays import aligned
from mpisub.neighbours.frame import Frame, as_floats, panels_of

_held = threading.local()  # a thread's matrix; fresh pages would cost as much as filling them


def per_row(values: np.ndarray, rest: float = 0.0) -> np.ndarray:
    """As the kernels take them: float32 in whole panels, filled up with ``rest``."""
    vector = aligned(in_whole_panels(len(values)))
    vector[: len(values)], vector[len(values) :] = values, rest
    return vector


def room_for_matrix(count: int) -> np.ndarray:
    """Flat, for that many rows or fewer. All matrices of a thread share it."""
    size = in_whole_panels(count) * pitch_for(count)
    if len(getattr(_held, "matrix", ())) < size:
        _held.matrix = None
        _held.matrix = aligned(size, zeroed=False)
    return np.asarray(_held.matrix)


def cost_matrix(points: np.ndarray, frame: Frame, items: np.ndarray, curve: int) -> np.ndarray:
    """See `fill_costs`. A thread may use only the matrix that it made last."""
    count, pitch = len(items), pitch_for(len(items))
    costs = room_for_matrix(count)[: count * pitch].reshape(count, pitch)
    fill_costs(
        as_floats(points), frame.scale, items, items, panels_of(items), 0.0, curve, 1.0, costs
    )
    return costs
