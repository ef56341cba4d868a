"""Parquet files, a row group at a time."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from mpisub.data.compression import check_expansion, file_size
from mpisub.data.formats.tables.frames import ArrowShard, Blocks, read_shards, reading
from mpisub.data.pipes import path_or_file
from mpisub.data.reader import Request
from mpisub.data.shares import file_shares
from mpisub.data.store import DenseMatrix, Scratch, Spool, Table, arrow
from mpisub.errors import InputError
from mpisub.files import INPUT_READ

COLUMNS_AT_ONCE = 32  # each holds a page and a dictionary, of about a megabyte each
MOST_BANDS = 128  # each holds a descriptor


def read(paths: Sequence[str], request: Request) -> Table:
    shards = request.map(_shards, file_shares(paths, request))
    return read_shards([*chain.from_iterable(shards)], request)


def _shards(request: Request, paths: Sequence[str]) -> list[ArrowShard]:
    return [*map(_shard, paths)]


def _shard(path: str) -> ArrowShard:
    with reading(path), ParquetFile(path_or_file(path)) as file:
        fields, facts = file.schema_arrow, file.metadata
        flat = {facts.schema.column(leaf).path: leaf for leaf in range(facts.num_columns)}
        groups = [facts.row_group(index) for index in range(facts.num_row_groups)]
        complete = {
            column
            for column, name in enumerate(fields.names)
            if name in flat and all(_has_no_nulls(group.column(flat[name])) for group in groups)
        }
        leaves = [group.column(leaf) for group in groups for leaf in flat.values()]
        size = sum(max(leaf.total_uncompressed_size, leaf.num_values) for leaf in leaves)
        check_expansion(path, file_size(path), size)
    if len(set(fields.names)) < len(fields):
        raise InputError(f"{path} has two columns of one name; rename one")
    return ArrowShard(path, fields, facts.num_rows, size, complete, partial(_blocks, path))


def _blocks(path: str, columns: Sequence[int], step: int, rows: range, request: Request) -> Blocks:
    """A row group that begins above ``rows`` is decoded from its start."""
    with ParquetFile(path_or_file(path), buffer_size=2**16, pre_buffer=False) as file:
        every, end = file.schema_arrow.names, 0
        names = [every[column] for column in columns]
        for group in range(file.num_row_groups):
            facts = file.metadata.row_group(group)
            first, end = end, end + facts.num_rows
            if end <= rows.start or not facts.num_rows:
                continue
            if first >= rows.stop:
                return
            row_bytes = _stored_bytes(facts, names) / facts.num_rows
            for block in _group_blocks(file, group, names, step, request):
                INPUT_READ.add(round(row_bytes * len(block[0])))
                if first in rows:
                    yield first, block
                first += len(block[0])
                if first >= rows.stop:
                    return


def _stored_bytes(group: Any, names: Sequence[str]) -> int:
    """Of these columns. A nested column's leaves have paths that start with its name."""
    leaves, wanted = map(group.column, range(group.num_columns)), set(names)
    return sum(
        leaf.total_compressed_size
        for leaf in leaves
        if wanted & {leaf.path_in_schema, leaf.path_in_schema.split(".")[0]}
    )


def _has_no_nulls(leaf: Any) -> bool:
    return leaf.statistics is not None and leaf.statistics.null_count == 0


def _group_blocks(
    file: Any, group: int, names: list[str], step: int, request: Request
) -> Iterator[list[Any]]:
    """A row group's columns. Many of them are decoded in bands, through scratch files."""
    width = max(COLUMNS_AT_ONCE, -(-len(names) // MOST_BANDS))
    bands = [
        file.iter_batches(step, [group], names[first : first + width], use_threads=False)
        for first in range(0, len(names), width)
    ]
    with closing(Scratch(request.scratch.folder, budget=0)) as scratch:
        if len(bands) > 1 and file.metadata.row_group(group).num_rows > step:
            request.needs(arrow.LIBRARY_BYTES + 2**21 * width)
            bands = [_spooled(bands.pop(0), scratch.spool()) for _ in range(len(bands))]
        for batches in zip(*bands, strict=True):
            columns = {name: batch.column(name) for batch in batches for name in batch.schema.names}
            yield [columns[name] for name in names]


def _spooled(batches: Iterator[Any], spool: Spool) -> Iterator[Any]:
    """Write all the batches now, and read each back when it is wanted."""
    ends = [0]
    for batch in batches:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema.remove_metadata()) as writer:
            writer.write_batch(batch)
        spool.append(np.frombuffer(sink.getvalue(), np.uint8))
        ends.append(spool.size)
    written = DenseMatrix(spool, 0, spool.size, 1, np.dtype(np.uint8))
    messages = (pa.py_buffer(written.read(*span)) for span in pairwise(ends))
    return (pa.ipc.open_stream(message).read_next_batch() for message in messages)
