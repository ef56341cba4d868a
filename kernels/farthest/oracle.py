"""The traversal in many dimensions, as an oracle for lazy greedy.

A row's distance to its nearest pick only falls, so the last one known bounds it. A row catches up
with the picks only until that bound is under a floor, and most rows never meet most picks.
"""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.horizontal import at_least, highest
from mpisub.kernels.simd.lanes import LANES, four, load, maximum
from mpisub.kernels.simd.tile import HEIGHT, PANEL, six, tile, tile_values


@inlined
def _square(points: np.ndarray, one: int, others: np.ndarray, other: int) -> float:
    square = 0.0
    for at in range(points.shape[1]):
        gap = np.float64(points[one, at]) - others[other, at]
        square += gap * gap
    return square


@kernel
def lower_by(points: np.ndarray, picks: np.ndarray, least: np.ndarray) -> None:
    """Lower each point's ``least`` squared distance to that to any of a few picks."""
    for point in range(len(points)):
        for pick in range(len(picks)):
            least[point] = min(least[point], _square(points, point, picks, pick))


class FarthestOracle(NamedTuple):
    """A row's gain is its squared distance to the nearest pick. It serves one thread.

    A gain under the ``floor`` is only a bound. A pick with such a gain is not made, and ends the
    run. The picks outlast a `restart`, so that a run with a lower floor can go on from them.

    The terms of ``items`` allow for float32's rounding, so a tile never puts two rows further apart
    than they are. The pairs that it cannot rule out are measured in float64.
    """

    points: np.ndarray  # float32 or float64 coordinates
    items: np.ndarray  # the same as `tile` takes them, multiplied by ``scale``
    scale: float
    least: np.ndarray  # float64[points]: the gain, as of the first ``seen`` picks; -1 for a pick
    seen: np.ndarray  # int64[points]
    centres: np.ndarray  # the coordinates of the picks: ``points``, unless they are other rows
    picks: np.ndarray  # int64: rows of ``centres``
    panels: np.ndarray  # the picks' items
    state: np.ndarray  # int64: the number of picks, and whether the run has ended
    visitors: np.ndarray  # int64: room for the items of one call
    floor: float = 0.0
    batch: int = HEIGHT

    @kernel
    def restart(self) -> None:
        self.state[1] = 0

    @kernel
    def gains(self, items: np.ndarray, out: np.ndarray) -> None:
        count, ended = self.state[0], self.state[1]
        earliest = count
        for item in items:
            earliest = min(earliest, self.seen[item])
        if earliest < count and not ended:
            for panel in range(earliest // PANEL, -(-count // PANEL)):
                _catch_up(self, items, panel, min(count, (panel + 1) * PANEL))
        for j, item in enumerate(items):
            out[j] = 0.0 if ended else self.least[item]

    @kernel
    def take(self, item: int) -> None:
        count = self.state[0]
        self.state[1] |= self.least[item] < self.floor
        if not self.state[1]:
            for at in range(self.items.shape[1]):
                self.panels[count // PANEL, at, count % PANEL] = self.items[item, at]
            self.picks[count], self.state[0], self.least[item] = item, count + 1, -1.0


@kernel
def keep_above_floor(oracle: FarthestOracle, items: np.ndarray) -> int:
    """Move the ``items`` whose gain reaches the floor to the front, in order, and count them."""
    count, kept = oracle.state[0], 0
    for start in range(0, len(items), len(oracle.visitors)):
        some, earliest = items[start : start + len(oracle.visitors)], count
        for item in some:
            earliest = min(earliest, oracle.seen[item])
        left = len(some)
        for panel in range(earliest // PANEL, -(-count // PANEL)):
            _catch_up(oracle, some[:left], panel, min(count, (panel + 1) * PANEL))
            left = _copy_above_floor(oracle, some[:left], some)
        kept += _copy_above_floor(oracle, some[:left], items[kept:])
    return kept


@inlined
def _copy_above_floor(oracle: Any, items: np.ndarray, out: np.ndarray) -> int:
    kept = 0
    for item in items:
        out[kept] = item
        kept += oracle.least[item] >= oracle.floor
    return kept


@kernel
def _catch_up(oracle: FarthestOracle, items: np.ndarray, panel: int, end: int) -> None:
    """With the picks of one panel, which ends at pick number ``end``."""
    visitors, values = oracle.visitors, tile_values()
    visiting: Any = np.int64(0)  # a literal 0 would compile `six` a second time
    for item in items:
        visitors[visiting] = item
        least = oracle.least[item]
        visiting += (oracle.seen[item] < end) & (least >= oracle.floor) & (least > 0)
    for first in range(0, visiting, HEIGHT):
        tile(oracle.items, six(visitors, first, visiting), oracle.panels, panel, None, values)
        for line in range(min(HEIGHT, visiting - first)):
            _measure(oracle, visitors[first + line], values, line * PANEL, panel * PANEL, end)


@inlined
def _bar(oracle: Any, item: int) -> np.float32:
    """A pick whose value in a tile is under this is no nearer than the item's nearest."""
    return np.float32(oracle.least[item] * oracle.scale * oracle.scale * -0.500001 - 1e-30)


@inlined
def _measure(oracle: Any, item: int, values: np.ndarray, at: int, first: int, end: int) -> None:
    """The nearest in float32 goes first, since it is likely to rule out the rest."""
    a, b, c, d = four(values, at)
    bar, done = highest(maximum(maximum(a, b), maximum(c, d))), 0
    while bar >= _bar(oracle, item):
        lanes = 0
        for lane in range(0, PANEL, LANES):
            lanes |= at_least(load(values, at + lane), bar) << lane
        lanes &= ~done
        if not lanes:
            break
        done |= lanes
        while lanes:
            pick = first + lowest_bit(lanes)
            lanes &= lanes - 1
            if oracle.seen[item] <= pick < end:
                square = _square(oracle.points, item, oracle.centres, oracle.picks[pick])
                oracle.least[item] = min(oracle.least[item], square)
        bar = _bar(oracle, item)
    oracle.seen[item] = end
