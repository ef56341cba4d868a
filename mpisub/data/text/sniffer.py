"""Telling a delimited file's dialect, header and column types from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, pairwise

from mpisub.data import limits
from mpisub.data.reader import Request
from mpisub.data.store import ColumnType, Schema
from mpisub.data.text.chunks import Chunk, chunks, line_ends
from mpisub.data.text.column_types import column_type, has_numbers, is_vector
from mpisub.data.text.delimiter import (
    SAMPLE_BYTES,
    SAMPLE_ROWS,
    CsvRecord,
    choose_delimiter,
    has_bare_brackets,
    sample,
    usual_width,
)
from mpisub.data.text.dialect import MISSING, Dialect, looks_numeric
from mpisub.data.text.encoded import refined
from mpisub.data.wording import counted
from mpisub.errors import InputError

_HASHED = rb"#(?<![^\r\n]#)[^\r\n]*"  # a line that starts with #


@dataclass(frozen=True)
class CsvFile:
    path: str
    dialect: Dialect
    schema: Schema
    first_line: int  # of the data
    sample: Sequence[Sequence[str]]  # the first cells of each column
    comments: int  # above the data


def sniff(path: str, request: Request) -> CsvFile:
    options = request.options
    head = _head(path, request)
    request.needs(8 * len(head.data) + 16 * len(head.data.translate(None, b"\r\n")))
    dialect = Dialect(options.delimiter or ",", MISSING | frozenset(options.na or ()))
    dialect = replace(dialect, brackets=has_bare_brackets(head))
    if options.delimiter is None:
        dialect = choose_delimiter(head, dialect)
    records = sample(head, dialect)
    if not records:
        raise InputError(f"{path} has no rows of data")
    if _numeric(_columns(records[1:], 1), dialect):
        dialect = replace(dialect, numeric=(0,))
        records = sample(head, dialect) or records
    width = usual_width(records)
    if width > limits.TEXT_COLUMNS:
        raise InputError(
            f"{path} has {width:,} columns, and text may have {limits.TEXT_COLUMNS:,}; "
            "save it as .npy or .npz"
        )
    names, body = _split_header(head, records, width, dialect, request)
    width = max(width, len(names))
    above = max((line for line, _ in records if line < body[0][0]), default=0)
    table = replace(dialect, width=width, numeric=tuple(_numeric(_columns(body, width), dialect)))
    first_line = _first_line(head, above, body[0][0], table)
    commented = [] if names else _commented_names(head, first_line, width, dialect)
    columns = _columns(sample(head.below(first_line), table), width)
    types = [refined(column_type(each, table.missing), each, table.missing) for each in columns]
    schema = Schema(width, dict(enumerate(names or commented)), types=types)
    if options.decimal:
        table = replace(table, decimal=options.decimal, grouped=True)
    comments = len(re.findall(_HASHED, head.above(first_line).data))
    return CsvFile(path, table, schema, first_line, columns, comments - bool(commented))


def _numeric(columns: Sequence[Sequence[str]], dialect: Dialect) -> dict[int, ColumnType]:
    """The columns whose cells tell a row of data from a row of names."""
    types = {j: column_type(cells, dialect.missing) for j, cells in enumerate(columns)}
    return {
        column: found
        for column, found in types.items()
        if found.kind in ("number", "vector") and found.unit != "true or false"
    }


def _first_line(head: Chunk, above: int, first: int, table: Dialect) -> int:
    """Where the data starts: at ``first``, or before it at a row that starts with ``#``."""
    between = head.above(first).below(above + 1)
    for found in re.finditer(_HASHED, between.data):
        remark = not above and found[0][1:2] in b" #"
        if not remark and not table.is_comment(found[0].decode()):
            return between.line + line_ends(between.data, found.start())
    return first


def _head(path: str, request: Request) -> Chunk:
    """The file's start: enough rows to judge by, or a few if they are very long."""
    parts, size, rows, line = list[bytes](), 0, 0, 0
    every = chunks(path, request, size=SAMPLE_BYTES)
    for chunk in dropwhile(lambda each: each.data.isspace(), every):
        line = line or chunk.line
        parts.append(chunk.data)
        size += len(chunk.data)
        rows += len(re.findall(rb"[^\s,;][^\r\n]*", re.sub(rb"(?m)^#[^\r\n]*", b"", chunk.data)))
        most = 2 * limits.LINE_BYTES if 0 < rows < 3 else 16 * SAMPLE_BYTES
        if rows >= SAMPLE_ROWS or size > most:
            break
    return Chunk(b"".join(parts), path, line or 1)


def _columns(records: Sequence[CsvRecord], width: int) -> list[list[str]]:
    return [[cells[j] for _, cells in records if j < len(cells)] for j in range(width)]


def _split_header(
    head: Chunk, records: list[CsvRecord], width: int, dialect: Dialect, request: Request
) -> tuple[list[str], list[CsvRecord]]:
    """The columns' names, if any, and the records of data. Titles above them are skipped."""
    header = request.options.header
    late = _columns(records[len(records) // 2 :], width)
    types = _numeric(late, dialect)
    numeric = list(types)

    def is_data(cells: list[str]) -> bool:
        if len(cells) != width:
            filled = [cell for cell in cells if cell.strip()]
            return 2 * sum(map(has_numbers, filled)) > len(filled)
        found = [cells[j].strip() for j in numeric]
        if any((is_vector if types[j].width else has_numbers)(cells[j]) for j in numeric):
            return True
        return all(cell in dialect.missing for cell in found) and not _is_title(cells, width)

    start = next((at for at, (_, cells) in enumerate(records) if is_data(cells)), len(records))
    above, body = records[:start], records[start:]
    full = [record for record in above if _fits(record[1], width)]
    named = None
    if header == "no":
        body = records[records.index(full[0]) :] if full else body
    elif full:
        named = _best_header(full, width, header == "yes")
        body = records[records.index(named) + 1 :]
        while len(numeric) > 1 and body and body[0] in full:  # a row of units, say
            del body[0]
    elif body and (header == "yes" or not numeric or _is_header(head, body, numeric, dialect)):
        named, body = body[0], body[1:]
    if not body:
        raise InputError(f"{head.path} has no rows of numbers below its header; see --header")
    if above and named is None and header is None:
        _check_lone_title(head, above[-1], body, dialect, request)
    if skipped := [record for record in above if record is not named and record[0] < body[0][0]]:
        request.note(f"skipped {counted(len(skipped), 'title line')}")
    for line, _ in [record for record in skipped if named and record[0] > named[0]][:1]:
        request.guess(f"line {line} has no numbers, so it is taken as part of the header")
    names = [cell.strip() for cell in named[1]] if named else []
    if names and len(names) == width - 1 and any(map(str.strip, late[-1])):
        names.insert(0, "")  # R writes no name above its row names
    return names + [""] * (width - len(names)) if names else [], body


def _is_title(cells: list[str], width: int) -> bool:
    filled = [column for column, cell in enumerate(cells) if cell.strip()]
    return width > 1 and (filled in ([], [0]) or (width > 2 and len(filled) == 1))


def _fits(cells: list[str], width: int) -> bool:
    """Whether a row of words above the data could be its header."""
    return len(cells) >= width - 1 and not _is_title(cells, width)


def _best_header(rows: list[CsvRecord], width: int, promised: bool) -> CsvRecord:
    """The fullest row; of equal ones, the first that no blank line sets apart from the next."""
    if promised and width == 1:
        return rows[-1]

    def merit(at: int) -> tuple[bool, int, bool]:
        line, cells = rows[at]
        joined = at + 1 == len(rows) or rows[at + 1][0] == line + 1
        return len(cells) == width, sum(bool(cell.strip()) for cell in cells[1:]), joined

    return rows[max(range(len(rows)), key=merit)]


def _is_header(head: Chunk, body: list[CsvRecord], numeric: list[int], dialect: Dialect) -> bool:
    """Whether a first row that holds numbers names the columns nevertheless."""
    line, cells = body[0]
    if len(body) < 2 or not max(numeric) < len(cells) == len(body[1][1]):
        return False
    found = [cells[j].strip() for j in numeric]
    words = [cell for cell in found if not has_numbers(cell) and cell not in dialect.missing]
    labels = [cell for cell in found if looks_numeric(cell)]
    numbered = cells == ["", *map(str, range(len(cells) - 1))]
    if numbered or (words and labels[:2] == ["0", "1"] and _count_up(labels)):
        return True  # as pandas names columns
    second = [body[1][1][j].strip() for j in numeric]
    counting = len(labels) > 1 and _count_up(labels) and not _count_up(second)
    fractions = not any(cell.isdigit() for cell in second)
    if words or (counting and (len(labels) > 4 or fractions or len(labels[0]) == 4)):
        what = f"has {words[0][:40]!r} among numbers" if words else f"counts up from {labels[0]}"
        raise head.error(
            line,
            f"the first row {what}, so it may be names or data; give --header yes or --header no",
        )
    return False


def _count_up(cells: list[str]) -> bool:
    if not cells or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return False
    return all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def _check_lone_title(
    head: Chunk, title: CsvRecord, body: list[CsvRecord], dialect: Dialect, request: Request
) -> None:
    """One name above rows such as ``3,14`` may head a single column with decimal commas."""
    if request.options.delimiter or dialect.delimiter != "," or len(title[1]) > 1:
        return
    if all(re.fullmatch(r"-?[0-9]+(,[0-9]+)?", ",".join(cells)) for _, cells in body):
        raise head.error(
            body[0][0],
            "this may be one column with decimal commas (give --delimiter semicolon) "
            "or two columns (give --delimiter comma)",
        )


def _commented_names(head: Chunk, first_line: int, width: int, dialect: Dialect) -> list[str]:
    """The header that ``numpy.savetxt`` writes as a comment just above the data."""
    above = head.above(first_line).below(first_line - 1).data
    if not above.startswith(b"#"):
        return []
    for _, cells in dialect.records(Chunk(above.lstrip(b"# "), head.path, 1), strict=False):
        if len(cells) == width and not any(map(looks_numeric, cells)):
            return [cell.strip() for cell in cells]
    return []
