"""Random partitions, computed on demand from the seed: there is no array of n ids."""

from dataclasses import dataclass

import numpy as np

from mpisub.kernels.rows.counting_sort import group
from mpisub.kernels.rows.permutation import locate, permute, unpermute
from mpisub.plan.rounds import part_sizes
from mpisub.seeds import Purpose, permutation_keys


def next_places(labels: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The places of a stream's next items, if it were sorted stably by label.

    ``free`` holds each label's next place, and moves on.
    """
    order, starts = group(np.ascontiguousarray(labels), len(free))
    places = np.empty(len(labels), np.int64)
    places[order] = np.arange(len(labels)) + (free - starts[:-1]).repeat(np.diff(starts))
    free += np.diff(starts)
    return places


@dataclass(frozen=True)
class Partition:
    """Items 0 … n - 1 shared among machines.

    A permutation sends each item to a slot, and machine i owns slots ``bounds[i]`` up to
    ``bounds[i + 1]``: the paper's virtual free locations. Without keys, items keep their order.
    """

    bounds: np.ndarray
    keys: np.ndarray | None = None

    @property
    def items(self) -> int:
        return int(self.bounds[-1])

    @property
    def machines(self) -> int:
        return len(self.bounds) - 1

    @property
    def largest_part(self) -> int:
        return int(np.diff(self.bounds).max())

    def machine_of(self, items: np.ndarray) -> np.ndarray:
        slots = items.copy() if self.keys is None else permute(items, self.items, self.keys)
        locate(slots, self.bounds)
        return slots

    def members(self, first: int, last: int) -> np.ndarray:
        """The items of machines ``first`` to ``last - 1``, machine by machine, each sorted."""
        slots = np.arange(self.bounds[first], self.bounds[last])
        if self.keys is None:
            return slots
        items = unpermute(slots, self.items, self.keys)
        for part in np.split(items, self.bounds[first + 1 : last] - self.bounds[first]):
            part.sort()
        return items


def random_partition(sizes: np.ndarray, seed: int, turn: int) -> Partition:
    """A uniformly random partition into parts of these sizes."""
    bounds = np.concatenate([[0], np.cumsum(sizes)])
    keys = permutation_keys(seed, Purpose.PARTITION, turn) if len(sizes) > 1 else None
    return Partition(bounds, keys)


def balanced_partition(items: int, capacity: int, k: int, seed: int, turn: int) -> Partition:
    """The partition of TREE's round number ``turn``."""
    sizes, machines = zip(*part_sizes(items, capacity, k), strict=True)
    return random_partition(np.repeat(sizes, machines), seed, turn)
