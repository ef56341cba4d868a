"""Each point's nearest pick, exactly.

The picks lie in balls, and the triangle inequality rules out a ball that is too far. In the other
balls, float32 distances rule out most picks. The few that are left are measured in float64.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.local.distances import panel_distances
from mpisub.kernels.simd.horizontal import at_least, highest
from mpisub.kernels.simd.lanes import LANES, four, load, minimum, splat
from mpisub.kernels.simd.tile import PANEL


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


@inlined
def _lanes_under(squares: np.ndarray, at: int, bound: float) -> int:
    lanes = 0
    for lane in range(0, PANEL, LANES):
        lanes |= at_least(splat(0.0) - load(squares, at + lane), np.float32(-bound)) << lane
    return lanes


class Searchers(NamedTuple):
    """Some points, and room for what a search notes of them."""

    points: np.ndarray  # float64 coordinates
    items: np.ndarray
    panels: np.ndarray
    home: np.ndarray  # the ball whose centre is nearest
    reach: np.ndarray  # float64: the distance to the nearest pick so far, in the items' units
    to_centres: np.ndarray  # float32[balls * whole panels]
    visitors: np.ndarray  # int64[points]: those that look into a ball
    squares: np.ndarray  # float32[points * PANEL]


@kernel
def search(
    balls: Balls, each: np.ndarray, searchers: Searchers, least: np.ndarray, labels: np.ndarray
) -> int:
    """Lower each point's ``least`` squared distance, and set its label. Count the pairs compared.

    ``each`` has the numbers of all balls.
    """
    points, items, panels, home, reach, to_centres, visitors, squares = searchers
    count, pitch, d = len(points), len(panels) * PANEL, points.shape[1]
    slip = (3 * d + 32) * 2.0**-24  # bounds a float32 distance's error, per unit of squared norms
    for panel in range(len(panels)):
        panel_distances(balls.centres, each, panels, panel, to_centres[panel * PANEL :], pitch)

    pairs = count * len(each)
    for visit in range(2 * len(each)):  # each point's nearest ball comes first, then the others
        ball, at_home = visit % len(each), visit < len(each)
        visiting, own_slack = 0, slip * balls.norms[ball] + 1e-30
        for point in range(count):
            slack = own_slack - 2 * slip * items[point, d]
            near = (
                to_centres[ball * pitch + point] <= (reach[point] + balls.radii[ball]) ** 2 + slack
            )
            visitors[visiting] = point
            visiting += near & ((home[point] == ball) == at_home)
        for panel in range(balls.starts[ball], balls.starts[ball + 1]):
            panel_distances(items, visitors[:visiting], balls.panels, panel, squares, PANEL)
            pairs += visiting * PANEL
            for j in range(visiting):
                point, values = visitors[j], four(squares, j * PANEL)
                lowest = minimum(minimum(values[0], values[1]), minimum(values[2], values[3]))
                bound, done = -highest(splat(0.0) - lowest), 0
                slack = own_slack - 2 * slip * items[point, d]
                # The nearest in float32 goes first, since it is likely to rule out the rest.
                while bound <= reach[point] ** 2 + slack:
                    lanes = _lanes_under(squares, j * PANEL, bound) & ~done
                    if not lanes:
                        break
                    done |= lanes
                    while lanes:
                        pick = balls.members[panel * PANEL + lowest_bit(lanes)]
                        lanes &= lanes - 1
                        if pick < 0:
                            break
                        square = 0.0
                        for at in range(d):
                            square += (points[point, at] - balls.picks[pick, at]) ** 2
                        if (square, balls.labels[pick]) < (least[point], labels[point]):
                            least[point], labels[point] = square, balls.labels[pick]
                            reach[point] = np.sqrt(square) * balls.scale
                    bound = reach[point] ** 2 + slack
    return pairs
