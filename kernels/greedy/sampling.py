"""Stochastic greedy's draws: which items of a `Queue` take part.

``pool[:pooled]`` holds the places not yet seen to be gone, and each pick shuffles its sample to
the front, ``pool[:cursor]``.
"""

from typing import Any

import numpy as np

from mpisub.kernels.greedy.keys import GONE
from mpisub.kernels.greedy.queue import next_batches
from mpisub.kernels.jit import inlined, kernel


@inlined
def _below(state: Any, count: int) -> int:
    """A random number in 0 … count − 1, from SplitMix64."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    mixed = state.random
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((mixed ^ (mixed >> np.uint64(31))) % np.uint64(count)))


@kernel
def fill_pool(queue: Any, size: int, k: int, seed: int) -> None:
    state, pooled = queue.state[0], 0
    for place in range(size):
        queue.pool[pooled] = place
        pooled += queue.bounds[place] != GONE
    state.pooled, state.random = pooled, seed
    state.sample = int(np.ceil(queue.effort * max(pooled / max(k, 1), 1.0)))


@kernel
def draw(queue: Any) -> int:
    """`next_candidates`, but from the sample, in which refused items do not count.

    Without limits, an item whose bound cannot beat the best item is passed over. With them, all are
    tried, so that the refusals, and with them the later draws, do not hang on the batch size.
    """
    state, pool, wanted, count = queue.state[0], queue.pool, next_batches(queue), 0
    while count < wanted and state.cursor < min(state.sample + state.refused, state.pooled):
        at = state.cursor + _below(state, state.pooled - state.cursor)
        place = pool[at]
        bound = queue.bounds[place]
        if bound == GONE:
            state.pooled -= 1
            pool[at] = pool[state.pooled]
            continue
        pool[at], pool[state.cursor] = pool[state.cursor], place
        state.cursor += 1
        if queue.limited or bound > state.key or (bound == state.key and place < state.best_place):
            queue.asked[count] = state.first + place
            count += 1
    state.asked += count
    return count
