"""From typed columns to a table: what all table formats share, with their Hive partitions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.data.compression import outer_file
from mpisub.data.limits import EXACT_INTEGERS
from mpisub.data.reader import Batch, Request, Share, stage_share, table_of_shares
from mpisub.data.store import Schema, Table, encode
from mpisub.data.store.ragged import Cells
from mpisub.data.text.column_types import bad_cell, cell_reader, stored_as_text
from mpisub.data.text.dialect import MISSING
from mpisub.data.wording import listing, lost_digits
from mpisub.errors import InputError

BatchReader = Callable[[Schema, Request, Share], Iterable[tuple[str, Batch]]]
"""Gives each batch of a share, after its shard's name. Columns are held as the schema says."""


def matching_columns(names: Sequence[str], own: Sequence[str]) -> list[int] | None:
    """Where each of ``names`` stands among a shard's ``own``, if only their order differs."""
    places = {name: place for place, name in enumerate(own)}
    if len(places) < len(own) or sorted(own) != sorted(names):
        return None
    return [places[name] for name in names]


def planned(schema: Schema, request: Request) -> Schema:
    """The schema with the partitions' keys as last columns, and text wherever no number is due."""
    partitions = request.partitions.values()
    keys = [
        key
        for key in dict.fromkeys(k for each in partitions for k in each)
        if key not in schema.names.values()
    ]
    found = (stored_as_text([each.get(key, "") for each in partitions]) for key in keys)
    whole = replace(
        schema,
        count=schema.count + len(keys),
        names={**schema.names, **dict(enumerate(keys, schema.count))},
        types=[*schema.types, *(replace(each, kind="partition") for each in found)],
    )
    whole = _as_before(whole, request) if request.read_as_before else whole
    return whole.holding(request.roles(whole).number_columns(whole))


def _as_before(schema: Schema, request: Request) -> Schema:
    """With the types that release 0.2 found."""
    earlier = replace(schema, types=[each.at_face_value or each for each in schema.types])
    if earlier == schema:
        return schema
    used = request.roles(earlier).feature_columns(earlier).tolist()
    changed = [j for j, each in enumerate(schema.types) if each.at_face_value]
    if names := [schema.name(j) for j in changed if j in used or schema.types[j].encoding]:
        request.as_before(
            f"{listing(names)} is read as it was then: as numbers or text, and not as bits, "
            "base64 or codes"
        )
    return earlier


def in_files(schema: Schema, whole: Schema) -> Schema:
    """The columns of the `planned` schema that are no partitions."""
    schema = replace(schema, types=whole.types[: schema.count])
    return schema.holding([column for column in whole.numbers if column < schema.count])


def stage_columns(
    schema: Schema, read: BatchReader[Share], request: Request, shares: Sequence[Share]
) -> tuple[Table, list[Share]]:
    """The table, and the shares with whatever ``read`` has noted in them."""
    whole = planned(schema, request)
    task = partial(_stage_share, read, whole, in_files(schema, whole))
    staged = request.map(task, shares)
    tables, shares, rounded = zip(*staged, strict=True)
    if columns := sorted(set().union(*rounded)):
        request.guess(lost_digits(f"column {listing([*map(whole.name, columns)])}"))
    return table_of_shares(tables, request), list(shares)


def _stage_share(
    read: BatchReader[Share], whole: Schema, own: Schema, request: Request, share: Share
) -> tuple[Table | None, Share, set[int]]:
    """The last are the columns in which an integer was too long for a float."""
    integers = [column for column in own.numbers if own.types[column].whole]
    slots, rounded = own.slots(integers), set()
    columns = np.repeat(integers, [own.lists.get(column, 1) for column in integers])

    def batches() -> Iterator[Batch]:
        for path, batch in read(own, request, share):
            if integers and batch.numbers.dtype == np.float64:
                large = abs(batch.numbers.take(slots, axis=1)) >= EXACT_INTEGERS
                if large.any():
                    rounded.update(columns[large.any(axis=0)].tolist())
            if whole.count > own.count:
                batch = _with_partition(batch, path, whole, own, request)
            yield batch

    return stage_share(batches(), request, whole), share, rounded


def _with_partition(batch: Batch, path: str, whole: Schema, own: Schema, request: Request) -> Batch:
    n, values, texts = len(batch.numbers), [], []
    for column in range(own.count, whole.count):
        cell = request.partitions[outer_file(path)].get(whole.names[column], "")
        if column in whole.texts:
            texts.append(cell)
            continue
        try:
            values += cell_reader(whole.types[column], MISSING, ".")(cell)
        except ValueError as problem:
            raise InputError(f"{path}: {bad_cell(cell, whole.name(column), problem)}") from None
    numbers = np.hstack([batch.numbers, np.tile(values, (n, 1))]) if values else batch.numbers
    return Batch(numbers, _appended(batch.texts or encode([]), len(own.texts), n, encode(texts)))


def _appended(cells: Cells, width: int, n: int, more: Cells) -> Cells:
    """``n`` rows of ``width`` cells, each followed by the same few."""
    (starts, data), ends = cells, cells[0][width * np.arange(1, n + 1)]
    lengths = np.hstack([np.diff(starts).reshape(n, width), np.tile(np.diff(more[0]), (n, 1))])
    data = np.insert(data, np.repeat(ends, len(more[1])), np.tile(more[1], n))
    return np.concatenate([[0], np.cumsum(lengths)]), data
