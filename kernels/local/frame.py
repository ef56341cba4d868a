"""An origin and a unit for some points. Medians keep an outlier from moving either."""

import numpy as np

from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.stack import on_stack

PILOT = 15  # points that fix a frame

_MOST_SCALE = 2.0**500
_pilot_doubles = on_stack(np.float64, PILOT)


@inlined
def _set_to_medians(points: np.ndarray, step: int, pilot: np.ndarray, centre: np.ndarray) -> None:
    """Of the columns of ``points[::step]``."""
    count, d = -(-len(points) // step), len(centre)
    for row in range(count):
        for at in range(d):
            pilot[row, at] = points[row * step, at]
    for sweep in range(count):  # odd-even transposition sort, of all columns at once
        for row in range(sweep % 2, count - 1, 2):
            upper, lower = pilot[row], pilot[row + 1]
            for at in range(d):
                one, other = upper[at], lower[at]
                upper[at] = one if one < other else other
                lower[at] = other if one < other else one
    for at in range(d):
        centre[at] = pilot[count // 2, at]


@inlined
def _median_offset(points: np.ndarray, step: int, centre: np.ndarray) -> float:
    """Of the first few of ``points[::step]`` that are off the centre, or 0 if none is.

    A point's offset is its largest gap in any column.
    """
    offsets, count = _pilot_doubles(), 0
    for row in range(0, len(points), step):
        largest = 0.0
        for at in range(len(centre)):
            gap = abs(points[row, at] - centre[at])
            largest = gap if gap > largest else largest
        if largest:
            place = count  # insertion sort
            while place and offsets[place - 1] > largest:
                offsets[place] = offsets[place - 1]
                place -= 1
            offsets[place] = largest
            count += 1
            if count == PILOT:
                break
    return offsets[count // 2] if count else 0.0


@kernel
def find_frame(points: np.ndarray, pilot: np.ndarray, centre: np.ndarray) -> float:
    """Set the ``centre``, and return the power of two that brings a usual offset into [1/2, 1).

    ``pilot`` is room for `PILOT` points in float64.
    """
    step = -(-len(points) // PILOT)
    _set_to_medians(points, step, pilot, centre)
    for stride in (step, 1):  # the pilot may be all copies of one point
        size = _median_offset(points, stride, centre)
        if size:
            break
    size, scale = size or 1.0, 1.0
    while size * scale >= 1 and scale > 1 / _MOST_SCALE:
        scale /= 2
    while size * scale < 0.5 and scale < _MOST_SCALE:
        scale *= 2
    return scale
