"""One class as a data set of its own, whose rows lie on one rank or on all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mpisub.cluster.buffers import no_rows
from mpisub.cluster.communicator import Communicator
from mpisub.data.store import CsrMatrix, DenseWriter, Matrix, Scratch, spans
from mpisub.data.store.ragged import RaggedWriter
from mpisub.rows import BLOCK_BYTES, Rows, Shape, concatenate

_REPLY_BYTES = 2**21  # of rows as float64


class Traits(NamedTuple):
    """What objectives ask of the data beside its rows. See `Dataset`."""

    kind: str
    weighted: bool
    column_name: Callable[[int], str]


class ClassRows(ABC):
    """As much of `Dataset` as a run needs. Rows keep their order, and their number as an extra."""

    def __init__(self, shape: Shape, traits: Traits) -> None:
        self.shape = shape
        self.kind, self.weighted, self.column_name = traits

    @abstractmethod
    def take(self, positions: np.ndarray) -> Rows: ...

    @abstractmethod
    def read(self, start: int, stop: int) -> Rows: ...

    @abstractmethod
    def row_numbers(self, positions: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def positions_of(self, numbers: np.ndarray) -> np.ndarray:
        """Of rows that it has."""


class RowsInMemory(ClassRows):
    def __init__(self, shape: Shape, traits: Traits, rows: Rows) -> None:
        super().__init__(shape, traits)
        self._rows = Rows(np.arange(len(rows)), rows.features, rows.extras)

    def take(self, positions: np.ndarray) -> Rows:
        return self._rows[np.asarray(positions, np.int64)]

    def read(self, start: int, stop: int) -> Rows:
        return self._rows if stop - start == len(self._rows) else self._rows[start:stop]

    def row_numbers(self, positions: np.ndarray) -> np.ndarray:
        return self._rows.numbers[positions]

    def positions_of(self, numbers: np.ndarray) -> np.ndarray:
        return self._rows.numbers.searchsorted(numbers)


class RowsInScratch(ClassRows):
    def __init__(
        self, shape: Shape, traits: Traits, pieces: Iterable[Rows], scratch: Scratch
    ) -> None:
        super().__init__(shape, traits)
        extras = {name: DenseWriter(scratch) for name in shape.extras}
        dense, ragged = DenseWriter(scratch), RaggedWriter(scratch, 2)
        for rows in pieces:
            for name, writer in extras.items():
                writer.append(rows.extras[name])
            if rows.sparse:
                columns = rows.features.indices.astype(np.int32, copy=False)
                ragged.append(rows.features.indptr, columns, rows.features.data)
            else:
                dense.append(rows.features)
        self._extras = {name: writer.matrix() for name, writer in extras.items()}
        self._features: Matrix = dense.matrix()
        if shape.sparse:
            self._features = CsrMatrix(ragged.ragged(), shape.d, ragged.longest)

    def _rows(self, positions: np.ndarray, fetch: Callable[[Matrix], Any]) -> Rows:
        extras = {name: fetch(matrix)[:, 0] for name, matrix in self._extras.items()}
        return Rows(positions, fetch(self._features), extras)

    def take(self, positions: np.ndarray) -> Rows:
        positions = np.asarray(positions, np.int64)
        return self._rows(positions, lambda matrix: matrix.take(positions))

    def read(self, start: int, stop: int) -> Rows:
        return self._rows(np.arange(start, stop), lambda matrix: matrix.read(start, stop))

    def row_numbers(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(self._extras["row"].take(positions)[:, 0], np.int64)

    def positions_of(self, numbers: np.ndarray) -> np.ndarray:
        own, below = self._extras["row"], np.zeros(len(numbers), np.int64)
        for start, stop in spans(own.n, BLOCK_BYTES // 8):
            below += own.read(start, stop)[:, 0].searchsorted(numbers)
        return below


class RowsOnRanks(ClassRows):
    """Rank r holds the rows from ``firsts[r]`` on, and offers them under ``keys[r]``."""

    def __init__(
        self, shape: Shape, traits: Traits, comm: Communicator, keys: list[int], firsts: np.ndarray
    ) -> None:
        super().__init__(shape, traits)
        self._comm, self._keys, self._firsts = comm, keys, firsts

    def _replies(self, method: str, asked: list[tuple[int, tuple[Any, ...]]]) -> list[Any]:
        calls = [(rank, self._keys[rank], method, arguments) for rank, arguments in asked]
        return self._comm.server.replies(calls)

    def _cut(self, rising: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Positions as their ranks know them, a reply's worth at a time."""
        cuts, pieces = rising.searchsorted(self._firsts), []
        for rank in np.flatnonzero(np.diff(cuts)).tolist():
            own = rising[cuts[rank] : cuts[rank + 1]] - self._firsts[rank]
            step = len(own) if rank == self._comm.rank else self.shape.rows_in(_REPLY_BYTES)
            pieces += [(rank, own[start:stop]) for start, stop in spans(len(own), step)]
        return pieces

    def _in_order(self, method: str, positions: np.ndarray, join: Callable[[Any], Any]) -> Any:
        order = np.argsort(positions, kind="stable")
        asked = [(rank, (own,)) for rank, own in self._cut(positions[order])]
        values = join(self._replies(method, asked))
        return values if (np.diff(order) == 1).all() else values[np.argsort(order)]

    def _concatenated(self, pieces: list[Rows]) -> Rows:
        return concatenate([no_rows(self.shape), *pieces])

    def take(self, positions: np.ndarray) -> Rows:
        positions = np.asarray(positions, np.int64)
        rows = self._in_order("take", positions, self._concatenated)
        return Rows(positions, rows.features, rows.extras)

    def read(self, start: int, stop: int) -> Rows:
        positions = np.arange(start, stop)
        asked = [(rank, (int(own[0]), int(own[-1]) + 1)) for rank, own in self._cut(positions)]
        rows = self._concatenated(self._replies("read", asked))
        return Rows(positions, rows.features, rows.extras)

    def row_numbers(self, positions: np.ndarray) -> np.ndarray:
        def join(pieces: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([positions[:0], *pieces])

        return np.asarray(self._in_order("row_numbers", positions, join))

    def positions_of(self, numbers: np.ndarray) -> np.ndarray:
        holders = np.flatnonzero(np.diff(self._firsts))
        firsts = self.row_numbers(self._firsts[holders])
        ranks = holders[firsts.searchsorted(numbers, "right") - 1]
        positions = np.empty_like(numbers)
        asked = [(rank, (numbers[ranks == rank],)) for rank in np.unique(ranks).tolist()]
        for (rank, _), own in zip(asked, self._replies("positions_of", asked), strict=True):
            positions[ranks == rank] = self._firsts[rank] + own
        return positions
