"""Each point's nearest pick, exactly.

The picks lie in balls, and the triangle inequality rules out a ball that is too far. In the other
balls, distances in bytes or in float32 rule out most picks. The few that are left are measured in
float64.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.local.distances import panel_distances, relative_error, squared_distance
from mpisub.kernels.simd.bytes import byte_tile
from mpisub.kernels.simd.horizontal import highest
from mpisub.kernels.simd.lanes import LANES, four, minimum, splat, store
from mpisub.kernels.simd.tile import HEIGHT, PANEL, panel_at_most, six, tile_values

AT_HOME, AWAY = range(2)


class Balls(NamedTuple):
    """Lengths are in the units of the float32 items, apart from those of ``picks``."""

    centres: np.ndarray  # items
    radii: np.ndarray  # float64
    norms: np.ndarray  # float64: a bound on the squared norm of a ball's centre and picks
    starts: np.ndarray  # each ball's first panel, and then the number of panels
    panels: np.ndarray
    members: np.ndarray  # the row of ``picks`` in each lane of the panels, or -1
    picks: np.ndarray  # float64 coordinates
    labels: np.ndarray  # of the picks; the lowest wins a tie
    scale: float  # from the coordinates to the items


class Searchers(NamedTuple):
    """Some points, and room for what a search notes of them."""

    points: np.ndarray  # float64 coordinates
    items: np.ndarray
    panels: np.ndarray
    least: np.ndarray  # float64: the squared distance to the nearest pick so far
    labels: np.ndarray  # of that pick
    reach: np.ndarray  # float64: the distance to it, in the items' units
    home: np.ndarray  # the ball whose centre is nearest
    to_centres: np.ndarray  # float32[balls * whole panels]
    visitors: np.ndarray  # int64[points]: those that look into a ball
    squares: np.ndarray  # float32[points * PANEL]


class InBytes(NamedTuple):
    """The points and then the picks, rounded together. A step of 0 says that there are none."""

    items: np.ndarray  # before the rounding
    left: np.ndarray  # as `byte_tile` takes its items
    panels: np.ndarray  # of the picks, in the order of the balls' panels
    step: float


@inlined
def _by_bytes(
    balls: Balls, searchers: Searchers, rounded: InBytes, visiting: int, panel: int
) -> None:
    """As `panel_distances` for the picks that may be within reach. The others get infinity."""
    halves, squares, count = tile_values(), searchers.squares, len(searchers.points)
    error = np.sqrt(searchers.points.shape[1]) + 2  # steps that rounding may add to a distance
    for j in range(visiting):
        if j % HEIGHT == 0:
            rows = six(searchers.visitors, j, visiting)
            byte_tile(rounded.left, rows, rounded.panels, panel, halves)
        for lane in range(0, PANEL, LANES):
            store(squares, j * PANEL + lane, splat(np.inf))
        point = searchers.visitors[j]
        steps = searchers.reach[point] / rounded.step + error
        lanes = panel_at_most(halves, j % HEIGHT * PANEL, steps * steps / 2)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            pick = balls.members[panel * PANEL + lane]
            if pick >= 0:
                squares[j * PANEL + lane] = squared_distance(rounded.items, point, count + pick)


@inlined
def _lower(balls: Balls, searchers: Searchers, j: int, panel: int, slack: float) -> None:
    """Let the visitor measure the picks of the panel that its float32 squares do not rule out."""
    points, least = searchers.points, searchers.least
    labels, reach = searchers.labels, searchers.reach
    point, values = searchers.visitors[j], four(searchers.squares, j * PANEL)
    lowest = minimum(minimum(values[0], values[1]), minimum(values[2], values[3]))
    bound, done = -highest(splat(0.0) - lowest), 0
    # The nearest in float32 goes first, since it is likely to rule out the rest.
    while bound <= reach[point] * reach[point] + slack:
        lanes = panel_at_most(searchers.squares, j * PANEL, bound) & ~done
        if not lanes:
            break
        done |= lanes
        while lanes:
            pick = balls.members[panel * PANEL + lowest_bit(lanes)]
            lanes &= lanes - 1
            if pick < 0:  # the spare lanes come last
                break
            square = 0.0
            for at in range(points.shape[1]):
                gap = points[point, at] - balls.picks[pick, at]
                square += gap * gap
            wins_tie = square == least[point] and balls.labels[pick] < labels[point]
            if square < least[point] or wins_tie:
                least[point], labels[point] = square, balls.labels[pick]
                reach[point] = np.sqrt(square) * balls.scale
        bound = reach[point] * reach[point] + slack


@inlined
def _find_homes(balls: Balls, each: np.ndarray, searchers: Searchers) -> None:
    panels, to_centres, home = searchers.panels, searchers.to_centres, searchers.home
    pitch, lowest = len(panels) * PANEL, searchers.squares
    for panel in range(len(panels)):
        panel_distances(balls.centres, each, panels, panel, to_centres[panel * PANEL :], pitch)
    for point in range(len(home)):
        home[point], lowest[point] = 0, np.inf
    for ball in range(len(each)):
        line = to_centres[ball * pitch :]
        for point in range(len(home)):
            home[point] = ball if line[point] < lowest[point] else home[point]
            lowest[point] = line[point] if line[point] < lowest[point] else lowest[point]


@kernel
def search(
    balls: Balls, each: np.ndarray, searchers: Searchers, rounded: InBytes, first: int, last: int
) -> int:
    """Lower the points' squared distances and set their labels. Count the pairs compared.

    It runs the stages from ``first`` to ``last``: `AT_HOME`, the points look into their nearest
    balls, and then `AWAY` into the others. ``each`` has the numbers of all balls.

    A point x visits a ball only if |x - centre| ≤ its reach + the radius. A float32 square errs by
    at most ``error`` · (|x|² + the ball's norm), and the bounds allow for that.
    """
    items, to_centres, visitors = searchers.items, searchers.to_centres, searchers.visitors
    count, d = searchers.points.shape
    pitch = len(searchers.panels) * PANEL
    error = relative_error(d)
    pairs = 0
    if first == AT_HOME:
        _find_homes(balls, each, searchers)
        pairs += count * len(each)
    for stage in range(first, last + 1):
        for ball in range(len(each)):
            visiting, slack = 0, error * balls.norms[ball] + 1e-30
            for point in range(count):
                farthest = searchers.reach[point] + balls.radii[ball]
                bound = farthest * farthest + slack - 2 * error * items[point, d]
                in_stage = (searchers.home[point] == ball) == (stage == AT_HOME)
                visitors[visiting] = point
                visiting += in_stage & (to_centres[ball * pitch + point] <= bound)
            for panel in range(balls.starts[ball], balls.starts[ball + 1]):
                if rounded.step:
                    _by_bytes(balls, searchers, rounded, visiting, panel)
                else:
                    some = visitors[:visiting]
                    panel_distances(items, some, balls.panels, panel, searchers.squares, PANEL)
                pairs += visiting * PANEL
                for j in range(visiting):
                    _lower(balls, searchers, j, panel, slack - 2 * error * items[visitors[j], d])
    return pairs
