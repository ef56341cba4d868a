"""A data set as all ranks see it, and some of its items."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.data.dataset import Dataset
from mpisub.rows import Shape


@dataclass(frozen=True)
class Items:
    """Some of the data's items, such as a round's survivors. Only rank 0 knows which."""

    count: int
    positions: np.ndarray | None = None  # sorted on rank 0, empty on the others; None for all

    def __len__(self) -> int:
        return self.count

    def at(self, indices: np.ndarray) -> np.ndarray:
        return indices if self.positions is None else self.positions[indices]


@dataclass(frozen=True)
class Source:
    shape: Shape
    in_memory: bool
    shared: bool  # every rank can read it: from its files, or from the ranks that hold its rows
    readable: Dataset | None  # None on a rank that cannot

    @classmethod
    def spread(cls, comm: Communicator, dataset: Dataset | None) -> Source:
        """Tell all ranks of the data set that rank 0 has opened."""
        facts = dataset and (dataset.shape, dataset.in_memory)
        handle = dataset if dataset and dataset.shareable else None
        (shape, in_memory), handle = comm.broadcast((facts, handle))
        shared = handle is not None and comm.allreduce(comm.root or handle.visible(), min)
        return cls(shape, in_memory, shared, handle if shared else dataset)

    @property
    def dataset(self) -> Dataset:
        assert self.readable is not None, "only rank 0 can read this data"
        return self.readable

    @property
    def everything(self) -> Items:
        return Items(self.shape.n)

    def close(self) -> None:
        if self.readable is not None:
            self.readable.close()
