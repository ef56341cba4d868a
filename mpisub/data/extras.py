"""Costs, scores and groups that are not among a table's numbers: text columns and arrays."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np

from mpisub.data.columns import CATEGORICAL, flag_of
from mpisub.data.reader import Distributed, Request
from mpisub.data.shares import table_shares
from mpisub.data.store import DenseWriter, Matrix, Table, number_text, spans
from mpisub.data.store.joined import join
from mpisub.data.text.dialect import MISSING
from mpisub.data.wording import counted
from mpisub.errors import InputError

STEP = 2**16  # values converted at once
_ZERO_DECIMALS = re.compile(r"\.0*$")

Blocks = Callable[[range], Iterator[np.ndarray | list[str]]]
"""Goes through a column's values in some of the table's rows. It pickles."""


class _Values(Matrix):
    """A caller's flat array of any type, as one column."""

    def __init__(self, array: np.ndarray) -> None:
        self.n, self.width, self.dtype, self._column = len(array), 1, array.dtype, array[:, None]

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._column[start:stop]

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._column[rows]


@dataclass(frozen=True)
class GivenValues:
    values: Matrix  # by row number
    missing: np.ndarray  # the numbers of the rows that have none


def checked_array(role: str, given: Any, table: Table, request: Request) -> GivenValues:
    """A caller's values. Missing ones are refused, filled in or listed, as the options say."""
    flag = flag_of(role)
    if isinstance(given, Distributed):
        parts = request.map(partial(_own_part, role, given), request.own_rows)
        firsts = np.cumsum([0, *request.own_rows])
        values = join([part for part, _ in parts])
        missing = np.concatenate([firsts[rank] + own for rank, (_, own) in enumerate(parts)])
    else:
        array = _flat(flag, given)
        rows = int(table.numbered(np.array([table.numbers.n - 1]))[0]) + 1
        # Converted data does not say how many rows were dropped from its end.
        if len(array) < rows or (len(array) > rows and not table.row_numbers):
            raise InputError(
                f"{flag} has {counted(len(array), 'value')}, but {request.name} has "
                f"{counted(rows, 'row')}; give one value for each row, dropped rows included"
            )
        values, missing = _with_missing(role, array, request)
    policy = request.options.missing if table.kind == "table" else "error"
    if not len(missing) or policy == "drop":
        return GivenValues(values, missing)
    if policy == "mean" and role not in CATEGORICAL and len(missing) < values.n:
        request.note(f"filled {counted(len(missing), 'missing value')} of {flag} with its mean")
        array = values.read(0, values.n)[:, 0]
        filled = np.where(np.isfinite(array), array, np.delete(array, missing).mean(dtype=float))
        return GivenValues(_Values(filled), missing[:0])
    raise InputError(
        f"{flag} has {counted(len(missing), 'missing or infinite value')}, the first in row "
        f"{missing[0]}; fill them in" + ", or use --missing drop" * (table.kind == "table")
    )


def _own_part(
    role: str, given: Distributed, request: Request, rows: int
) -> tuple[Matrix, np.ndarray]:
    own = request.team.own.get(given.name)
    array = _flat(flag_of(role), () if own is None else own)
    if len(array) != rows:
        raise InputError(
            f"on rank {request.team.rank}, {flag_of(role)} has {counted(len(array), 'value')} for "
            f"{counted(rows, 'row')}; with distributed=True, each rank gives one value for each "
            "of its own rows"
        )
    return _with_missing(role, array, request)


def _flat(flag: str, given: Any) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{flag} holds lists; give one value for each row") from None
    if isinstance(given, np.ma.MaskedArray) and given.mask.any():
        array = np.where(given.mask, np.nan if array.dtype.kind in "biuf" else "", array)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{flag} has the shape {array.shape}; give one value for each row")
    return array


def _with_missing(role: str, array: np.ndarray, request: Request) -> tuple[Matrix, np.ndarray]:
    """The values, and the rows that have none."""
    if role not in CATEGORICAL and array.dtype.kind not in "biuf":
        try:
            array = np.fromiter((_text(cell) or math.nan for cell in array), np.float64, len(array))
        except ValueError:
            raise InputError(f"{flag_of(role)} holds text; give numbers") from None
    if role == "class" and array.dtype.kind in "OSUT":
        empty = np.fromiter((not _text(cell).strip() for cell in array), bool, len(array))
        if empty.any() and not _missing_labels_are_a_class(request):
            return _Values(array), np.flatnonzero(empty)
    return _Values(array), np.flatnonzero(~np.isfinite(array) if array.dtype.kind == "f" else [])


def _text(cell: Any) -> str:
    """A null of any library is an empty cell, as it is in a data frame's column."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    text = str(cell)
    return "" if text in ("None", "nan", "<NA>", "NaT") else text


def array_blocks(
    role: str, values: Matrix, table: Table, rows: range
) -> Iterator[np.ndarray | list[str]]:
    numeric = values.dtype.kind in ("iuf" if role in CATEGORICAL else "biuf")
    for start, stop in spans(len(rows), STEP):
        block = values.take(table.numbered(rows.start + np.arange(start, stop)))[:, 0]
        yield block if numeric else [*map(_text, block)]


def text_blocks(column: int, table: Table, rows: range) -> Iterator[list[str]]:
    return (table.text(column, np.arange(*span)) for span in table.spans(rows))


def stage_amounts(blocks: Blocks, request: Request, shares: Sequence[range], fault: str) -> Matrix:
    """``fault`` is the error for a value that is no finite number."""
    return join(request.map(partial(_amounts, blocks, fault), shares))


def _amounts(blocks: Blocks, fault: str, request: Request, share: range) -> Matrix:
    writer = DenseWriter(request.scratch)
    for block in blocks(share):
        try:
            values = np.asarray_chkfinite(block, np.float64)
        except ValueError:
            raise InputError(fault) from None
        writer.append(values)
    return writer.matrix()


def distinct_values(blocks: Blocks, request: Request, shares: Sequence[range]) -> set[Any]:
    return set().union(*request.map(partial(_distinct, blocks), shares))


def _distinct(blocks: Blocks, request: Request, share: range) -> set[Any]:
    distinct = set[Any]()
    for block in blocks(share):
        distinct.update(block if isinstance(block, list) else np.unique(block))
    return distinct


def stage_categories(
    blocks: Blocks, request: Request, shares: Sequence[range]
) -> tuple[Matrix, list[str]]:
    """Each row's code, and the distinct values by code."""
    distinct = distinct_values(blocks, request, shares)
    codes: dict[str, int] | np.ndarray
    if isinstance(next(iter(distinct)), str):
        codes = _codes(distinct)
        if request.read_as_before and (merged := _codes(distinct, by_value=True)) != codes:
            request.as_before("labels of equal value, such as 1.1 and 1.10, are one")
            codes = merged
        names = list({code: cell for cell, code in codes.items()}.values())
    else:
        codes = np.array(sorted(distinct))
        names = [number_text(value) for value in codes]
    return join(request.map(partial(_coded, blocks, codes), shares)), names


def _coded(blocks: Blocks, codes: Any, request: Request, share: range) -> Matrix:
    """``codes`` has the code of each text, or is the ascending numbers."""
    writer = DenseWriter(request.scratch)
    for block in blocks(share):
        if isinstance(block, list):
            writer.append(np.fromiter(map(codes.__getitem__, block), np.float64, len(block)))
        else:
            writer.append(np.searchsorted(codes, block).astype(np.float64))
    return writer.matrix()


def _codes(cells: set[str], by_value: bool = False) -> dict[str, int]:
    """Each cell's code, ascending: by value if all are numbers.

    1 and 1.0 are one label, as pandas writes either for it. 1.1, 1.10 and 01.1 are three,
    unless only their value counts, as in release 0.2.
    """
    keys: dict[str, Any] = {cell: cell.strip() for cell in cells}
    if (values := _values_of(cells)) is not None:
        spelled = {cell: (values[cell], _ZERO_DECIMALS.sub("", keys[cell])) for cell in cells}
        keys = values if by_value else spelled
    code_of = {key: code for code, key in enumerate(sorted(set(keys.values())))}
    return {cell: code_of[keys[cell]] for cell in sorted(cells, key=lambda c: (keys[c], c))}


def _values_of(cells: set[str]) -> dict[str, float] | None:
    """None unless all are numbers."""
    try:
        values = {cell: int(cell) if cell.isdigit() else float(cell) for cell in cells}
        return None if any(map(math.isnan, values.values())) else values
    except (ValueError, OverflowError):
        return None


def unlabelled_rows(table: Table, column: int, request: Request) -> np.ndarray:
    """The numbers of the rows whose class, in this text column, is missing. They may be dropped.

    A mark such as NA is a label among other words, where it may be a country's code.
    """
    shares = table_shares(table, request)
    labels = distinct_values(partial(text_blocks, column, table), request, shares)
    marks = {label for label in labels if label.strip() in MISSING}
    if _values_of(labels - marks) is None:
        marks = {label for label in marks if not label.strip()}
    marks |= {label for label in labels if label.strip() in (request.options.na or ())}
    if not marks or _missing_labels_are_a_class(request):
        return np.empty(0, np.int64)
    positions = np.concatenate(request.map(partial(_marked, table, column, marks), shares))
    numbers = table.numbered(positions)
    if request.options.missing == "drop":
        return numbers
    place = f"row {numbers[0]}"
    if request.locate:
        place = f"{request.locate(int(positions[0]))} ({place})"
    raise InputError(
        f"--stratify: column {table.schema.name(column)} of {request.name} has "
        f"{counted(len(numbers), 'missing label')}, the first at {place}; fill them in, or use "
        "--missing drop"
    )


def _missing_labels_are_a_class(request: Request) -> bool:
    """They were in release 0.2. Ask only if there are any."""
    if request.read_as_before:
        request.as_before("the rows without a label are a class")
    return request.read_as_before


def _marked(
    table: Table, column: int, marks: set[str], request: Request, share: range
) -> np.ndarray:
    cells = chain.from_iterable(text_blocks(column, table, share))
    return np.fromiter(compress(share, map(marks.__contains__, cells)), np.int64)
