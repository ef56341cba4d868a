"""The k largest of some numbers. Among equal ones, the earlier wins."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator

_DIGIT_BITS = 13
_LARGEST_KEY = 2**63 - 1


def largest(values: np.ndarray, k: int) -> np.ndarray:
    """Their indices, rising."""
    if len(values) <= k or not k:
        return np.arange(min(k, len(values)))
    least = np.partition(values, -k)[-k]
    kept, tied = values > least, np.flatnonzero(values == least)
    kept[tied[: k - np.count_nonzero(kept)]] = True
    return np.flatnonzero(kept)


class Threshold(NamedTuple):
    """What parts the k largest from the rest, where no rank has all the numbers."""

    value: float
    last: int  # of the numbers that equal it, those up to this place are among the k

    def passed(self, values: np.ndarray, first: int) -> np.ndarray:
        """For the ``values`` at the places from ``first`` on."""
        return self.passed_at(values, first + np.arange(len(values)))

    def passed_at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.asarray((values > self.value) | ((values == self.value) & (places <= self.last)))


def threshold(
    comm: Communicator, pieces: Callable[[], Iterable[tuple[np.ndarray, int]]], k: int
) -> Threshold:
    """``pieces`` gives runs of this rank's numbers, each with its first place.

    Negative numbers take no part, and there must be k others.
    """

    def keys() -> Iterable[np.ndarray]:
        """The bits of such numbers are in their order. Adding 0 turns -0 into 0."""
        for values, _ in pieces():
            yield _LARGEST_KEY - (values[values >= 0] + 0.0).view(np.int64)

    def places_of_ties() -> Iterable[np.ndarray]:
        return (first + np.flatnonzero(values == value) for values, first in pieces())

    key, wanted, tied = _kth_smallest(comm, keys, k)
    value = float(np.int64(_LARGEST_KEY - key).view(np.float64))
    last = _kth_smallest(comm, places_of_ties, wanted)[0] if wanted < tied else _LARGEST_KEY
    return Threshold(value, last)


def _kth_smallest(
    comm: Communicator, keys: Callable[[], Iterable[np.ndarray]], k: int
) -> tuple[int, int, int]:
    """Radix selection: the ranks add up a histogram for each digit, the highest first.

    With the key come how many of the k smallest equal it, and how many of all.
    """
    known, base = 0, 2**_DIGIT_BITS
    for shift in reversed(range(0, 63, _DIGIT_BITS)):
        counts = np.zeros(base, np.int64)
        for some in keys():
            leading = some >> shift
            digits = leading[leading >> _DIGIT_BITS == known] & (base - 1)
            counts += np.bincount(digits, minlength=base)
        counts = comm.sum(counts)
        digit = int(np.searchsorted(counts.cumsum(), k))
        known, k = known * base + digit, k - int(counts[:digit].sum())
    return known, k, int(counts[digit])


class Largest:
    """Of a stream in any order, in memory for 2k. The lower position is the earlier."""

    def __init__(self, k: int) -> None:
        self._k, self._floor = k, -np.inf
        self._values, self._positions = [np.empty(0)], [np.empty(0, np.int64)]
        self._held = 0

    def add(self, values: np.ndarray, positions: np.ndarray) -> None:
        high = values >= self._floor
        self._values.append(values[high])
        self._positions.append(positions[high])
        self._held += len(self._values[-1])
        if self._held > self._k * 3 // 2:
            self.kept()

    def kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and their positions, in the order of the positions."""
        values, positions = np.concatenate(self._values), np.concatenate(self._positions)
        self._values, self._positions = [], []
        order = np.argsort(positions, kind="stable")  # quick on runs that are in order
        order = order[largest(values[order], self._k)]
        values, positions = values[order], positions[order]
        if len(values) == self._k:
            self._floor = values.min()
        self._values, self._positions, self._held = [values], [positions], len(values)
        return values, positions
