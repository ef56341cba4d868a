"""For each row, the first of some others that lies within a radius.

Products of a few 16-bit coordinates rule out nearly all pairs: one whose value in `int16_tile` is
negative lies beyond the radius. The other pairs are measured in float64, on all coordinates.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.simd.horizontal import at_least
from mpisub.kernels.simd.int16 import int16_tile
from mpisub.kernels.simd.lanes import four, maximum, splat
from mpisub.kernels.simd.tile import HEIGHT, PANEL, panel_at_least, six, tile_values

RUN = 16 * HEIGHT  # rows that meet a panel while it is in the fastest cache


class Radius(NamedTuple):
    scale: float  # of the coordinates, so that squares neither overflow nor vanish
    square: float  # in that scale


class Queries(NamedTuple):
    """Rows that look for an earlier one. Each has a turn, which says how early it is."""

    items: np.ndarray  # as `int16_tile` takes them
    coordinates: np.ndarray
    turns: np.ndarray  # of the first row that is known to be within the radius, or else its own
    squares: np.ndarray  # the squared distance to that one


class Targets(NamedTuple):
    panels: np.ndarray
    members: np.ndarray  # the row of ``coordinates`` in each lane
    coordinates: np.ndarray
    turns: np.ndarray  # by lane


@inlined
def _square(one: np.ndarray, other: np.ndarray, radius: Radius) -> float:
    """|scale · (one - other)|², or infinity as soon as it is seen to be beyond the radius."""
    scale, whole = radius.scale, len(one) // 4 * 4
    a = b = c = d = 0.0
    for at in range(0, whole, 4):
        a += ((np.float64(one[at]) - other[at]) * scale) ** 2
        b += ((np.float64(one[at + 1]) - other[at + 1]) * scale) ** 2
        c += ((np.float64(one[at + 2]) - other[at + 2]) * scale) ** 2
        d += ((np.float64(one[at + 3]) - other[at + 3]) * scale) ** 2
        if at % 32 == 28 and (a + b) + (c + d) > radius.square:
            return np.inf
    for at in range(whole, len(one)):
        a += ((np.float64(one[at]) - other[at]) * scale) ** 2
    return (a + b) + (c + d)


@kernel
def _measure(
    radius: Radius, queries: Queries, row: int, targets: Targets, panel: int, lanes: int
) -> int:
    """Of the pairs that these lanes mark, measure those that could matter, and count them."""
    measured = 0
    while lanes:
        lane = panel * PANEL + lowest_bit(lanes)
        lanes &= lanes - 1
        if lane < len(targets.turns) and targets.turns[lane] < queries.turns[row]:
            other = targets.coordinates[targets.members[lane]]
            square = _square(queries.coordinates[row], other, radius)
            measured += 1
            if square <= radius.square:
                queries.turns[row], queries.squares[row] = targets.turns[lane], square
    return measured


@kernel
def look_among(
    radius: Radius, queries: Queries, rows: np.ndarray, windows: np.ndarray, targets: Targets
) -> int:
    """Each `RUN` of the ``rows`` has a window: the panels from one number up to another.

    Return the number of pairs that were measured.
    """
    values, measured = tile_values(), 0
    for run in range(len(windows)):
        stop = min((run + 1) * RUN, len(rows))
        for panel in range(windows[run, 0], windows[run, 1]):
            for at in range(run * RUN, stop, HEIGHT):
                int16_tile(queries.items, six(rows, at, stop), targets.panels, panel, values)
                best = splat(-np.inf)
                for line in range(HEIGHT):
                    a, b, c, d = four(values, line * PANEL)
                    best = maximum(best, maximum(maximum(a, b), maximum(c, d)))
                if at_least(best, np.float32(0)):
                    for line in range(min(HEIGHT, stop - at)):
                        lanes = panel_at_least(values, line * PANEL, 0.0)
                        if lanes:
                            row = rows[at + line]
                            measured += _measure(radius, queries, row, targets, panel, lanes)
    return measured


@allocating
def keep_in_order(radius: Radius, queries: Queries, same: Targets) -> None:
    """``same`` lists some of the queries, by rising turn. Each looks among those that were kept."""
    values, rows = tile_values(), same.members
    kept = np.zeros(len(same.panels), np.int64)
    passed = np.empty((HEIGHT, len(same.panels)), np.int64)
    for at in range(0, len(rows), HEIGHT):
        lines = min(HEIGHT, len(rows) - at)
        panels = (at + lines - 1) // PANEL + 1
        for panel in range(panels):
            int16_tile(queries.items, six(rows, at, len(rows)), same.panels, panel, values)
            for line in range(lines):
                passed[line, panel] = panel_at_least(values, line * PANEL, 0.0)
        for lane in range(at, at + lines):
            for panel in range(panels):
                lanes = passed[lane - at, panel] & kept[panel]
                if lanes:
                    _measure(radius, queries, rows[lane], same, panel, lanes)
            if queries.turns[rows[lane]] == same.turns[lane]:
                kept[lane // PANEL] |= 1 << lane % PANEL
