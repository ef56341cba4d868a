"""Benefits of dense items to dense points, a tile at a time, so that no matrix need exist.

Near points share a panel, and most panels give an item nothing. Since that stays so as picks are
added, each item keeps a bit per panel, and a later gain visits only the panels that are still live.
Where it pays, a `Screen` spares the first gain most dead panels too.
Leaving out zeros changes no bit of a sum.
"""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.lanes import LANES, any_positive, fma, four, load, splat, store, total
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.simd.tile import HEIGHT, PANEL, six, tile, tile_values
from mpisub.kernels.similarity.point_sums import ABSENT, MAXIMUM, SPAN, Weights, bell, panel_sum
from mpisub.kernels.similarity.rounded import rounded_tile
from mpisub.kernels.similarity.screen import Screen, open_panels

_BLOCK = 80 * HEIGHT  # items that share each panel while it is in cache

_EVERY_PANEL = 2**SPAN - 1
_for_each_item = on_stack(np.int64, _BLOCK)
_lanes_for_each_item = on_stack(np.float32, _BLOCK * LANES)


@inlined
def _benefits(
    similarity: Any, rows: np.ndarray, at: Any, count: Any, panel: int, out: np.ndarray
) -> int:
    """Of the first few items of ``rows[at:count]``, to one panel. Returns their number."""
    done = 1
    if count - at >= HEIGHT // 2:
        _tile(similarity, six(rows, at, count), panel, similarity.in_bytes, out)
        done = HEIGHT if count - at > HEIGHT else count - at
    else:
        _tile(similarity, (rows[at],), panel, similarity.in_bytes, out)
    _to_gaussian(out, done, similarity.gaussian)
    return done


@inlined
def _tile(similarity: Any, rows: Any, panel: int, in_bytes: bool | None, out: np.ndarray) -> None:
    if in_bytes is None:
        tile(similarity.items, rows, similarity.panels, panel, similarity.differences, out)
    else:
        rounded_tile(similarity.items, rows, similarity.panels, panel, out)


@inlined
def _to_gaussian(values: np.ndarray, rows: int, gaussian: bool | None) -> None:
    if gaussian is not None:
        for at in range(0, rows * PANEL, LANES):
            store(values, at, bell(load(values, at)))


@inlined
def _open(screen: Screen | None, items: np.ndarray, live: np.ndarray) -> None:
    if screen is None:
        for item in items:
            for span in range(live.shape[1]):
                live[item, span] = _EVERY_PANEL
    else:
        open_panels(screen, items, live)


class DenseSimilarity(NamedTuple):
    """A `Similarity`. Each `forget` starts a new run.

    Numba leaves out the code of a field that is None, which shortens the compiling.
    """

    items: np.ndarray  # these three are `tile`'s
    panels: np.ndarray
    differences: bool | None
    gaussian: bool | None  # if True, the benefit is the exponential of the tile's value
    live: np.ndarray  # uint16[items, spans]: a bit for each panel that gave something
    runs: np.ndarray  # int64[items]: the run for which `live` holds
    run: np.ndarray  # int64[1]
    screen: Screen | None = None  # for the states that each run starts from
    in_bytes: bool | None = None  # if True, the arrays are `rounded_tile`'s. Not for `pair`

    @kernel
    def forget(self) -> None:
        self.run[0] += 1

    @kernel
    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        _write(self, items, slots, out)

    @kernel
    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        live, runs, run = self.live, self.runs, self.run[0]
        spans, wanted, alive = _lanes_for_each_item(), _for_each_item(), _for_each_item()
        for first in range(0, len(items), _BLOCK):
            block = items[first : first + _BLOCK]
            fresh = 0
            for item in block:
                wanted[fresh] = item
                fresh += runs[item] != run
                runs[item] = run
            if fresh:
                _open(self.screen, wanted[:fresh], live)
            for span in range(live.shape[1]):
                for j, item in enumerate(block):
                    wanted[j] = live[item, span]
                    alive[j] = _EVERY_PANEL if rule == MAXIMUM else 0
                    store(spans, j * LANES, splat(0))
                _sweep_span(self, block, span, states, weights, rule, wanted, alive, spans)
                for j, item in enumerate(block):
                    live[item, span] = alive[j]
                    before = out[first + j] if span else 0.0
                    out[first + j] = before + total(load(spans, j * LANES))

    @kernel
    def pair(self, one: int, other: int) -> float:
        """The similarity of two items."""
        features, depth, gaussian = self.items, self.items.shape[1], self.gaussian is not None
        whole = (depth - 1) // LANES * LANES
        lanes = splat(0)
        for at in range(0, whole, LANES):
            x, y = load(features, one * depth + at), load(features, other * depth + at)
            lanes = fma(x - y, x - y, lanes) if gaussian else fma(x, y, lanes)
        value = total(lanes)
        for at in range(whole, depth - 1):
            a, b = np.float64(features[one, at]), np.float64(features[other, at])
            value += (a - b) * (a - b) if gaussian else a * b
        return float(np.exp(-value / 2)) if gaussian else max(value, 0.0)


def dense_similarity(
    items: np.ndarray, panels: np.ndarray, differences: bool = False, gaussian: bool = False
) -> DenseSimilarity:
    live = np.empty((len(items), -(-len(panels) // SPAN)), np.uint16)
    runs, run = np.zeros(len(items), np.int64), np.ones(1, np.int64)
    return DenseSimilarity(items, panels, differences or None, gaussian or None, live, runs, run)


@kernel
def _write(
    similarity: DenseSimilarity, items: np.ndarray, slots: np.ndarray, out: np.ndarray
) -> None:
    live, values = similarity.live, tile_values()
    skips = len(items) == 1 and similarity.runs[items[0]] == similarity.run[0]  # as for a pick
    for first in range(0, len(items), _BLOCK):
        end = min(first + _BLOCK, len(items))
        for panel in range(len(similarity.panels)):
            dead = skips and not (live[items[0], panel // SPAN] >> (panel % SPAN)) & 1
            j = first
            while j < end:
                done = 1 if dead else _benefits(similarity, items, j, end, panel, values)
                for row in range(done):
                    to = slots[j + row] * out.shape[1] + panel * PANEL
                    for at in range(0, PANEL, LANES):
                        benefits = splat(ABSENT) if dead else load(values, row * PANEL + at)
                        store(out, to + at, benefits)
                j += done


@kernel
def _sweep_span(
    similarity: DenseSimilarity,
    block: np.ndarray,
    span: int,
    states: np.ndarray,
    weights: Weights,
    rule: int,
    wanted: np.ndarray,
    alive: np.ndarray,
    spans: np.ndarray,
) -> None:
    """Add to each item's lanes in ``spans`` what it gets from the panels of one span.

    ``wanted`` has each item's bits of the panels to visit, and ``alive`` gets those of the panels
    that gave something.
    """
    panels, values = similarity.panels, tile_values()
    places, rows = _for_each_item(), _for_each_item()  # of the items that want a panel
    everywhere, anywhere = _EVERY_PANEL, 0
    for j in range(len(block)):
        everywhere &= wanted[j]
        anywhere |= wanted[j]
    count, listed_all = np.int64(0), False  # a literal 0 would compile `_benefits` a second time
    for panel in range(span * SPAN, min((span + 1) * SPAN, len(panels))):
        bit = 1 << (panel - span * SPAN)
        if not anywhere & bit:
            continue
        if not (listed_all and everywhere & bit):
            count = np.int64(0)
            for j in range(len(block)):
                places[np.uint64(count)], rows[np.uint64(count)] = j, block[j]
                count += wanted[j] & bit != 0
            listed_all = count == len(block)
        at = np.int64(0)
        while at < count:
            done = _benefits(similarity, rows, at, count, panel, values)
            for row in range(done):
                given = panel_sum(four(values, row * PANEL), states, weights, panel * PANEL, rule)
                j = places[np.uint64(at + row)]
                store(spans, j * LANES, load(spans, j * LANES) + given)
                alive[np.uint64(j)] |= bit * any_positive(given)
            at += done


@kernel
def chain(nearness: np.ndarray, order: np.ndarray) -> None:
    """Rearrange the points in ``order`` so that each is followed by the nearest that is left."""
    for at in range(1, len(order)):
        row, best = nearness[order[at - 1]], at
        for other in range(at + 1, len(order)):
            if row[order[other]] > row[order[best]]:
                best = other
        order[at], order[best] = order[best], order[at]
