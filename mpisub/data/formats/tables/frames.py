"""Data frames, and the reader of Arrow columns that they share with Parquet and Arrow files."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.columns import unlike_shards
from mpisub.data.features import may_be_id
from mpisub.data.formats.tables.arrow_columns import (
    SAMPLE_ROWS,
    BadRow,
    arrow_type,
    fill,
    is_opaque,
    needs_sample,
    number_dtype,
)
from mpisub.data.formats.tables.staging import stage_columns
from mpisub.data.reader import Batch, Request
from mpisub.data.store import ColumnType, Schema, Table, arrow
from mpisub.data.text.column_types import cell_reader
from mpisub.data.text.dialect import MISSING
from mpisub.data.wording import listing
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES


@dataclass(frozen=True)
class ArrowShard:
    """One shard or frame."""

    name: str
    fields: Any  # its Arrow schema
    rows: int
    size: int  # about its bytes in memory
    complete: set[int]  # columns known to have no nulls
    blocks: Callable[[Sequence[int], int], Iterator[Sequence[Any]]]  # of columns, by row count


@contextmanager
def reading(name: str) -> Iterator[None]:
    usual = pa.default_memory_pool()
    pa.set_memory_pool(arrow.POOL)
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"cannot read {name}; is it truncated or damaged? {reason}") from None
    finally:
        pa.set_memory_pool(usual)
        arrow.POOL.release_unused()


def arrow_table(frame: Any) -> Any:
    """A data frame of pandas, Polars or Arrow as an Arrow table."""
    pandas = sys.modules.get("pandas")
    is_pandas = pandas and isinstance(frame, pandas.DataFrame)
    return _from_pandas(frame) if is_pandas else pa.table(frame)


def read_frame(frame: Any, request: Request) -> Table:
    with reading(request.name):
        before = arrow.POOL.bytes_allocated()
        table = arrow_table(frame)
        request.needs(arrow.LIBRARY_BYTES + arrow.POOL.bytes_allocated() - before)
    return read_shards([shard_of_batches(request.name, table.to_batches)], request)


def _from_pandas(frame: Any) -> Any:
    """Column by column, so that repeated names and mixed objects pass. A named index comes last."""

    def converted(values: Any) -> Any:
        try:
            dense = values.sparse.to_dense() if hasattr(values, "sparse") else values
            return pa.array(dense, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            cells = [_flat(cell) for cell in values]
        if all(isinstance(cell, np.ndarray | None) for cell in cells):
            return pa.array(cells, pa.list_(pa.float64()))
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())

    columns = [(str(name), values) for name, values in frame.items()]
    index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns += [(str(name), frame.index.get_level_values(name)) for name in index]
    return pa.Table.from_arrays(
        [converted(values) for _, values in columns],
        [name for name, _ in columns],
        metadata={"pandas": json.dumps({"index_columns": list(map(str, index))})},
    )


def _flat(cell: Any) -> Any:
    """An image, a tensor or a sparse vector as a flat array: printing it would lose numbers."""
    if cell is None or (isinstance(cell, float) and cell != cell):
        return None
    cell = cell.toArray() if hasattr(cell, "toArray") else cell  # Spark's vectors
    cell = cell.toarray() if hasattr(cell, "toarray") else cell  # SciPy's
    if isinstance(cell, list | tuple) or np.ndim(cell) > 0:
        with suppress(TypeError, ValueError):
            return np.asarray(cell, np.float64).ravel()
    return cell


def shard_of_batches(name: str, batches: Callable[[], Any]) -> ArrowShard:
    """A shard whose record batches can be gone through more than once."""
    fields, rows, size, nullable = None, 0, 0, set()
    for batch in batches():
        fields = batch.schema
        rows += batch.num_rows
        size += batch.get_total_buffer_size()
        nullable |= {
            j
            for j, c in enumerate(batch.columns)
            if c.null_count or not pa.types.is_primitive(c.type)
        }
    if fields is None:
        raise InputError(f"{name} has no rows of data")

    def blocks(columns: Sequence[int], step: int) -> Iterator[Sequence[Any]]:
        for batch in batches():
            for start in range(0, batch.num_rows, step):
                yield [batch.column(column).slice(start, step) for column in columns]

    return ArrowShard(name, fields, rows, size, set(range(len(fields))) - nullable, blocks)


def read_shards(shards: Sequence[ArrowShard], request: Request) -> Table:
    shards = [shard for shard in shards if shard.rows] or shards
    first = shards[0]
    names = first.fields.names
    for shard in shards:
        if shard.fields.names != names:
            raise unlike_shards(first.name, listing(names), shard.name, listing(shard.fields.names))
    missing = MISSING | frozenset(request.options.na or ())
    with reading(first.name):
        schema = Schema(len(names), dict(enumerate(names)), types=_types(shards, missing))
    return stage_columns(schema, partial(_batches, shards, missing, request), request)


def _types(shards: Sequence[ArrowShard], missing: frozenset[str]) -> list[ColumnType]:
    fields = shards[0].fields
    index = _index_columns(fields)
    types = []
    for column, (name, kind) in enumerate(zip(fields.names, fields.types, strict=True)):
        # Of thousands of number columns, only those that could be ids are worth a look.
        wanted = needs_sample(kind) or may_be_id(name)
        found = arrow_type(kind, _pieces(shards, column) if wanted else iter(()), missing)
        types.append(replace(found, kind="index") if name in index else found)
    return types


def _index_columns(fields: Any) -> list[Any]:
    try:
        return list((fields.pandas_metadata or {}).get("index_columns", []))
    except (ValueError, TypeError, AttributeError):
        return []


def _pieces(shards: Sequence[ArrowShard], column: int) -> Iterator[Any]:
    for shard in shards:
        step = int(np.clip(BLOCK_BYTES * shard.rows // (1 + shard.size), 1, SAMPLE_ROWS))
        for (values,) in shard.blocks([column], step):
            yield values


def _dtype(shards: Sequence[ArrowShard], schema: Schema) -> np.dtype:
    """The narrowest dtype that holds every column, with room for NaN where nulls may be."""
    dtypes = set()
    for shard in shards:
        types = shard.fields.types
        for column in schema.numbers:
            dtype = number_dtype(types[column], schema.types[column])
            if dtype is None:
                raise InputError(
                    f"column {schema.name(column)} of {shard.name} holds {types[column]}, not "
                    "numbers; change its type or choose other columns"
                )
            nullable = column not in shard.complete and dtype.kind != "f"
            dtypes.add(np.result_type(dtype, np.float16) if nullable else dtype)
    return np.result_type(*dtypes) if dtypes else np.dtype(np.float64)


def _batches(
    shards: Sequence[ArrowShard], missing: frozenset[str], request: Request, schema: Schema
) -> Iterator[tuple[str, Batch]]:
    """Binary and nested columns are left empty, unless an option names them."""
    numbers, dtype = schema.numbers, _dtype(shards, schema)
    named = {str(each) for each in (request.options.id_column, *request.extras.values())}
    kinds = shards[0].fields.types
    kept = [j for j in schema.texts if named & {str(j), schema.names[j]} or not is_opaque(kinds[j])]
    ends = np.cumsum([0, *(schema.lists.get(column, 1) for column in numbers)]).tolist()
    readers = [cell_reader(schema.types[j], missing, request.options.decimal) for j in numbers]
    before, done = arrow.POOL.bytes_allocated(), 0
    for shard in shards:
        row_bytes = 8 * ends[-1] + 32 * len(schema.texts) + shard.size // max(shard.rows, 1) + 1
        with reading(shard.name):
            for block in shard.blocks([*numbers, *kept], max(1, BLOCK_BYTES // row_bytes)):
                columns = dict(zip([*numbers, *kept], block, strict=True))
                count = len(block[0]) if block else 0
                blank = pa.nulls(count, pa.string())
                cells = arrow.cells([columns.get(column, blank) for column in schema.texts])
                values = np.empty((count, ends[-1]), dtype)
                for at, column in enumerate(numbers):
                    out = values[:, ends[at] : ends[at + 1]]
                    try:
                        fill(out, block[at], readers[at], schema, column)
                    except BadRow as fault:
                        row, problem = fault.args
                        raise InputError(f"{shard.name}, row {done + row}: {problem}") from None
                held = arrow.POOL.bytes_allocated() - before + values.nbytes
                request.needs(arrow.LIBRARY_BYTES + 2**24 + 5 * held // 2 + 2**13 * schema.count)
                done += count
                yield shard.name, Batch(values, cells)
