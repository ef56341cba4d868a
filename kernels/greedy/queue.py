"""Lazy greedy's priority queue: the best item so far, and those that could still beat it.

An item's last known key bounds its present one, because gains only shrink. The bounds lie in item
order beneath two tiers of maxima, so one vector comparison rules out 64 or 4,096 items, and a new
bound costs a store and not a walk through a heap.
"""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import FANOUT, GONE, UNKNOWN, key_of, largest, lowest_bit, reaching
from mpisub.kernels.jit import inlined, kernel

_STATE = np.dtype(
    [
        ("first", np.int64),  # the machine's first item; a *place* counts from there
        ("regions", np.int64),  # how many of `Queue.regions` the machine uses
        ("best_place", np.int64),  # a place, or -1
        ("key", np.int64),  # the best item's
        ("gain", np.float64),  # the best item's
        ("asked", np.int64),  # items handed out for this pick
        ("cursor", np.int64),  # the block that the sweep has reached, or the places drawn
        ("refused", np.int64),  # items that the limits refused for this pick
        ("pooled", np.int64),  # these three are stochastic greedy's
        ("sample", np.int64),
        ("random", np.uint64),
    ]
)
_SHIFT = FANOUT.bit_length() - 1
_IN_ORDER = 16  # items tried in order of their bounds before the sweep takes over
MOST_ASKED = 1024


class Queue(NamedTuple):
    bounds: np.ndarray  # int64: a key per place
    blocks: np.ndarray  # the largest of each FANOUT bounds
    regions: np.ndarray  # the largest of each FANOUT blocks
    state: np.ndarray  # _STATE[1]
    asked: np.ndarray  # int64: the items whose gains are wanted
    answers: np.ndarray  # float64: their gains
    pool: np.ndarray  # int64: the places that stochastic greedy draws from
    eligible: np.ndarray  # bool[items], or empty for all
    costs: np.ndarray  # float64[items] to rank by gain per cost, or empty
    batch: int
    grid: int  # keys are rounded down to multiples of this
    effort: float  # a pick draws this many times n/k items; 0 lets all take part
    limited: bool  # limits may refuse items


def new_queue(
    places: int,
    batch: int,
    eligible: np.ndarray,
    costs: np.ndarray,
    limited: bool,
    *,
    coarseness: float = 0.0,
    effort: float = 0.0,
) -> Queue:
    """Room for machines of up to ``places`` items.

    Gains tie when they lie between the same two thresholds of a fixed grid, in which each is at
    most 1 + ``coarseness`` times the one below.
    """
    regions = places // FANOUT**2 + 1
    room = max(batch, MOST_ASKED)
    return Queue(
        bounds=np.empty((places // FANOUT + 1) * FANOUT, np.int64),
        blocks=np.empty(regions * FANOUT, np.int64),
        regions=np.empty(regions, np.int64),
        state=np.zeros(1, _STATE),
        asked=np.empty(room, np.int64),
        answers=np.empty(room),
        pool=np.empty(places if effort else 0, np.int64),
        eligible=eligible,
        costs=costs,
        batch=batch,
        grid=max(1, int(coarseness * 2**52)),  # doubling a gain adds 2⁵² to its key
        effort=effort,
        limited=limited,
    )


@inlined
def _refresh(queue: Any, block: int) -> None:
    queue.blocks[block] = largest(queue.bounds, block)
    queue.regions[block >> _SHIFT] = largest(queue.blocks, block >> _SHIFT)


@inlined
def _open(state: Any) -> None:
    state.best_place, state.key = -1, GONE
    state.asked = state.cursor = state.refused = 0


@kernel
def reset(queue: Any, first: int, end: int) -> None:
    """Start on a machine, with no gain known."""
    state, bounds, size = queue.state[0], queue.bounds, end - first
    blocks = (size >> _SHIFT) + 1
    state.first, state.regions = first, (size >> 2 * _SHIFT) + 1
    _open(state)
    for place in range(blocks * FANOUT):
        bounds[place] = UNKNOWN if place < size else GONE
    if len(queue.eligible):
        for place in range(size):
            bounds[place] = UNKNOWN if queue.eligible[first + place] else GONE
    for block in range(state.regions * FANOUT):
        queue.blocks[block] = largest(bounds, block) if block < blocks else GONE
    for region in range(state.regions):
        queue.regions[region] = largest(queue.blocks, region)


@inlined
def _highest(queue: Any, wanted: int) -> int:
    """Take out up to ``wanted`` candidates, those of the highest bounds."""
    state = queue.state[0]
    for count in range(wanted):
        region = 0
        for other in range(1, state.regions):
            if queue.regions[other] > queue.regions[region]:
                region = other
        key = queue.regions[region]
        block = region * FANOUT + lowest_bit(reaching(queue.blocks, region, key))
        if key == GONE or key < state.key:
            return count
        place = block * FANOUT + lowest_bit(reaching(queue.bounds, block, key))
        if key == state.key and place >= state.best_place:
            return count
        queue.asked[count] = state.first + place
        queue.bounds[place] = GONE
        _refresh(queue, block)
    return wanted


@inlined
def _sweep(queue: Any, wanted: int) -> int:
    """Up to ``wanted`` more candidates, in item order."""
    state, asked = queue.state[0], queue.asked
    first, best_place, start = state.first, state.best_place, state.cursor
    key = max(state.key, 0)
    count = 0
    for region in range(start >> _SHIFT, state.regions):
        blocks = reaching(queue.blocks, region, key) & (-1 << max(start - region * FANOUT, 0))
        while blocks:
            block = region * FANOUT + lowest_bit(blocks)
            blocks &= blocks - 1
            after_best = 0 <= best_place < block * FANOUT  # a tie wins only before the best item
            places = reaching(queue.bounds, block, key + after_best)
            if block == best_place >> _SHIFT:
                earlier = ~(-1 << (best_place & (FANOUT - 1)))
                places &= reaching(queue.bounds, block, key + 1) | earlier
            while places:
                asked[np.uint64(count)] = first + block * FANOUT + lowest_bit(places)
                places &= places - 1
                count += 1
                if count == wanted:
                    state.cursor = block  # an item once evaluated is no candidate
                    return count
    state.cursor = state.regions * FANOUT
    return count


@inlined
def next_batches(queue: Any) -> int:
    """How many items to ask for at once: about as many as this pick has asked for so far."""
    return int(max(min(queue.state[0].asked, MOST_ASKED) // queue.batch, 1) * queue.batch)


@kernel
def next_candidates(queue: Any) -> int:
    """Put in ``asked`` the next items that could beat the best item, and count them.

    The highest bounds go first, to find a good item early. After that, order saves few
    evaluations, and the rest are swept up in growing batches.
    """
    state = queue.state[0]
    in_order = state.asked < _IN_ORDER
    count = _highest(queue, queue.batch) if in_order else _sweep(queue, next_batches(queue))
    state.asked += count
    return count


@kernel
def update_bounds(queue: Any, allowed: int, count: int) -> None:
    """Note the ``answers`` for the first ``allowed`` of ``count`` items; the others are gone."""
    state, bounds, asked = queue.state[0], queue.bounds, queue.asked
    first, best_place, best = state.first, state.best_place, state.key
    by_cost, grid = len(queue.costs) > 0, queue.grid
    for at in range(allowed):
        gain, place = queue.answers[at], asked[at] - first
        key = key_of(gain / queue.costs[asked[at]] if by_cost else gain)
        if grid > 1:
            key -= key % grid
        bounds[np.uint64(place)] = key
        if key >= best and (key > best or place < best_place):
            best_place, best, state.gain = place, key, gain
    state.best_place, state.key = best_place, best
    for at in range(allowed, count):
        bounds[asked[at] - first] = GONE
    state.refused += count - allowed
    if queue.effort:  # stochastic greedy has no use for the maxima
        return
    fresh = -1
    for at in range(count):
        block = (asked[at] - first) >> _SHIFT
        if block != fresh:
            _refresh(queue, block)
            fresh = block


@kernel
def pop_best(queue: Any) -> tuple[int, float]:
    """Take out the best item, and return it, or -1, and its gain."""
    state = queue.state[0]
    place = state.best_place
    _open(state)
    if place < 0:
        return -1, 0.0
    queue.bounds[place] = GONE
    _refresh(queue, place >> _SHIFT)
    return state.first + place, state.gain
