"""A data set as all ranks see it, and some of its items."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.data.dataset import Dataset
from mpisub.data.shares import even_cuts
from mpisub.rows import Rows, Shape, concatenate

LEAST_TAKEN = 256  # rows; fewer are read sooner than asked for


@dataclass(frozen=True)
class Items:
    """Some of the data's items, such as a round's survivors. Only rank 0 knows which."""

    count: int
    positions: np.ndarray | None = None  # sorted on rank 0, empty on the others; None for all

    def __len__(self) -> int:
        return self.count

    def at(self, indices: np.ndarray) -> np.ndarray:
        return indices if self.positions is None else self.positions[indices]


class _Readers:
    """All ranks' handles of one data set, which any rank may call."""

    def __init__(self, comm: Communicator, dataset: Dataset) -> None:
        self._rank, self._server, self._dataset = comm.rank, comm.server, dataset
        self._keys = comm.allgather(self._server.offer(dataset))

    def take(self, positions: np.ndarray) -> Rows:
        ranks = min(len(self._keys), len(positions) // LEAST_TAKEN)
        if ranks < 2 or not self._server.on_its_thread:
            return self._dataset.take(positions)
        cuts = pairwise(even_cuts(len(positions), ranks))
        calls = [
            (rank, self._keys[rank], "take", (positions[start:stop],))
            for rank, (start, stop) in enumerate(cuts)
        ]
        return concatenate(self._server.replies(calls))

    def close(self) -> None:
        self._server.offered.pop(self._keys[self._rank], None)


@dataclass(frozen=True)
class Source:
    shape: Shape
    in_memory: bool
    shared: bool  # every rank can read it: from its files, or from the ranks that hold its rows
    readable: Dataset | None  # None on a rank that cannot
    held: np.ndarray | None = None  # each rank's first row and then n, if the ranks hold the rows
    readers: _Readers | None = None  # if the rows lie in files that all ranks see

    @classmethod
    def spread(cls, comm: Communicator, dataset: Dataset | None) -> Source:
        """Tell all ranks of the data set that rank 0 has opened."""
        facts = dataset and (dataset.shape, dataset.in_memory)
        handle = dataset if dataset and dataset.shareable else None
        (shape, in_memory), handle = comm.broadcast((facts, handle))
        shared = handle is not None and comm.allreduce(comm.root or handle.visible(), min)
        if not shared:
            return cls(shape, in_memory, shared, dataset)
        held = handle.held_by(comm.size)
        readers = None if handle.on_ranks else _Readers(comm, handle)
        return cls(shape, in_memory, shared, handle, held, readers)

    @property
    def dataset(self) -> Dataset:
        assert self.readable is not None, "only rank 0 can read this data"
        return self.readable

    @property
    def everything(self) -> Items:
        return Items(self.shape.n)

    def runs(self, ranks: int) -> np.ndarray:
        """Rank r reads rows ``runs[r]`` up to ``runs[r + 1]`` without asking another rank.

        That holds if the source is `shared`. The runs are uneven if the ranks' own rows are.
        """
        return np.array(even_cuts(self.shape.n, ranks)) if self.held is None else self.held

    def take_with_help(self, positions: np.ndarray) -> Rows:
        """`Dataset.take`, for one rank while the others wait. Each of them reads a share."""
        return (self.readers or self.dataset).take(positions)

    def close(self) -> None:
        if self.readers is not None:
            self.readers.close()
        if self.readable is not None:
            self.readable.close()
