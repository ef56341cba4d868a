"""Rows that were chosen before, as users name them: results, files and lists of numbers or ids."""

import csv
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.csv_files import from_text
from mpisub.errors import InputError
from mpisub.job.inputs.side_files import text_of
from mpisub.report.result import Result
from mpisub.settings import is_path

_NUMBER = re.compile(r"[0-9]{1,18}")


@dataclass(frozen=True)
class RowList:
    name: str  # for messages
    numbers: np.ndarray | None
    ids: Sequence[str] | None = None
    result: Result | None = None
    bare: bool = False  # whole numbers of which nothing says if they are row numbers or ids

    @classmethod
    def of(cls, name: str, result: Result) -> "RowList":
        return cls(name, result.indices, [*map(str, result.ids or ())] or None, result)

    @property
    def keys(self) -> Sequence[str | int]:
        """What tells its rows apart."""
        return self.numbers.tolist() if self.numbers is not None else self.ids or ()


def several(given: Any) -> Sequence[Any]:
    """The results and files in a list of them. Anything else is one source of rows."""

    def is_source(each: Any) -> bool:
        named = isinstance(each, str) and each.lower().endswith(".json") and os.path.isfile(each)
        return named or isinstance(each, Result | os.PathLike)

    return given if isinstance(given, list | tuple) and any(map(is_source, given)) else [given]


def row_lists(given: Any, what: str, id_column: str | int | None) -> list[RowList]:
    """``what`` is the option. A table may have its ids under the name ``id_column``."""
    sources = [] if given is None else several(given)
    return [_row_list(source, what, str(id_column or "id")) for source in sources]


def as_row_numbers(rows: RowList) -> RowList:
    """As release 0.2 took it, which did not go by id."""
    return rows if rows.numbers is None else RowList(rows.name, rows.numbers)


def _row_list(source: Any, what: str, id_name: str) -> RowList:
    if isinstance(source, RowList):
        return source
    if isinstance(source, Result):
        return RowList.of(what, source)
    if is_path(source):
        text, name = text_of(source, what), f"{what} {source}"
        if text.lstrip().startswith("{"):
            return RowList.of(name, Result.load(source))
        return _in_text(text, name, id_name)
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        names = [*getattr(source, "column_names", getattr(source, "columns", source))]
        wanted = [name for name in ("row", "id", id_name) if name in names]
        return _in_table({name: _texts(source[name], what) for name in wanted}, what, id_name)
    if type(source) is np.ndarray and source.ndim == 1 and source.dtype.kind == "i":
        return _distinct(RowList(what, source.astype(np.int64), bare=True))  # spares the texts
    values = sorted(source) if isinstance(source, set | frozenset) else source
    cells, named = _texts(values, what), np.asarray(values).dtype.kind in "OUST"
    return _distinct(RowList(what, None, cells)) if named and cells else _bare(cells, what)


def _texts(values: Any, what: str) -> list[str]:
    """Of whole numbers and of ids. A null is empty."""
    flat = hasattr(values, "__len__") and not isinstance(values, str) and np.ndim(values) == 1
    cells = np.asarray(values, object).tolist() if flat else []
    if not flat or any(type(cell) is bool or isinstance(cell, float) for cell in cells):
        raise InputError(f"{what} must be a result, or a flat list of whole row numbers or of ids")
    return ["" if cell is None else str(cell) for cell in cells]


def _in_text(text: str, name: str, id_name: str) -> RowList:
    lines = [line for line in text.splitlines(keepends=True) if not re.match(r"\s*(#\s|#?$)", line)]
    delimiter = "\t" if lines and "\t" in lines[0] else ","
    table = csv.reader(lines, delimiter=delimiter)
    try:
        header = [cell.strip() for cell in next(table, [])]
        if {"row", "id", id_name} & {*header}:
            rows = [[*map(from_text, row), *[""] * len(header)] for row in table]
            columns = {key: [row[at] for row in rows] for at, key in enumerate(header)}
            return _in_table(columns, name, id_name)
    except csv.Error as error:
        raise InputError(f"{name} is no table of rows: {error}") from None
    cells = [line.strip() for line in lines]
    uncommented = [cell for cell in cells if not cell.startswith("#")]
    if all(map(_NUMBER.fullmatch, uncommented)) and (uncommented or not cells):
        return _bare(uncommented, name)
    return _distinct(RowList(name, None, cells))


def _in_table(columns: Mapping[str, list[str]], name: str, id_name: str) -> RowList:
    ids = columns.get(id_name) or columns.get("id") or []
    if "row" not in columns:
        if not {id_name, "id"} & columns.keys():
            raise InputError(f"{name} needs a column named row or id")
        return _distinct(RowList(name, None, ids))
    cells = [cell.strip() for cell in columns["row"] if not cell.startswith("#")]
    ids = [cell for cell, row in zip(ids, columns["row"], strict=False) if not row.startswith("#")]
    for cell in (cell for cell in cells if not _NUMBER.fullmatch(cell)):
        raise InputError(f"{name}: {cell[:40]!r} is not a row number; rows count from 0")
    return _distinct(RowList(name, np.array(cells, np.int64), ids if any(ids) else None))


def _bare(cells: list[str], name: str) -> RowList:
    if not all(-(2**63) <= int(cell) < 2**63 for cell in cells):
        return _distinct(RowList(name, None, cells))
    return _distinct(RowList(name, np.array(cells, np.int64), cells, bare=True))


def _distinct(rows: RowList) -> RowList:
    if rows.numbers is not None and np.diff(np.sort(rows.numbers)).all():
        return rows
    for key, count in Counter(rows.keys).most_common(1):
        if count > 1:
            what = f"the id {key!r}" if isinstance(key, str) else f"row {key}"
            raise InputError(f"{rows.name} lists {what} twice; list each row once")
    return rows
