"""The k largest of some numbers. Among equal ones, the earlier wins."""

from __future__ import annotations

import numpy as np


def largest(values: np.ndarray, k: int) -> np.ndarray:
    """Their indices, rising."""
    if len(values) <= k:
        return np.arange(len(values))
    least = np.partition(values, -k)[-k] if k else np.inf
    kept, tied = values > least, np.flatnonzero(values == least)
    kept[tied[: k - np.count_nonzero(kept)]] = True
    return np.flatnonzero(kept)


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
