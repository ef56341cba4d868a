"""Excel workbooks. A sheet is streamed as CSV, for the same rules on titles and totals."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import Any

from mpisub.data.compression import check_expansion, file_size, open_zip
from mpisub.data.formats.tables import delimited
from mpisub.data.pipes import open_file
from mpisub.data.reader import Request
from mpisub.data.store import Table
from mpisub.data.text.column_types import has_numbers
from mpisub.data.wording import listing
from mpisub.errors import InputError

LIBRARY_BYTES = 32 * 2**20
ROW_BYTES = 600  # what openpyxl keeps of each row that it has read
SAMPLE_ROWS = 200
BLOCK_BYTES = 2**16


def read(paths: Sequence[str], request: Request) -> Table:
    request.options = replace(request.options, delimiter=",")
    request.text_of = partial(_as_csv, request, cache(partial(_sheet_name, request)))
    table = delimited.read(paths, request)
    with open_zip(paths[0]) as archive:
        strings = sum(
            each.file_size for each in archive.infolist() if "sharedStrings" in each.filename
        )
    held = LIBRARY_BYTES + 8 * strings + ROW_BYTES * min(table.numbers.n, 2**20)
    request.needs(request.working_bytes + held)
    return table


@contextmanager
def _workbook(path: str, values: bool = True) -> Iterator[Any]:
    """With ``values``, a formula's cell holds its last result."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"reading {path} needs openpyxl; pip install 'mpisub[xlsx]'") from None
    with open_zip(path) as archive:
        check_expansion(path, file_size(path), sum(each.file_size for each in archive.infolist()))
    try:
        with ExitStack() as stack:
            file = stack.enter_context(open_file(path))  # given a name, it insists on .xlsx
            with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
                book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            yield stack.enter_context(closing(book))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"cannot read {path} as a workbook; is it damaged? {reason}") from None


def _rows(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some writers state a smaller size, at which reading would stop
    return iter(sheet.iter_rows(values_only=True))


def _sheet_name(request: Request, path: str) -> str:
    """The sheet that the user named, or else the only one that has a table of numbers."""
    with _workbook(path) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if request.member is not None and request.member not in sheets:
            raise InputError(f"{path} has no sheet {request.member}; it has {listing([*sheets])}")
        names = [request.member] if request.member is not None else [*sheets]
        samples = {name: list(islice(_rows(sheets[name]), SAMPLE_ROWS)) for name in names}
        counts = {name: sum(map(_has_numbers, samples[name])) for name in names}
        shown = [name for name in names if counts[name] and sheets[name].sheet_state == "visible"]
        fullest = max(names, key=counts.__getitem__)
        tables = [name for name in shown if counts[name] > 2] or shown or [fullest]
    if len(tables) > 1:
        raise InputError(
            f"{path} has several sheets of numbers; name one of {listing(tables)}, as in "
            f"{path}:{tables[0]}"
        )
    if others := [name for name in names if counts[name] and name != tables[0]]:
        request.guess(f"read the sheet {tables[0]}, and not {listing(others)}")
    elif len(names) > 1:
        request.note(f"took the sheet {tables[0]}")
    if any(None in row for row in samples[tables[0]]):
        _check_formulas(path, tables[0], samples[tables[0]])
    return str(tables[0])


def _has_numbers(row: Sequence[Any]) -> bool:
    return any(has_numbers(_text(value, ".")) for value in row)


def _check_formulas(path: str, name: str, sample: Sequence[Sequence[Any]]) -> None:
    """A column of formulas that were never calculated would pass for an empty one."""
    with _workbook(path, values=False) as book:
        lost: dict[int, int] = {}
        for line, (row, written) in enumerate(zip(sample, _rows(book[name]), strict=False), 1):
            for column, (value, formula) in enumerate(zip(row, written, strict=False)):
                if value is None and formula is not None:
                    lost.setdefault(column, line)
    for column, line in lost.items():
        if all(row[column] is None for row in sample[line:] if column < len(row)) and sample[line:]:
            raise InputError(
                f"{path}, row {line}: the formulas in column {column} have no results. Open "
                "the workbook in a spreadsheet program and save it"
            )


def _text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if not isinstance(value, float):
        return re.sub(r"[\r\n\0]+", " ", str(value))  # so that a line is a row of the sheet
    text = repr(value)
    if text[-4:-3] == "." and "e" not in text:
        text += "0"  # 1.804 could group thousands, and 1.8040 cannot
    return text.replace(".", decimal)


def _as_csv(request: Request, sheet_name: Callable[[str], str], path: str) -> Iterator[bytes]:
    name, decimal = sheet_name(path), request.options.decimal or "."
    with _workbook(path) as book:
        rows = (_trimmed([_text(value, decimal) for value in row]) for row in _rows(book[name]))
        first = list(islice(rows, SAMPLE_ROWS))
        width, text = max(map(len, first), default=0), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for cells in chain(first, rows):
            remark = len(cells) == 1 < width and cells[0].startswith("# ")
            if remark or (not cells and width == 1):
                text.write("#" * remark + "\n")
            else:
                writer.writerow(cells + [""] * (width - len(cells)))
            if text.tell() > BLOCK_BYTES:
                yield text.getvalue().encode(errors="replace")
                text.seek(0)
                text.truncate()
        yield text.getvalue().encode(errors="replace")


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
