"""Which rank runs which machines, and when."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_EVEN_ENOUGH = 1.01  # the fullest rank's rows over the mean
_FEW_RANKS = 64  # for more, the search for exchanges would cost more than it saves


class Places(NamedTuple):
    """For each machine: its wave, its rank, and its index among that rank's in that wave."""

    waves: np.ndarray  # -1 if it has finished
    ranks: np.ndarray
    indices: np.ndarray


def balanced_places(sizes: np.ndarray, ranks: int, buffer_rows: int) -> Places:
    """For machines of unequal sizes, so that all ranks get about as many rows."""
    by_size = np.argsort(-sizes, kind="stable")
    rank_of = np.empty_like(sizes)
    loads = [(0, rank) for rank in range(ranks)]  # a heap
    chosen = []
    for size in sizes[by_size].tolist():  # the largest first, each to the rank that has the least
        rows, rank = loads[0]
        chosen.append(rank)
        heapq.heapreplace(loads, (rows + size, rank))
    rank_of[by_size] = chosen
    for _ in range(4 * ranks if ranks <= _FEW_RANKS else 0):
        if not _exchange_two(sizes, rank_of, ranks):
            break
    order = by_size[np.argsort(rank_of[by_size], kind="stable")]
    turns = np.empty_like(sizes)  # of each machine on its rank
    turns[order] = np.arange(len(sizes)) - np.searchsorted(rank_of[order], rank_of[order])
    waves, indices = np.divmod(turns, max(1, buffer_rows // int(sizes.max())))
    return Places(waves, rank_of, indices)


def _exchange_two(sizes: np.ndarray, rank_of: np.ndarray, ranks: int) -> bool:
    """Let the fullest rank exchange one machine with another rank, if that is worth it."""
    loads = np.bincount(rank_of, sizes, ranks)
    fullest = loads.argmax()
    if loads[fullest] <= _EVEN_ENOUGH * loads.mean():
        return False
    own = np.flatnonzero(rank_of == fullest)
    moved = sizes[own, None] - sizes
    peaks = np.maximum(loads[fullest] - moved, loads[rank_of] + moved)
    mine, theirs = np.unravel_index(peaks.argmin(), peaks.shape)
    if peaks[mine, theirs] >= loads[fullest]:
        return False
    rank_of[own[mine]], rank_of[theirs] = rank_of[theirs], fullest
    return True


class Wave(NamedTuple):
    """The machines that the ranks run at the same time."""

    firsts: np.ndarray  # each rank's first machine, and then the first machine of the next wave
    bounds: np.ndarray  # machine i has ``bounds[i + 1] - bounds[i]`` items

    @property
    def sizes(self) -> np.ndarray:
        """Each rank's number of items."""
        return np.diff(self.bounds[self.firsts])

    def machines_of(self, rank: int) -> tuple[int, int]:
        return int(self.firsts[rank]), int(self.firsts[rank + 1])


class Schedule:
    """The machines after the first ``done``, in waves. A rank takes as many as fit its buffer.

    The machines that have finished are always the lowest, so a run can resume on any ranks.
    """

    def __init__(self, bounds: np.ndarray, done: int, ranks: int, buffer_rows: int) -> None:
        left, fitting = len(bounds) - 1 - done, buffer_rows // int(np.diff(bounds).max())
        self.bounds, self.ranks = bounds, max(1, min(ranks, left))
        self.overlaps = fitting > 0  # a rank has room for the next wave while it solves this one
        self.waves = -(-left // (max(1, fitting) * self.ranks))
        turns = np.arange(self.waves * self.ranks + 1)
        size, larger = divmod(left, max(1, len(turns) - 1))
        self.firsts = done + size * turns + np.minimum(turns, larger)

    def __iter__(self) -> Iterator[Wave]:
        for start in range(0, self.waves * self.ranks, self.ranks):
            yield Wave(self.firsts[start : start + self.ranks + 1], self.bounds)

    def places(self) -> Places:
        turns = np.arange(len(self.firsts)).repeat(np.diff(self.firsts, prepend=0)) - 1
        waves, ranks = np.divmod(turns, self.ranks)
        indices = np.arange(len(turns)) - self.firsts[turns]
        return Places(waves, ranks, indices.clip(min=0))
