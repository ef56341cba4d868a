"""The random streams of a seed, and uniform samples that need no array of n ids."""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from mpisub.kernels.rows.permutation import KEYS, permute, unpermute


class Purpose(IntEnum):
    """Keeps the random streams of one seed apart. Stored checkpoints depend on these numbers."""

    PARTITION = 0
    EVALUATION_SAMPLE = 1
    OBJECTIVE = 2
    OPTIMIZER = 3
    ALGORITHM = 4
    SCORING = 5
    RANDOM_LOSS = 6


def random_words(count: int, seed: int, purpose: Purpose, turn: int = 0) -> np.ndarray:
    return np.random.SeedSequence(seed, spawn_key=(purpose, turn)).generate_state(count, np.uint64)


@lru_cache(maxsize=64)
def permutation_keys(seed: int, purpose: Purpose, turn: int = 0) -> np.ndarray:
    """Callers share the array, and must not write to it."""
    return random_words(KEYS, seed, purpose, turn).view(np.int64)


def random_subset(n: int, count: int, seed: int, purpose: Purpose, turn: int = 0) -> np.ndarray:
    """min(count, n) distinct numbers below n, sorted."""
    if count >= n:
        return np.arange(n)
    numbers: np.ndarray = unpermute(np.arange(count), n, permutation_keys(seed, purpose, turn))
    numbers.sort()
    return numbers


def in_subset(numbers: np.ndarray, n: int, count: int, seed: int, purpose: Purpose) -> np.ndarray:
    """Whether each of the numbers is in that `random_subset`."""
    if count >= n:
        return np.ones(len(numbers), bool)
    return np.asarray(permute(numbers, n, permutation_keys(seed, purpose)) < count)
