"""The cost of each row of a part to each other.

``costs`` is float32[m, pitch]. The pitch is m rounded up to whole panels, or more, and the memory
has room for whole panels of rows too. Values beyond the m columns, up to the end of their panel,
are finite and mean nothing.
"""

from typing import Any

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.local.distances import LIMIT, squared_distance
from mpisub.kernels.simd.bytes import byte_tile
from mpisub.kernels.simd.elementary import exp
from mpisub.kernels.simd.horizontal import mirror
from mpisub.kernels.simd.lanes import LANES, any_positive, load, minimum, splat, sqrt, store
from mpisub.kernels.simd.tile import HEIGHT, PANEL, panel_at_least, six_from, tile, tile_values

SQUARE, COSINE, GAUSSIAN, ROOT = range(4)
"""The cost of a squared distance D, in units of ``factor``: D, min(D, 1), 1 - exp(-D) or √D."""

_CANCELLED = 2.0**-10  # a squared distance under this share of a squared norm has lost ten bits
_BLURRED = 2.0**-32  # under this share, rounding the rows to float32 has done as much harm
_FEWEST_STEPS = 512  # squared, and one more for each column. There, bytes usually err by 4%
_MOST_MEASURED_AGAIN = 0.04  # of the pairs, for bytes to be faster than floats
_BAND = 48  # rows: a whole number of tiles, and of the squares that are mirrored


@inlined
def _precisely(points: np.ndarray, scale: float, items: np.ndarray, one: int, other: int) -> float:
    """The squared distance of a near pair, from its differences."""
    if one == other or other >= len(items):
        return 0.0
    square = squared_distance(items, one, other)
    if square >= -2 * _BLURRED * items[one, -1]:
        return square
    square = 0.0
    for at in range(points.shape[1]):
        square += ((np.float64(points[one, at]) - points[other, at]) * scale) ** 2
    return min(square, LIMIT**2)


@inlined
def _store_squares(halves: np.ndarray, line: int, unit: Any, costs: np.ndarray, at: int) -> Any:
    """Of one line of a tile. Returns the least in each lane."""
    least = splat(np.inf)
    for lane in range(0, PANEL, LANES):
        squares = load(halves, line * PANEL + lane) * unit
        store(costs, at + lane, squares)
        least = minimum(squares, least)
    return least


@inlined
def _curved(squares: Any, curve: int, factor: float) -> Any:
    if curve == COSINE:
        return minimum(squares * splat(factor), splat(1.0))
    if curve == GAUSSIAN:
        return splat(1.0) - exp(squares * splat(-factor))
    return sqrt(squares)


@kernel
def fill_costs(
    points: np.ndarray,
    scale: float,
    items: np.ndarray,
    left: np.ndarray,
    panels: np.ndarray,
    step: float,
    curve: int,
    factor: float,
    costs: np.ndarray,
) -> bool:
    """Set ``costs[i, j]`` to the ``curve`` of |scale · (points[i] - points[j])|².

    It computes the lower half, a band of rows at a time, and mirrors it.

    ``items`` holds the ``points``, centred and multiplied by ``scale``. So do ``left`` and
    ``panels``, the two sides of a tile: in floats if ``step`` is 0, and else in bytes that count
    such steps. Pairs that are too near for their precision are measured again. If bytes leave so
    many that floats would be faster, it gives up and returns False.
    """
    count, pitch = costs.shape
    halves, padded, d = tile_values(), len(panels) * PANEL, points.shape[1]
    unit = splat(2 * step * step if step else -2.0)
    too_near_in_bytes = np.float32((_FEWEST_STEPS + d) * step * step)
    allowed = float(count)  # pairs that may still be measured again; the diagonal always is
    for top in range(0, padded, _BAND):
        bottom = min(top + _BAND, padded)
        for first in range(0, bottom, PANEL):
            for row in range(top, min(bottom, count)):
                line, start = (row - top) % HEIGHT, row * pitch + first
                if line == 0:
                    if step:
                        byte_tile(left, six_from(row, count), panels, first // PANEL, halves)
                    else:
                        tile(left, six_from(row, count), panels, first // PANEL, None, halves)
                least = _store_squares(halves, line, unit, costs, start)
                term = items[np.uint64(row), d]
                too_near = too_near_in_bytes if step else np.float32(-2 * _CANCELLED) * term
                lanes = 0
                if any_positive(splat(too_near) - least):
                    lanes = ~panel_at_least(costs, start, too_near)
                while lanes:
                    other = first + lowest_bit(lanes)
                    lanes &= lanes - 1
                    costs[row, other] = _precisely(points, scale, items, row, other)
                    allowed -= other < count
                if curve != SQUARE:
                    for at in range(start, start + PANEL, LANES):
                        store(costs, at, _curved(load(costs, at), curve, factor))
            for row in range(max(top, count), bottom):  # these are mirrored into the spare columns
                for lane in range(0, PANEL, LANES):
                    store(costs, row * pitch + first + lane, splat(0.0))
            for column in range(first, min(first + PANEL, top), 4):
                for row in range(top, bottom, LANES):
                    mirror(costs, row, column)
            allowed += _MOST_MEASURED_AGAIN * _BAND * PANEL
            if step and allowed < 0:
                return False
    return True
