"""The rows that a writer gets, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mpisub.data.dataset import Dataset
from mpisub.data.reader import Request
from mpisub.data.store import Matrix, Table
from mpisub.rows import Features

if TYPE_CHECKING:
    from mpisub.data.saving.originals import Originals


@dataclass(frozen=True)
class ChosenRows:
    dataset: Dataset
    positions: np.ndarray
    request: Request  # for its scratch space and its team
    originals: "Originals | None" = None
    fetched: Sequence[Matrix] = ()  # parcels of the originals, in the input's order
    notices: list[str] = field(default_factory=list)  # that a writer adds

    @property
    def row_numbers(self) -> np.ndarray:
        return self.dataset.row_numbers(self.positions)

    def pieces(self, dense: bool = False) -> Iterator[np.ndarray]:
        return self.dataset.table.pieces(self.positions, dense)

    def features(self, dense: bool = False) -> Iterator[Features]:
        for positions in self.pieces(dense):
            rows = self.dataset.take(positions)
            yield rows.features.toarray() if dense and rows.sparse else rows.features

    def fetched_in_order(self) -> Iterator[Any]:
        """Arrow tables of the originals, in the order of the picks."""
        from mpisub.data.saving.spool import in_order

        return in_order(self.fetched, range(len(self.positions)), self.request.scratch.folder)

    def original_pieces(self) -> Iterator[tuple[np.ndarray, Any]]:
        """Positions, each time with the Arrow table that was fetched for them."""
        done = 0
        for table in self.fetched_in_order():
            start = 0
            for piece in self.dataset.table.pieces(self.positions[done:][: len(table)], dense=True):
                yield piece, table.slice(start, len(piece))
                start += len(piece)
            done += len(table)


def stored_columns(table: Table, positions: np.ndarray) -> Iterator[tuple[str, Any]]:
    """Every column as the store has it: strings, a vector, or a matrix for lists."""
    schema, numbers = table.schema, table.numbers.take(positions)
    numbers = numbers if isinstance(numbers, np.ndarray) else numbers.toarray()
    texts, slot = set(schema.texts), 0
    for column in range(schema.count):
        name = schema.names.get(column, str(column))
        if column in texts:
            yield name, table.text(column, positions)
        else:
            width = schema.lists.get(column)
            yield name, numbers[:, slot] if width is None else numbers[:, slot : slot + width]
            slot += width or 1
