"""Parquet, Arrow and JSON Lines files: each rank's parts of them, and the rows of a part."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile, read_metadata

from mpisub import files
from mpisub.data.compression import outer_file
from mpisub.data.formats.tables.arrow_ipc import batch_shares, batches_of
from mpisub.data.formats.tables.json_lines import header_line, line_shares, record_lines
from mpisub.data.formats.tables.parquet import COLUMNS_AT_ONCE
from mpisub.data.pipes import path_or_file
from mpisub.data.reader import Request
from mpisub.data.saving.retyping import as_type, json_text, sortable, with_leaves
from mpisub.data.saving.spool import spooled, table_in
from mpisub.data.shares import row_shares
from mpisub.data.store import Scratch, arrow
from mpisub.data.text.chunks import Span, token_chunks
from mpisub.rows import BLOCK_BYTES

LINES = pa.schema([("line", pa.string())])  # how the records of JSON Lines travel
_MOST_ROWS = 4096  # at once: Parquet's sizes are those before its dictionaries are looked up


Part = tuple[str, Any]  # a file, and its row groups, its record batches or its span of lines


@dataclass(frozen=True)
class ShardPiece:
    rows: int
    take: Callable[[np.ndarray], Iterator[pa.Table]]  # gets rising row numbers within the piece


def taken(table: Any, rows: np.ndarray) -> Iterator[pa.Table]:
    columns = [as_type(column, with_leaves(column.type, sortable)) for column in table.columns]
    yield pa.Table.from_arrays(columns, table.schema.names).take(arrow.array_of(rows))


def parquet_schema(path: str) -> Any:
    """None if the file has no rows."""
    with ParquetFile(path_or_file(path)) as file:
        return file.schema_arrow if file.metadata.num_rows else None


def parquet_parts(paths: Sequence[str], request: Request) -> list[list[Part]]:
    counts = [read_metadata(path_or_file(path)).num_row_groups for path in paths]
    return [[(paths[at], own[at]) for at in own] for own in row_shares(paths, counts, request)]


def parquet_pieces(
    path: str, groups: range, names: Sequence[str], request: Request
) -> Iterator[ShardPiece]:
    with ParquetFile(path_or_file(path), buffer_size=2**16, pre_buffer=False) as file:
        present = set(file.schema_arrow.names)
        names = [name for name in names if name in present]
        for group in groups:
            take = partial(_from_row_group, file, group, names, request.scratch.folder)
            yield ShardPiece(file.metadata.row_group(group).num_rows, take)


def _from_row_group(
    file: Any, group: int, names: list[str], folder: str | None, rows: np.ndarray
) -> Iterator[pa.Table]:
    """Many columns are decoded in bands, whose chosen rows wait in scratch space."""
    facts = file.metadata.row_group(group)
    leaves = [facts.column(leaf) for leaf in range(facts.num_columns)]
    files.INPUT_READ.add(sum(leaf.total_compressed_size for leaf in leaves))
    size = sum(max(leaf.total_uncompressed_size, 8 * leaf.num_values) for leaf in leaves)
    step = int(np.clip(BLOCK_BYTES // 2 * facts.num_rows // (1 + size), 1, _MOST_ROWS))

    def band(first: int) -> Iterator[pa.Table]:
        done, own = 0, names[first : first + COLUMNS_AT_ONCE]
        for batch in file.iter_batches(step, [group], own, use_threads=False):
            start, stop = np.searchsorted(rows, [done, done + len(batch)])
            if start < stop:
                yield from taken(batch.select(own), rows[start:stop] - done)
            if stop == len(rows):
                return
            done += len(batch)

    firsts = range(0, len(names), COLUMNS_AT_ONCE)
    if len(firsts) == 1:
        yield from band(0)
        return
    with closing(Scratch(folder, BLOCK_BYTES)) as scratch:
        parcels = spooled((table for first in firsts for table in band(first)), scratch)
        count = len(parcels) // len(firsts)
        for index in range(count):
            bands = map(table_in, parcels[index::count])
            yield pa.Table.from_arrays([column for each in bands for column in each.columns], names)


def arrow_schema(path: str) -> Any:
    return next((batch.schema for batch in batches_of(path, None) if len(batch)), None)


def arrow_parts(paths: Sequence[str], request: Request) -> list[list[Part]]:
    return [[(paths[at], own[at]) for at in own] for own in batch_shares(paths, request)]


def arrow_pieces(
    path: str, batches: range | None, names: Sequence[str], request: Request
) -> Iterator[ShardPiece]:
    return (ShardPiece(len(batch), partial(taken, batch)) for batch in batches_of(path, batches))


def json_parts(paths: Sequence[str], request: Request) -> list[list[Part]]:
    return [[(span.path, span) for span in own] for own in line_shares(paths, request)]


def json_pieces(
    path: str, span: Span, names: Sequence[str], request: Request
) -> Iterator[ShardPiece]:
    """A record stays the line that it is, unless a header or a partition adds keys to it."""
    header, header_at = None, header_line(path, request)
    if header_at:
        lines = (line for chunk in token_chunks([path], request) for _, line in record_lines(chunk))
        header = [*map(str, json.loads(next(lines), strict=False))]
    partition = request.partitions.get(outer_file(path), {})

    def take(lines: list[bytes], rows: np.ndarray) -> Iterator[pa.Table]:
        chosen = [lines[row].decode() for row in rows]
        if header or partition:
            chosen = [_with_keys(line, header, partition) for line in chosen]
        yield pa.Table.from_arrays([arrow.array_of(chosen)], schema=LINES)

    for chunk in token_chunks([span], request):
        found = [line for at, line in record_lines(chunk) if at != header_at]
        yield ShardPiece(len(found), partial(take, found))


def as_record(value: Any, header: Sequence[str] | None = None) -> dict[str, Any]:
    """A line that is a list gets the header's names, or numbers, as its keys."""
    if isinstance(value, dict):
        return value
    names = dict(enumerate(header or ()))
    return {names.get(at, str(at)): each for at, each in enumerate(value)}


def _with_keys(line: str, header: Sequence[str] | None, partition: Any) -> str:
    record = as_record(json.loads(line, strict=False), header)
    return json_text(record | {key: partition[key] for key in partition if key not in record})
