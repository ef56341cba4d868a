"""What every reader makes: a source's numbers and strings, and the schema of its columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpisub.data.store.dense import PIECE, Matrix, spans
from mpisub.data.store.ragged import CsrMatrix, Strings
from mpisub.rows import BLOCK_BYTES, Features, Shape


@dataclass(frozen=True)
class ColumnType:
    """What a reader found in a column's first rows."""

    kind: str  # "number", "vector", or why the column is no feature unless it is asked for
    width: int = 0  # of its lists
    counts_up: bool = False
    unit: str | None = None  # set where numbers must be taken out of text: "$", "%", or ""
    decimal: str | None = None  # the mark in such text, where the cells show it
    whole: bool = False  # its numbers are integers
    padded: bool = False  # some of them have leading zeros
    encoding: str | None = None  # of vectors that are written as one word
    at_face_value: "ColumnType | None" = None  # without those two, as release 0.2 took it


@dataclass(frozen=True)
class Schema:
    """Columns by number. Nothing here grows with ``count`` unless the source names them all.

    A *slot* is a column of the matrix that holds the numbers: text has none, a list has several.
    """

    count: int
    names: Mapping[int, str] = field(default_factory=dict)
    texts: Sequence[int] = ()  # ascending
    lists: Mapping[int, int] = field(default_factory=dict)  # column: numbers in each cell
    unused: Mapping[int, str] = field(default_factory=dict)  # column: why it is no feature
    id: int | None = None
    features: Sequence[int] | None = None  # what --columns was when the data was converted
    types: Sequence[ColumnType] = ()  # of every column, where the features are still to be chosen

    @property
    def numbers(self) -> list[int]:
        """The columns that are not held as text."""
        return sorted(set(range(self.count)) - set(self.texts))

    def holding(self, numbers: Collection[int]) -> "Schema":
        """With these typed columns held as numbers, and the others as text."""
        lists = {column: self.types[column].width for column in numbers if self.types[column].width}
        return replace(self, texts=sorted(set(range(self.count)) - set(numbers)), lists=lists)

    def name(self, column: int) -> str:
        """For messages, so it is short and on one line."""
        name = self.names.get(column) or str(column)
        return name if name.isprintable() and len(name) < 60 else repr(name[:50])

    def _widths(self) -> np.ndarray:
        widths = np.ones(self.count, np.int64)
        widths[list(self.texts)] = 0
        widths[list(self.lists)] = list(self.lists.values())
        return widths

    def slots(self, columns: Sequence[int] | np.ndarray) -> np.ndarray:
        columns = np.asarray(columns, np.int64)
        if not self.lists:
            return columns - np.searchsorted(self.texts, columns)
        widths = self._widths()
        ends = np.cumsum(widths)
        ranges = [np.arange(ends[column] - widths[column], ends[column]) for column in columns]
        return np.concatenate([columns[:0], *ranges])

    def slot_name(self, slot: int, exact: bool = False) -> str:
        def name(column: int) -> str:
            return (exact and self.names.get(column)) or self.name(column)

        if not self.lists:
            before = np.asarray(self.texts) - np.arange(len(self.texts))  # slots before each text
            return name(slot + int(np.searchsorted(before, slot, "right")))
        ends = np.cumsum(self._widths())
        column = int(np.searchsorted(ends, slot, "right"))
        if column not in self.lists:
            return name(column)
        return f"{name(column)}[{slot - ends[column] + self.lists[column]}]"


@dataclass
class Table:
    schema: Schema
    numbers: Matrix
    texts: Strings | None = None
    row_numbers: Matrix | None = None  # ascending; only where rows were dropped
    labels: Strings | None = None  # the name of each slot: set tokens or nodes
    kind: str = "table"
    weighted: bool = False
    finite: bool = False  # known of every number
    value_range: tuple[float, float] | None = None  # holds every number; None unless scanned

    def _rows_with_text(self) -> int:
        """How many rows' text is small enough to hold as Python strings."""
        if not self.texts:
            return self.numbers.n
        size = 64 * self.texts.cells.starts.n + self.texts.cells.parts[0].n
        return max(1, BLOCK_BYTES * self.numbers.n // size)

    @property
    def step(self) -> int:
        """How many rows are small enough to hold, with their text."""
        numbers = self.numbers
        step = Shape(numbers.n, numbers.width, entries=numbers.entries).rows_in(BLOCK_BYTES)
        return min(step, self._rows_with_text())

    def spans(self, rows: range | None = None) -> Iterator[tuple[int, int]]:
        """These rows, or all, in ranges of `step`."""
        rows = range(self.numbers.n) if rows is None else rows
        return ((rows.start + a, rows.start + b) for a, b in spans(len(rows), self.step))

    def pieces(self, rows: np.ndarray, dense: bool = False) -> Iterator[np.ndarray]:
        """Chosen rows, a few at a time. Sparse ones may be the longest, or be made ``dense``."""
        numbers = self.numbers
        if isinstance(numbers, CsrMatrix) and not dense:
            value_bytes = 64 if self.labels else 16  # a label becomes a Python string
            sizes = np.cumsum(1 + numbers.rows.lengths(rows)) * value_bytes // BLOCK_BYTES
            parts = np.split(rows, np.flatnonzero(np.diff(sizes)) + 1)
        else:
            step = Shape(numbers.n, numbers.width).rows_in(BLOCK_BYTES)
            parts = [rows[start:stop] for start, stop in spans(len(rows), step)]
        most = min(PIECE, self._rows_with_text())
        return (part[start:stop] for part in parts for start, stop in spans(len(part), most))

    def blocks(self, rows: range | None = None) -> Iterator[tuple[int, Features]]:
        """The numbers of each span, with the first row's position."""
        return ((start, self.numbers.read(start, stop)) for start, stop in self.spans(rows))

    def numbered(self, rows: np.ndarray) -> np.ndarray:
        return self.row_numbers.take(rows)[:, 0] if self.row_numbers else rows

    def positions_from(self, numbers: np.ndarray) -> np.ndarray:
        """For each row number, the first position whose number is no lower."""
        if not (kept := self.row_numbers):
            return numbers
        order = np.argsort(numbers)
        firsts = kept.take(np.arange(PIECE, kept.n, PIECE))[:, 0]
        cuts = np.concatenate([[0], np.searchsorted(numbers[order], firsts), [len(numbers)]])
        positions = np.empty(len(numbers), np.int64)
        for piece in np.flatnonzero(np.diff(cuts)).tolist():
            start, places = piece * PIECE, order[cuts[piece] : cuts[piece + 1]]
            held = kept.read(start, min(start + PIECE, kept.n))[:, 0]
            positions[places] = start + np.searchsorted(held, numbers[places])
        return positions

    def text(self, column: int, rows: np.ndarray) -> list[str]:
        assert self.texts is not None
        return self.texts.column(self.schema.texts.index(column), rows)


def number_text(value: np.generic) -> str:
    """The shortest text that reads back as ``value`` in its own dtype."""
    return str(value).removesuffix(".0")


def all_finite(block: Features) -> bool:
    values = block if isinstance(block, np.ndarray) else block.data
    return values.dtype.kind != "f" or bool(np.isfinite(values).all())
