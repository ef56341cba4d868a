"""Telling what separates the cells of a delimited file, from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from mpisub.data.options import DELIMITERS
from mpisub.data.text.chunks import Chunk
from mpisub.data.text.column_types import has_numbers, is_vector, vector_length
from mpisub.data.text.dialect import BRACKETED, Dialect, looks_numeric

SAMPLE_BYTES = 2**18
SAMPLE_CELLS = 5_000
SAMPLE_ROWS = 30  # at least, however wide they are
_NO_MARK = "\x1f"

CsvRecord = tuple[int, list[str]]  # a line's number and its cells


def sample(head: Chunk, dialect: Dialect, cells: int = SAMPLE_CELLS) -> list[CsvRecord]:
    records = []
    for record in dialect.records(head, strict=False):
        records.append(record)
        cells -= len(record[1])
        if cells < 0 and (len(records) >= SAMPLE_ROWS or (cells < -(10**5) and len(records) > 3)):
            break
    return records


def usual_width(records: Sequence[CsvRecord]) -> int:
    """The commonest width among rows with numbers; of equally common ones, the greatest."""
    rows = [cells for _, cells in records if any(map(has_numbers, cells))]
    widths = Counter(map(len, rows or [cells for _, cells in records]))
    return max(widths, key=lambda width: (widths[width], width))


def has_bare_brackets(head: Chunk) -> bool:
    """Whether most rows have a vector in brackets that no quotes hold together."""
    outside = re.sub(rb'"[^"]*+"|(?m:^#.*)', b"", head.data[:SAMPLE_BYTES])
    several = rb"(?=[\[({]\s*+[^\s,\])}]++[\s,])"
    outside, vectors = re.subn(rb"%s(?:%s)" % (several, BRACKETED), b"_", outside)
    return 2 * vectors >= max(1, len(re.findall(rb"[^\s,;][^\r\n]*", outside)) - 1)


def choose_delimiter(head: Chunk, dialect: Dialect) -> Dialect:
    """The first mark that splits the rows evenly and sets numbers apart, else the nearest."""
    whole = replace(dialect, delimiter=_NO_MARK, brackets=False)
    lines = [cells[0].strip() for _, cells in sample(head, whole, cells=0)]
    if lines and 2 * sum(_is_enclosed(line) and is_vector(line) for line in lines) > len(lines):
        return whole
    splits: list[_Split] = []
    for mark in DELIMITERS.values():
        if mark.encode() in head.data or (mark == " " and splits):
            records = sample(head, replace(dialect, delimiter=mark), cells=0)
            if records and (width := usual_width(records)) > 1:
                splits.append(_Split(mark, records, width))
                if splits[-1].clear and splits[-1].headed:
                    break
    if not splits:
        return dialect
    best = next((split for split in splits if split.clear), None) or max(splits, key=_Split.score)
    if not best.headed:  # its mark may be the one inside a vector
        best = next((split for split in splits if split.keeps_vectors_from(best)), best)
    return replace(dialect, delimiter=best.mark)


def _is_enclosed(vector: str) -> bool:
    return any(bracket in vector for bracket in "[{(")


def _numbers_in(cell: str) -> int:
    """Bare whole numbers do not count as a vector: ``5 2`` may be cut from ``1,5 2,5``."""
    if looks_numeric(cell):
        return 1
    if is_vector(cell):
        return abs(vector_length(cell) or 0) if "." in cell or _is_enclosed(cell) else 0
    return int(has_numbers(cell))


class _Split:
    """The first rows, cut at one mark."""

    def __init__(self, mark: str, records: Sequence[CsvRecord], width: int) -> None:
        late = [cells for _, cells in records[len(records) // 2 :]]
        self.mark, self.rows = mark, len(late)
        self.words = [cell for cells in late for cell in cells if not looks_numeric(cell)]
        plain = sum(map(len, late)) - len(self.words)
        self.numbers = (plain + sum(map(_numbers_in, self.words))) / self.rows
        self.even = sum(len(cells) == width for cells in late) >= 0.8 * self.rows
        self.uneven = sum(len(cells) != width for _, cells in records[1:])
        self.headed = len(records[0][1]) == width and not any(map(has_numbers, records[0][1]))
        self.good = self.even and self.numbers >= 0.5
        self.clear = self.good and (mark not in ", " or (mark == "," and self.headed))

    def score(self) -> tuple[bool, bool, bool, float]:
        return self.good, self.headed and self.even, not self.uneven, self.numbers

    def keeps_vectors_from(self, other: "_Split") -> bool:
        """Whether vectors stay whole here, where ``other`` joins their ends to other cells."""
        with_digits = (word for word in other.words if re.search("[0-9]", word))
        joined = sum(self.mark in word and not is_vector(word) for word in with_digits)
        even = self.even and self.uneven <= other.uneven
        if self is other or not even or not (self.headed or 2 * joined >= other.rows):
            return False
        return 2 * sum(map(is_vector, self.words)) >= self.rows
