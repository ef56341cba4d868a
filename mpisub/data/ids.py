"""The rows' ids: those of some rows, and the rows that have some."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpisub.data.reader import Request
from mpisub.data.shares import table_shares
from mpisub.data.store import Table, number_text


@dataclass(frozen=True)
class RowIds:
    table: Table
    column: int | None  # None for the names of a graph's nodes

    def of(self, positions: np.ndarray) -> list[str]:
        pieces = self.table.pieces(np.asarray(positions, np.int64))
        return [cell for piece in pieces for cell in self._cells(piece)]

    def _cells(self, positions: np.ndarray) -> list[str]:
        table, column = self.table, self.column
        if column is None:
            assert table.labels is not None
            return table.labels.column(0, positions)
        if column in table.schema.texts:
            return table.text(column, positions)
        values = table.numbers.take(positions)[:, table.schema.slots([column])]
        values = values if isinstance(values, np.ndarray) else values.toarray()
        return [number_text(value) for value in values[:, 0]]

    def find(self, ids: Sequence[str], request: Request) -> tuple[np.ndarray, np.ndarray]:
        """For each id, the position of a row that has it or -1, and the number of such rows."""
        distinct = list(dict.fromkeys(ids))
        positions, counts = np.full(len(distinct), -1), np.zeros(len(distinct), np.int64)
        search = partial(self._search, distinct)
        for found, places, times in request.map(search, table_shares(self.table, request)):
            positions[found] = places
            counts[found] += times
        index_of = {cell: index for index, cell in enumerate(distinct)}
        order = np.array([index_of[cell] for cell in ids], np.int64)
        return positions[order], counts[order]

    def _search(
        self, ids: Sequence[str], request: Request, rows: range
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which of the distinct ids are in these rows, where, and how often."""
        index_of = {cell: index for index, cell in enumerate(ids)}
        positions, counts = np.zeros((2, len(ids)), np.int64)
        for start, stop in self.table.spans(rows):
            cells = self.of(np.arange(start, stop))
            indices = np.array([index_of.get(cell, -1) for cell in cells], np.int64)
            hits = np.flatnonzero(indices >= 0)
            positions[indices[hits]] = start + hits
            np.add.at(counts, indices[hits], 1)
        found = np.flatnonzero(counts)
        return found, positions[found], counts[found]


class ValuesById(ABC):
    """Stands for an array with a value for each row, and reorders itself for data with ids."""

    @abstractmethod
    def for_rows(self, ids: RowIds, name: str) -> np.ndarray:
        """By row number. ``name`` is that of the data."""
