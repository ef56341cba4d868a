"""What an Arrow column holds, and its values as numbers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data import limits
from mpisub.data.store import ColumnType, Schema, arrow, decode
from mpisub.data.text.arrow_parser import read_strings
from mpisub.data.text.column_types import (
    CellReader,
    bad_cell,
    counts_up,
    stored_as_text,
    vector_type,
)
from mpisub.data.text.encoded import FLOATS, refined

SAMPLE_ROWS = 64
_FLOAT = np.dtype(np.float64)


class BadRow(Exception):
    """Its arguments are a row within a block, and what is wrong there."""


def is_opaque(kind: Any) -> bool:
    kind = arrow.plain_type(kind)
    return pa.types.is_nested(kind) or "binary" in str(kind)


def _is_string(kind: Any) -> bool:
    return str(arrow.plain_type(kind)) in ("string", "large_string", "string_view")


def _is_spark_vector(kind: Any) -> bool:
    names = [field.name for field in kind] if pa.types.is_struct(kind) else None
    return names == ["type", "size", "indices", "values"]


def _is_vector(kind: Any) -> bool:
    numbers = arrow.dtype_of(arrow.element_type(kind)) is not None
    return _is_spark_vector(kind) or (numbers and arrow.is_list(arrow.plain_type(kind)))


def _is_whole(kind: Any) -> bool:
    kind = arrow.element_type(kind)
    return bool(pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0))


def struct_fields(fields: Any) -> dict[tuple[int, ...], Any]:
    """The innermost fields of the structs among these, each by its index at every depth."""
    found: dict[tuple[int, ...], Any] = {}
    for index, outer in enumerate(fields):
        if pa.types.is_struct(outer.type) and not _is_spark_vector(outer.type):
            own = [each.with_name(f"{outer.name}.{each.name}") for each in outer.type]
            deeper = struct_fields(own)
            opened = {route[0] for route in deeper}
            inner = deeper | {(at,): each for at, each in enumerate(own) if at not in opened}
            found |= {(index, *route): inner[route] for route in sorted(inner)}
    return found


def needs_sample(kind: Any) -> bool:
    return _is_string(kind) or _is_vector(kind)


def _sample(pieces: Iterator[Any], filled: Callable[[Any], list[Any]]) -> list[Any]:
    """The first values that are not missing, however far down they are."""
    found: list[Any] = []
    for piece in pieces:
        found += filled(piece)
        if len(found) >= SAMPLE_ROWS:
            break
    return found


def arrow_type(kind: Any, pieces: Iterator[Any], missing: frozenset[str]) -> ColumnType:
    """``pieces`` goes through the column's values. It is read no further than is needed."""
    if _is_vector(kind):
        lengths = _sample(pieces, lambda piece: [*filter(None, _lengths(piece).tolist())])
        return replace(vector_type(lengths), whole=_is_whole(kind))
    if _is_string(kind):
        cells = _sample(pieces, lambda piece: [c for c in _cells(piece) if c not in missing])
        found = stored_as_text(cells, missing)
        # Whoever stored whole numbers as text more likely meant codes than amounts.
        if found.kind == "number" and all(cell.strip().isdigit() for cell in cells):
            found = replace(found, kind="digits stored as text")
        return refined(found, cells, missing)
    if arrow.dtype_of(arrow.plain_type(kind)) is not None:
        first = _sample(pieces, lambda piece: _whole(arrow.plain(piece).to_pylist()))
        return ColumnType("number", counts_up=counts_up(first), whole=_is_whole(kind))
    if pa.types.is_null(kind):
        return ColumnType("empty")
    if not is_opaque(kind):
        return ColumnType("text")
    return ColumnType("nested numbers" if _has_floats(kind) else "binary or nested")


def _whole(values: list[Any]) -> list[Any]:
    return [value if isinstance(value, int | None) else float(value) for value in values]


def _has_floats(kind: Any) -> bool:
    inner = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_floating(kind) or any(map(_has_floats, inner))


def _cells(strings: Any) -> list[str]:
    return decode(arrow.cells([strings]) or ())


def _lengths(column: Any) -> np.ndarray:
    if not _is_spark_vector(column.type):
        return arrow.flattened(column)[0]
    _, size, _, values = arrow.plain(column).flatten()
    sizes = arrow.values_of(size, _FLOAT).clip(0, limits.DENSE_ROW_BYTES // 8)
    return np.where(np.isnan(sizes), arrow.flattened(values)[0], sizes).astype(np.int64)


def number_dtype(kind: Any, found: ColumnType) -> np.dtype | None:
    """The dtype for a shard's column, if it has the numbers that were found in the first."""
    if _is_string(kind) and found.encoding:
        return np.dtype(FLOATS.get(found.encoding, np.float32))
    if _is_string(kind):
        return _FLOAT if found.width or found.unit is not None else None
    if pa.types.is_null(kind):
        return np.dtype(np.float16)
    if _is_vector(kind) != bool(found.width):
        return None
    return _FLOAT if _is_spark_vector(kind) else arrow.dtype_of(arrow.element_type(kind))


def fill(out: np.ndarray, values: Any, reader: CellReader, schema: Schema, column: int) -> None:
    """Write a column's numbers to ``out``, with NaN for what is missing."""
    values, width = arrow.plain(values), schema.lists.get(column, 0)
    if pa.types.is_null(values.type):
        out[:] = np.nan
    elif _is_string(values.type):
        try:
            out[:] = read_strings(values, reader, width)
        except ValueError:
            _find_bad_cell(values, reader, schema.name(column))
    elif not width:
        out[:, 0] = arrow.values_of(values, out.dtype)
    else:
        lengths = _lengths(values)
        for row in np.flatnonzero((lengths != width) & (lengths != 0))[:1]:
            raise BadRow(
                row,
                f"column {schema.name(column)} has a list of {lengths[row]:,} numbers where "
                f"others have {width:,}; make them equal, or leave it out with --exclude",
            )
        present: Any = slice(None)
        if not lengths.all():
            present, out[:] = lengths > 0, np.nan
        if _is_spark_vector(values.type):
            out[present] = 0
            _fill_spark(out, values, schema.name(column))
        else:
            out[present] = arrow.values_of(arrow.flattened(values)[1], out.dtype).reshape(-1, width)


def _find_bad_cell(strings: Any, reader: CellReader, name: str) -> None:
    for row, cell in enumerate(_cells(strings)):
        try:
            reader(cell)
        except ValueError as problem:
            raise BadRow(row, bad_cell(cell, name, problem)) from None


def _fill_spark(out: np.ndarray, vectors: Any, name: str) -> None:
    """A sparse vector has a size and indices; a dense one has only its values."""
    _, size, indices, values = vectors.flatten()
    (counts, values), (listed, indices) = arrow.flattened(values), arrow.flattened(indices)
    sparse = ~np.isnan(arrow.values_of(size, _FLOAT))
    for row in np.flatnonzero(listed != counts * sparse)[:1]:
        raise BadRow(row, f"the indices and values in column {name} differ in number")
    rows = np.repeat(np.arange(len(out)), counts)
    places = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    places[sparse[rows]] = np.nan_to_num(arrow.values_of(indices, _FLOAT), nan=-1)
    for row in rows[(places < 0) | (places >= out.shape[1])][:1]:
        raise BadRow(row, f"an index in column {name} lies outside its vector")
    out[rows, places] = arrow.values_of(values, out.dtype)
