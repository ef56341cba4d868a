"""Arrow tables in scratch space, and their rows sorted in fixed memory."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.store import Matrix, Scratch, arrow
from mpisub.data.store.parcels import content_of, parcel_of, parcels_of

SORT_BYTES = 8 * 2**20  # sorted in memory, and written as one row group
_MOST_BUCKETS = 32  # each holds a descriptor
_SMALL_DICTIONARY = 2**16  # bytes


def spooled(tables: Iterable[pa.Table], scratch: Scratch) -> list[Matrix]:
    """A parcel for each table."""
    return parcels_of(map(serialized, tables), scratch)


def serialized(table: pa.Table) -> Any:
    table = pa.Table.from_arrays([*map(_compact, table.columns)], table.column_names)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def table_in(parcel: Matrix) -> pa.Table:
    return pa.ipc.open_stream(content_of(parcel)).read_all()


def in_order(parcels: Sequence[Matrix], places: range, folder: str | None) -> Iterator[pa.Table]:
    """The rows by their last column, which holds each of ``places`` once, and without it.

    More rows than memory holds are dealt into buckets of places, which are sorted in turn.
    """
    size, tables = sum(parcel.width for parcel in parcels), map(table_in, parcels)
    if size <= SORT_BYTES or len(places) == 1:
        if parcels:
            yield _without_places(_sorted(pa.concat_tables(tables)))
        return
    count = min(_MOST_BUCKETS, -(-3 * size // (2 * SORT_BYTES)))
    edges = places.start + len(places) * np.arange(count + 1) // count
    with closing(Scratch(folder, budget=0)) as scratch:
        spools = [scratch.spool() for _ in range(count)]
        buckets: list[list[Matrix]] = [[] for _ in range(count)]
        for table in map(_sorted, in_fewer_tables(tables, SORT_BYTES // 2)):
            cuts = np.searchsorted(_places(table), edges)
            for at in np.flatnonzero(np.diff(cuts)):
                content = serialized(table[cuts[at] : cuts[at + 1]])
                buckets[at].append(parcel_of(content, spools[at]))
        for bucket, (start, stop) in zip(buckets, pairwise(edges), strict=True):
            yield from in_order(bucket, range(start, stop), folder)


def in_fewer_tables(tables: Iterable[pa.Table], least_bytes: int) -> Iterator[pa.Table]:
    """The same rows. Each table but the last has at least so many bytes."""
    held, size = [], 0
    for table in tables:
        held.append(table)
        size += table.get_total_buffer_size() + 2**9 * table.num_columns
        if size >= least_bytes:
            yield pa.concat_tables(held)
            held, size = [], 0
    if held:
        yield pa.concat_tables(held)


def _places(table: pa.Table) -> np.ndarray:
    return arrow.values_of(arrow.plain(table.column(table.num_columns - 1)), np.dtype(np.int64))


def _sorted(table: pa.Table) -> pa.Table:
    return table.take(arrow.array_of(np.argsort(_places(table))))


def _without_places(table: pa.Table) -> pa.Table:
    return table.remove_column(table.num_columns - 1)


def _compact(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without the unused values of a large dictionary, which every piece would repeat."""
    if not pa.types.is_dictionary(column.type) or column.type.ordered:
        return column
    if all(chunk.dictionary.nbytes <= _SMALL_DICTIONARY for chunk in column.chunks):
        return column
    return column.cast(column.type.value_type).dictionary_encode()
