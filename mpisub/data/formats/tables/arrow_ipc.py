"""Arrow IPC (Feather) files and streams."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.formats.tables.frames import (
    ArrowShard,
    Blocks,
    blocks_in,
    nullable_columns,
    read_shards,
    reading,
)
from mpisub.data.pipes import open_file, path_or_file
from mpisub.data.reader import Request
from mpisub.data.shares import may_share, row_shares
from mpisub.data.store import Table
from mpisub.errors import InputError
from mpisub.files import INPUT_READ

_MAGIC = b"ARROW1"  # of a file, whose batches can be read in any order


@dataclass
class _Survey:
    """Of some record batches. Their rows and nulls are known only once they have been read."""

    fields: Any = None
    counts: list[int] = field(default_factory=list)  # of the rows in each
    size: int = 0
    nullable: set[int] = field(default_factory=set)


def read(paths: Sequence[str], request: Request) -> Table:
    shares = batch_shares(paths, request)
    found: list[list[_Survey]] = [[] for _ in paths]
    for surveys in request.map(partial(_surveys, paths), shares):
        for at, survey in surveys.items():
            found[at].append(survey)
    return read_shards([*map(_shard, paths, found)], request)


def batch_shares(paths: Sequence[str], request: Request) -> Sequence[dict[int, range | None]]:
    """The files of each rank, with its batches in each. None stands for all of them."""
    if not may_share(paths, request):
        return [dict.fromkeys(range(len(paths)))]
    counts = [*map(_batch_count, paths)]
    ranges = row_shares(paths, [count or 1 for count in counts], request)
    return [{at: own[at] if counts[at] else None for at in own} for own in ranges]


def _is_stream(path: str) -> bool:
    with open_file(path) as file:
        return file.read(len(_MAGIC)) != _MAGIC


def _batch_count(path: str) -> int | None:
    """None for a stream, which does not say."""
    if _is_stream(path):
        return None
    with reading(path), pa.input_stream(path, compression=None) as file:
        return int(pa.ipc.open_file(file).num_record_batches)


def batches_of(path: str, wanted: range | None) -> Iterator[Any]:
    with pa.input_stream(path_or_file(path), compression=None) as file:
        if _is_stream(path):
            for index, batch in enumerate(pa.ipc.open_stream(file)):
                INPUT_READ.add(batch.get_total_buffer_size())
                if wanted is None or index in wanted:
                    yield batch
                if wanted is not None and index + 1 >= wanted.stop:
                    return
        else:
            reader = pa.ipc.open_file(file)
            for index in range(reader.num_record_batches) if wanted is None else wanted:
                batch = reader.get_batch(index)
                INPUT_READ.add(batch.get_total_buffer_size())
                yield batch


def _surveys(
    paths: Sequence[str], request: Request, share: dict[int, range | None]
) -> dict[int, _Survey]:
    surveys = {at: _Survey() for at in share}
    for at, survey in surveys.items():
        with reading(paths[at]):
            for batch in batches_of(paths[at], share[at]):
                survey.fields = batch.schema
                survey.counts.append(batch.num_rows)
                survey.size += batch.get_total_buffer_size()
                survey.nullable |= nullable_columns(batch)
        if survey.fields is None:
            raise InputError(f"{paths[at]} has no rows of data")
    return surveys


def _shard(path: str, surveys: Sequence[_Survey]) -> ArrowShard:
    fields, size = surveys[0].fields, sum(each.size for each in surveys)
    starts = np.cumsum([0, *(count for each in surveys for count in each.counts)])
    complete = set(range(len(fields))).difference(*(each.nullable for each in surveys))
    return ArrowShard(path, fields, int(starts[-1]), size, complete, partial(_blocks, path, starts))


def _blocks(
    path: str, starts: np.ndarray, columns: Sequence[int], step: int, rows: range, request: Request
) -> Blocks:
    first = int(np.searchsorted(starts, rows.start, "right")) - 1
    wanted = range(first, int(np.searchsorted(starts, rows.stop)))
    for index, batch in zip(wanted, batches_of(path, wanted), strict=False):
        yield from blocks_in(batch, int(starts[index]), columns, step, rows)
