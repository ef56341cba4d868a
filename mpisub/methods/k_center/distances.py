"""What the traversal asks of the rows' distances. Every rank makes the same calls."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mpisub.cluster.source import Source
from mpisub.data.store import spans
from mpisub.rows import Rows
from mpisub.runtime.run import Run


class Farthest(NamedTuple):
    """The next picks of the traversal. There are none if every row is chosen."""

    picks: np.ndarray  # positions
    gains: np.ndarray  # each one's distance to the nearest row that was chosen before it
    pool: int  # the most rows that a rank held to find them
    calls: int  # distances that were evaluated among those
    moved: int  # rows that rank 0 was given


class Distances(ABC):
    """Each row's distance to the nearest chosen row: those of --avoid and --initial, and picks."""

    def __init__(self, run: Run) -> None:
        self._run, self._avoided = run, run.problem.avoided
        self._waiting = run.problem.initial.positions  # chosen, and not yet in the distances
        self.any_chosen = run.problem.avoided is not None or len(self._waiting) > 0

    def choose(self, positions: np.ndarray) -> None:
        self._waiting = np.append(self._waiting, positions)

    def _newly_chosen(self, step: int) -> Iterator[tuple[Rows, np.ndarray]]:
        """`_waiting_rows`, which the caller puts into the distances."""
        yield from self._waiting_rows(step)
        self._avoided, self._waiting = None, self._waiting[:0]

    def _waiting_rows(self, step: int) -> Iterator[tuple[Rows, np.ndarray]]:
        """In blocks, each with the positions that it has in the data."""
        run, avoided, waiting = self._run, self._avoided, self._waiting
        if avoided is not None:
            for span in spans(avoided.shape.n, step):
                yield run.comm.on_root(partial(_read, avoided, *span)), waiting[:0]
        for start, stop in spans(len(waiting), step):
            yield run.fetch(waiting[start:stop]), waiting[start:stop]

    @abstractmethod
    def central_row(self) -> np.ndarray:
        """The position, in an array, of the row whose squared distances have the least sum."""

    @abstractmethod
    def farthest(self, most: int, enough: float) -> Farthest:
        """Up to ``most`` picks, which may end after one that is within ``enough`` of the others.

        Rows must have been chosen since the last call, and they must include that call's picks.
        """

    @abstractmethod
    def in_order(self, positions: np.ndarray) -> np.ndarray:
        """Each row's distance to the nearest that is chosen or comes before it; else infinity."""


def _read(source: Source, start: int, stop: int) -> Rows:
    return source.dataset.read(start, stop)
