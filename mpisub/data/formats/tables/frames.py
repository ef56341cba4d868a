"""Data frames, and the reader of Arrow columns that they share with Parquet and Arrow files."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.columns import unlike_shards
from mpisub.data.features import OPENED, may_be_id
from mpisub.data.formats.tables.arrow_columns import (
    SAMPLE_ROWS,
    BadRow,
    arrow_type,
    fill,
    is_opaque,
    needs_sample,
    number_dtype,
    struct_fields,
)
from mpisub.data.formats.tables.staging import in_files, matching_columns, planned, stage_columns
from mpisub.data.reader import Batch, Request
from mpisub.data.shares import row_shares
from mpisub.data.store import ColumnType, Schema, Table, arrow
from mpisub.data.store.joined import HOLDERS, call_one
from mpisub.data.text.column_types import cell_reader
from mpisub.data.text.dialect import MISSING
from mpisub.data.wording import listing
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES

Blocks = Iterator[tuple[int, Sequence[Any]]]  # each is its first row's number, and its columns


@dataclass(frozen=True)
class ArrowShard:
    """One shard or frame."""

    name: str
    fields: Any  # its Arrow schema
    rows: int
    size: int  # about its bytes in memory
    complete: set[int]  # columns known to have no nulls
    blocks: Callable[[Sequence[int], int, range, Request], Blocks]
    """Cuts these columns into blocks of at most so many rows. Gives those that start in a range."""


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
    return read_shards([_Frame(frame, request).shard(request.name)], request)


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


def nullable_columns(batch: Any) -> set[int]:
    """Of a record batch or a table: the columns that may hold nulls, at some depth."""
    columns = enumerate(batch.columns)
    return {j for j, each in columns if each.null_count or not pa.types.is_primitive(each.type)}


def blocks_in(batch: Any, first: int, columns: Sequence[int], step: int, rows: range) -> Blocks:
    """For `ArrowShard.blocks`: those of a record batch that starts at row ``first``."""
    for start in range(0, batch.num_rows, step):
        if first + start in rows:
            yield first + start, [batch.column(column).slice(start, step) for column in columns]


class _Frame:
    """An Arrow table that this rank holds."""

    def __init__(self, frame: Any, request: Request) -> None:
        with reading(request.name):
            before = arrow.POOL.bytes_allocated()
            self._table = arrow_table(frame)
            request.needs(arrow.LIBRARY_BYTES + arrow.POOL.bytes_allocated() - before)

    def shard(self, name: str) -> ArrowShard:
        batches, fields = self._table.to_batches(), self._table.schema
        if not batches:
            raise InputError(f"{name} has no rows of data")
        size = sum(batch.get_total_buffer_size() for batch in batches)
        complete = set(range(len(fields))) - nullable_columns(self._table)
        return ArrowShard(name, fields, len(self._table), size, complete, self.blocks)

    def blocks(self, columns: Sequence[int], step: int, rows: range, request: Request) -> Blocks:
        first = 0
        for batch in self._table.to_batches():
            yield from blocks_in(batch, first, columns, step, rows)
            first += batch.num_rows

    def copy(self, columns: Sequence[int], start: int, count: int) -> list[Any]:
        """A slice would be pickled with the whole of its column."""
        parts = (self._table.column(column).slice(start, count).chunks for column in columns)
        return [pa.concat_arrays(chunks) for chunks in parts]


def held_shard(frame: Any, request: Request) -> ArrowShard:
    """This rank's data frame, as a shard that every rank can read."""
    held, team = _Frame(frame, request), request.team
    place = team.name, team.rank, HOLDERS[team.name].offer(held)
    return replace(held.shard(request.name), blocks=partial(_held_blocks, *place))


def _held_blocks(
    holders: str,
    rank: int,
    key: int,
    columns: Sequence[int],
    step: int,
    rows: range,
    request: Request,
) -> Blocks:
    for start in rows[::step]:
        yield start, call_one(holders, (rank, key, "copy", (columns, start, step)))


@dataclass(frozen=True)
class _Piece:
    """Some rows of a shard."""

    shard: ArrowShard
    rows: range
    before: int  # the rows of the earlier shards


def read_shards(
    shards: Sequence[ArrowShard], request: Request, holders: Sequence[int] | None = None
) -> Table:
    """``holders`` are the ranks of shards from `held_shard`. Files are shared by rows."""
    shards = [shard for shard in shards if shard.rows] or shards
    first = shards[0]
    shards = [_in_order_of(first, shard) for shard in shards]
    missing = MISSING | frozenset(request.options.na or ())
    with reading(first.name):
        types = _types(shards, missing, request)
        has_numbers = any(each.kind in ("number", "vector") for each in types)
        if not (has_numbers or request.read_as_before):
            shards = _with_struct_fields(shards)
            if shards[0] is not first:
                opened = {route[0] for route in struct_fields(first.fields)}
                first, types = shards[0], _types(shards, missing, request)
                types = [ColumnType(OPENED) if j in opened else types[j] for j in range(len(types))]
    names, counts = first.fields.names, [shard.rows for shard in shards]
    schema = Schema(len(names), dict(enumerate(names)), types=types)
    if holders is not None:
        ranges: list[dict[int, range]] = [{} for _ in range(request.team.size)]
        for at, rank in enumerate(holders):
            ranges[rank][at] = range(counts[at])
    elif request.format:
        ranges = row_shares([shard.name for shard in shards], counts, request)
    else:
        ranges = [{0: range(first.rows)}]
    before = np.cumsum([0, *counts]).tolist()
    shares = [[_Piece(shards[at], own[at], before[at]) for at in own] for own in ranges]
    dtype = _dtype(shards, in_files(schema, planned(schema, request)))
    read = partial(_batches, first.fields, dtype, missing)
    return stage_columns(schema, read, request, shares)[0]


def _in_order_of(first: ArrowShard, shard: ArrowShard) -> ArrowShard:
    """The shard with its columns in the first one's order."""
    names, own = first.fields.names, shard.fields.names
    if own == names:
        return shard
    if (order := matching_columns(names, own)) is None:
        raise unlike_shards(first.name, listing(names), shard.name, listing(own))
    return replace(
        shard,
        fields=pa.schema([shard.fields.field(column) for column in order]),
        complete={column for column, place in enumerate(order) if place in shard.complete},
        blocks=partial(_reordered, shard, order),
    )


def _reordered(shard: ArrowShard, order: list[int], columns: Sequence[int], *rest: Any) -> Blocks:
    return shard.blocks([order[column] for column in columns], *rest)


def _with_struct_fields(shards: Sequence[ArrowShard]) -> Sequence[ArrowShard]:
    """With the fields inside structs as further columns, named as in JSON Lines."""
    if not struct_fields(shards[0].fields):
        return shards
    widened = []
    for shard in shards:
        inner = struct_fields(shard.fields)
        fields = pa.schema([*shard.fields, *inner.values()], shard.fields.metadata)
        routes = [*((column,) for column in range(len(shard.fields))), *inner]
        widened.append(replace(shard, fields=fields, blocks=partial(_inside, shard, routes)))
    return [_in_order_of(widened[0], shard) for shard in widened]


def _inside(
    shard: ArrowShard, routes: list[tuple[int, ...]], columns: Sequence[int], *rest: Any
) -> Blocks:
    """A column's route is a column of the shard, and then a field at each depth."""
    wanted = [routes[column] for column in columns]
    outer = sorted({route[0] for route in wanted})
    for first, block in shard.blocks(outer, *rest):
        arrays = dict(zip(outer, block, strict=True))
        yield first, [reduce(_field_of, path, arrays[column]) for column, *path in wanted]


def _field_of(structs: Any, index: int) -> Any:
    return arrow.plain(structs).flatten()[index]  # which is null where its struct is


def _types(
    shards: Sequence[ArrowShard], missing: frozenset[str], request: Request
) -> list[ColumnType]:
    fields = shards[0].fields
    index = _index_columns(fields)
    types = []
    for column, (name, kind) in enumerate(zip(fields.names, fields.types, strict=True)):
        # Of thousands of number columns, only those that could be ids are worth a look.
        wanted = needs_sample(kind) or may_be_id(name)
        found = arrow_type(kind, _samples(shards, column, request) if wanted else iter(()), missing)
        types.append(replace(found, kind="index") if name in index else found)
    return types


def _index_columns(fields: Any) -> list[Any]:
    try:
        return list((fields.pandas_metadata or {}).get("index_columns", []))
    except (ValueError, TypeError, AttributeError):
        return []


def _samples(shards: Sequence[ArrowShard], column: int, request: Request) -> Iterator[Any]:
    for shard in shards:
        step = int(np.clip(BLOCK_BYTES * shard.rows // (1 + shard.size), 1, SAMPLE_ROWS))
        for _, (values,) in shard.blocks([column], step, range(shard.rows), request):
            yield values


def _dtype(shards: Sequence[ArrowShard], schema: Schema) -> np.dtype:
    """The narrowest dtype that holds every column, with room for NaN where nulls may be."""
    dtypes, previous = set(), None
    for shard in shards:
        if (shard.fields, shard.complete) == previous:
            continue
        types, previous = shard.fields.types, (shard.fields, shard.complete)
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
    fields: Any,
    dtype: np.dtype,
    missing: frozenset[str],
    schema: Schema,
    request: Request,
    share: Sequence[_Piece],
) -> Iterator[tuple[str, Batch]]:
    """Binary and nested columns are left empty, unless an option names them."""
    numbers, kinds = schema.numbers, fields.types
    named = {str(each) for each in (request.options.id_column, *request.extras.values())}
    kept = [j for j in schema.texts if named & {str(j), schema.names[j]} or not is_opaque(kinds[j])]
    kept = kept if kept or numbers else [0]  # some column must give the number of rows
    ends = np.cumsum([0, *(schema.lists.get(column, 1) for column in numbers)]).tolist()
    readers = [cell_reader(schema.types[j], missing, request.options.decimal) for j in numbers]
    before = arrow.POOL.bytes_allocated()
    for piece in share:
        shard = piece.shard
        row_bytes = 8 * ends[-1] + 32 * len(schema.texts) + shard.size // max(shard.rows, 1) + 1
        step = max(1, BLOCK_BYTES // row_bytes)
        with reading(shard.name):
            for first, block in shard.blocks([*numbers, *kept], step, piece.rows, request):
                columns = dict(zip([*numbers, *kept], block, strict=True))
                count = len(block[0])
                blank = pa.nulls(count, pa.string())
                cells = arrow.cells([columns.get(column, blank) for column in schema.texts])
                values = np.empty((count, ends[-1]), dtype)
                for at, column in enumerate(numbers):
                    out = values[:, ends[at] : ends[at + 1]]
                    try:
                        fill(out, block[at], readers[at], schema, column)
                    except BadRow as fault:
                        row, problem = fault.args
                        row += piece.before + first
                        raise InputError(f"{shard.name}, row {row}: {problem}") from None
                held = arrow.POOL.bytes_allocated() - before + values.nbytes
                request.needs(arrow.LIBRARY_BYTES + 2**24 + 5 * held // 2 + 2**13 * schema.count)
                yield shard.name, Batch(values, cells)
