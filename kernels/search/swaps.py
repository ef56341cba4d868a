"""Swaps for f(S) = Σ_w max_{i∈S} b_iw, from each point's best benefit and its second."""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.jit import allocating, kernel
from mpisub.kernels.search.benefits import Entries


class Service(NamedTuple):
    """What the rows in the slots of a selection do for each point."""

    best: np.ndarray  # float64[points]
    second: np.ndarray  # float64[points]; no lower than the floor
    server: np.ndarray  # uint32[points]: the slot that gives the best
    losses: np.ndarray  # float64[slots]: what emptying a slot would cost


@kernel
def serve(pool: Entries, members: np.ndarray, floor: np.ndarray, service: Service) -> None:
    """Set ``service`` for the selection with the item ``members[s]``, or −1, in slot s.

    Only the points of its members, and of the items that follow them in ``members``, may change.
    """
    best, second, server, losses = service
    for item in members:
        if item >= 0:
            for point in pool.columns[pool.starts[item] : pool.starts[item + 1]]:
                best[point] = second[point] = floor[point]
    for slot, item in enumerate(members[: len(losses)]):
        if item >= 0:
            for at in range(pool.starts[item], pool.starts[item + 1]):
                point, benefit = pool.columns[at], pool.values[at]
                second[point] = max(second[point], min(benefit, best[point]))
                server[point] = slot if benefit > best[point] else server[point]
                best[point] = max(benefit, best[point])
    for slot, item in enumerate(members[: len(losses)]):
        loss = 0.0
        if item >= 0:
            for point in pool.columns[pool.starts[item] : pool.starts[item + 1]]:
                loss += (best[point] - second[point]) * (server[point] == slot)
        losses[slot] = loss


@allocating
def swap_changes(pool: Entries, items: np.ndarray, service: Service) -> np.ndarray:
    """The change in value when ``items[j]`` takes slot s, for every j and s.

    An item gains where it beats the best, and makes good a slot's loss where it beats the second.
    """
    best, second, server, losses = service
    changes = np.zeros((len(items), len(losses)))
    for j, item in enumerate(items):
        gain, row = 0.0, changes[j]
        for at in range(np.uint64(pool.starts[item]), np.uint64(pool.starts[item + 1])):
            point, benefit = pool.columns[at], pool.values[at]
            gain += max(benefit - best[point], 0.0)
            row[server[point]] += max(min(benefit, best[point]) - second[point], 0.0)
        for slot in range(len(losses)):
            row[slot] += gain - losses[slot]
    return changes
