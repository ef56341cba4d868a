"""How one delimited file is written: its records, and the numbers in its cells."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mpisub.data import limits
from mpisub.data.text.chunks import Chunk, after_last_line

MISSING = frozenset(
    {"", "?", ".", "-", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "\\N"}
    | {"NULL", "null", "None"}
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_WORDY = re.compile(r"[b-dghj-mo-su-xz]", re.IGNORECASE)  # not in 1e5, nan or infinity
# What a number column may hold: a spreadsheet's error, a number or bare vector, any other vector.
_FIGURES = re.compile(
    r"#[A-Z/0]+[!?]$|#? ?[-+$€£]*+\s*+\.?\d[^a-df-zA-DF-Z]*+$|#?[\w.]*+[\[({]\D*+\d"
)
BRACKETED = rb"\[[-+\d\s.,eEnaNifulo]++\]|\{[-+\d\s.,eEnaNUL]++\}|\([-+\d.e]++,[-+\d\s.,e]++\)"
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}([, \xa0\u202f'][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}([. \xa0\u202f'][0-9]{3})+(,[0-9]*)?"),
}


def number(cell: str, decimal: str = ".", grouped: bool = False) -> float | None:
    """A cell's value, or None. With ``grouped``, thousands may be set apart."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if grouped and (match := _GROUPED[decimal].fullmatch(cell)):
        cell = cell.replace(match[1][0], "")
    if "_" in cell or not cell.isascii() or (decimal == "," and "." in cell):
        return None
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        return None


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number by any convention."""
    if _PLAIN.fullmatch(cell):
        return True
    if _WORDY.search(cell):
        return False
    return number(cell, ".", True) is not None or number(cell, ",", True) is not None


@dataclass
class Skipped:
    """The lines that were no rows, counted."""

    comments: int = 0
    empty_rows: int = 0  # of nothing but separators, with data below them
    trailing: int = 0  # such rows since the last row of data

    def row_follows(self) -> None:
        self.empty_rows, self.trailing = self.empty_rows + self.trailing, 0


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of spaces and tabs
    missing: frozenset[str] = MISSING
    decimal: str | None = None  # None until a cell has shown it; a point is assumed
    grouped: bool = False
    brackets: bool = False  # a vector in brackets is one cell although it has no quotes
    width: int = 0  # of the table; 0 above its rows, and while it is unknown
    numeric: tuple[int, ...] = ()  # the columns that hold numbers or vectors
    order: tuple[int, ...] = ()  # where the first shard's columns stand, if in another order

    def in_order(self, cells: list[str]) -> list[str]:
        """A record's cells in the order of the first shard."""
        return [cells[at] if at < len(cells) else "" for at in self.order] or cells

    def value(self, cell: str) -> float | None:
        if cell.strip() in self.missing:
            return math.nan
        return number(cell, self.decimal or ".", self.grouped)

    def is_comment(self, line: str) -> bool:
        """Whether a line starts with ``#`` and does not have the table's cells."""
        if not line.startswith("#"):
            return False
        cells = next(self._reader([self._spaced(line.rstrip("\r\n") + "\n")]))
        if cells[-1].endswith("\n"):  # a quoted cell goes on in the next line
            figures = any(_FIGURES.match(cell.strip()) for cell in cells[1:])
            return not figures and (line[1] == " " or 0 in self.numeric)
        if not self.width:
            return 0 in self.numeric or line[1:2] in " #" or self.delimiter not in line
        if len(cells) <= max(self.numeric, default=self.width - 1) or any(cells[self.width :]):
            return True
        if self.delimiter == " " and 0 in self.numeric and not cells[0].strip("#"):
            return True
        found = [cells[column].strip() for column in self.numeric]
        marks = self.missing - {""}
        return bool(found) and not any(cell in marks or _FIGURES.match(cell) for cell in found)

    def _spaced(self, line: str) -> str:
        return line.replace("\t", " ").strip() + "\n" if self.delimiter == " " else line

    def _reader(self, lines: Iterable[str]) -> Iterator[list[str]]:
        csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.LINE_BYTES))
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def quoted(self, data: bytes) -> bytes:
        """With quotes around the vectors in brackets that have none."""
        if not self.brackets:
            return data
        edge = rb"[\s%s]" % re.escape(self.delimiter.encode())
        pattern = rb'"[^"]*+"|(?:^|(?<=%s))(%s)(?=%s|$)' % (edge, BRACKETED, edge)
        return re.sub(pattern, lambda match: b'"%s"' % match[1] if match[1] else match[0], data)

    def records(
        self, chunk: Chunk, strict: bool = True, skipped: Skipped | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row's first line and its cells. Comments and rows without content are no rows."""
        start, line = 0, ""  # where the record under way starts, 0 between records; its last line
        tally = skipped or Skipped()

        def lines() -> Iterator[str]:
            nonlocal start, line
            text, at = self.quoted(chunk.data).decode(), chunk.line - 1
            stream, fillers = io.StringIO(text, newline=""), " " + self.delimiter
            for line in stream:
                at += 1
                if not start and self.is_comment(line):
                    tally.comments += 1
                elif not start and line.lstrip(fillers) in ("\n", "\r\n", "\r"):
                    first = stream.tell() - len(line)
                    run = self._empty_lines(text, first, tally)
                    stream.seek(first + len(run))
                    at += run.count("\n") + run.count("\r") - run.count("\r\n") - 1
                else:
                    start = start or at
                    yield self._spaced(line)
            if start and strict:
                raise chunk.error(start, "a quote is never closed; is the file truncated?")

        for cells in self._reader(lines()):
            quoted = len(cells) == 1 and '"' in line
            lone_missing_value = quoted and (self.width <= 1 or line.strip() == '""')
            if any(map(str.strip, cells)) or lone_missing_value:
                tally.row_follows()
                yield start, cells
            else:
                tally.trailing += len(cells) > 1 or quoted
            start = 0

    def _empty_lines(self, text: str, first: int, tally: Skipped) -> str:
        """The run of lines from ``first`` that are blank, or hold nothing but separators."""
        mark = self.delimiter
        found = re.compile(rf"[ \r\n{re.escape(mark)}]*").match(text, first)
        run = found[0].rstrip(" " + mark) if found else ""
        bare = run.replace(" ", "")
        tally.trailing += bare.count(mark + "\n") + bare.count(mark + "\r")
        return run

    def has_plain_quotes(self, data: bytes, end: int = -1) -> bool:
        """Whether quotes come in pairs, each of which opens a cell or is a doubled quote."""
        codes = np.frombuffer(data, np.uint8, end)
        quotes = np.flatnonzero(codes == ord('"'))
        before = codes[quotes[::2][quotes[::2] > 0] - 1]
        edges = f'{self.delimiter}\r\n"'.encode()
        return len(quotes) % 2 == 0 and bool(np.isin(before, list(edges)).all())

    def after_last_record(self, data: bytes) -> int:
        """Where the last whole record ends: a line end inside quotes ends none."""
        end = after_last_line(data)
        if self.brackets and (opened := re.search(rb"\[[-+\d\s.,e]++\Z", data[:end])):
            end = after_last_line(data[: opened.start() + 1])
        if b'"' not in data or self.has_plain_quotes(data, end):
            return end
        mark = re.escape(self.delimiter.encode())
        cell = rb'(?: *+"(?:[^"]++|"")*+"|(?! *"))[^%s\r\n]*+' % mark
        records = re.match(
            rb"(?:(?:%s(?:%s%s)*+|# [^\r\n]*+)[\r\n])*+" % (cell, mark, cell), data[:end]
        )
        return records.end() if records else 0
