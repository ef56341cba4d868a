"""Partitions in which each item goes to a machine at random, independently of the others.

Such parts are uneven. There are enough machines that one is almost never over its capacity, and a
partition in which one is gets drawn again. That costs a guarantee at most `RISK`.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpisub.partition import Partition, random_partition
from mpisub.seeds import Purpose, random_words

RISK = 1e-4


@dataclass(frozen=True)
class IndependentPartition:
    n: int
    gathered: int = 0  # items from each machine that one machine must hold in the end
    pooled: int = 0  # items from each machine that every machine must hold beside its part
    rounds: int = 1  # partitions drawn

    def _capacities(self) -> np.ndarray:
        """What 1, 2, 3 … machines need. The parts are bounded by Bernstein's inequality."""
        machines = np.arange(1, 4 * math.isqrt(self.n // (self.gathered + self.pooled)) + 2)
        mean, log = self.n / machines, np.log(machines * self.rounds / RISK)
        part = mean + log / 3 + np.sqrt((log / 3) ** 2 + 2 * log * mean * (1 - 1 / machines))
        needed = np.maximum(np.floor(part) + machines * self.pooled, machines * self.gathered)
        needed[0] = self.n
        return needed

    @property
    def least_capacity(self) -> int:
        return int(self._capacities().min())

    def machines(self, capacity: int) -> int:
        """The fewest that work."""
        return 1 + int(np.flatnonzero(self._capacities() <= capacity)[0])

    def partition(self, capacity: int, seed: int, turn: int = 0) -> Partition:
        machines = self.machines(capacity)
        room = capacity - (machines > 1) * machines * self.pooled
        generator = np.random.default_rng(random_words(4, seed, Purpose.ALGORITHM, turn))
        while (sizes := generator.multinomial(self.n, [1 / machines] * machines)).max() > room:
            pass
        return random_partition(sizes[sizes > 0], seed, turn)


def less_risk(guarantee: float | None) -> float | None:
    return None if guarantee is None else guarantee - RISK
