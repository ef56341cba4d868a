"""The chosen rows as Arrow tables of one schema, in the order of the picks."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.saving.chosen import ChosenRows, stored_columns
from mpisub.data.saving.json_types import column_types, schema_of, table_of
from mpisub.data.saving.retyping import as_type
from mpisub.data.saving.spool import SORT_BYTES, in_fewer_tables, table_in
from mpisub.data.store import arrow

Tables = tuple[Any, Iterator[pa.Table]]  # after their schema


def tables_of(chosen: ChosenRows) -> Tables:
    """With the input's own types where it has any, and else with the store's."""
    if chosen.originals is None:
        schema = _stored(chosen, chosen.positions[:0]).schema
        return schema, (_stored(chosen, positions) for positions in chosen.pieces(dense=True))
    convert: Callable[[pa.Table], pa.Table]
    if chosen.dataset.origin.format == "jsonl":
        types = column_types(map(table_in, chosen.fetched), chosen.notices)
        schema = schema_of(types)
        convert = partial(table_of, types=types)
    else:
        schema = _with_room(chosen.originals.schema, map(table_in, chosen.fetched), chosen.notices)
        convert = partial(with_schema, schema=schema)
    if chosen.dataset.origin.options.missing == "mean":
        return _filled(chosen, schema, convert)
    return schema, map(convert, chosen.fetched_in_order())


def with_schema(table: pa.Table, schema: Any) -> pa.Table:
    """Columns beyond the schema's are left out."""
    columns = [as_type(table.column(at), kind) for at, kind in enumerate(schema.types)]
    return pa.Table.from_arrays(columns, schema=schema)


def _stored(chosen: ChosenRows, positions: np.ndarray) -> pa.Table:
    names, columns = zip(*stored_columns(chosen.dataset.table, positions), strict=True)
    return pa.Table.from_arrays([*map(arrow.array_of, columns)], list(names))


def _with_room(schema: Any, fetched: Iterable[pa.Table], notices: list[str]) -> Any:
    """With wider indices for the dictionaries that outgrow theirs once shards are joined."""
    values: dict[int, set[Any]] = {
        at: set()
        for at, kind in enumerate(schema.types)
        if pa.types.is_dictionary(kind) and kind.index_type.bit_width < 32
    }
    if not values:
        return schema
    for table in fetched:
        for at, seen in values.items():
            if len(seen) < 2**16:
                for chunk in table.column(at).chunks:
                    seen.update(chunk.dictionary.to_pylist())
    for at, seen in values.items():
        own = schema.field(at)
        if len(seen) > np.iinfo(str(own.type.index_type)).max:
            wider = pa.dictionary(pa.int32(), own.type.value_type, own.type.ordered)
            schema = schema.set(at, own.with_type(wider))
            notices.append(f"the shards' categories of {own.name} together need int32 codes")
    return schema


def _filled(chosen: ChosenRows, schema: Any, convert: Callable[[pa.Table], pa.Table]) -> Tables:
    """Number columns with missing values come from the store, which has the means in them."""
    stored = dict(stored_columns(chosen.dataset.table, chosen.positions[:0]))
    numbers = [name for name, values in stored.items() if isinstance(values, np.ndarray)]
    whole = {name for name in numbers if schema.names.count(name) == 1}
    for table in map(convert, map(table_in, chosen.fetched)):
        whole = {name for name in whole if not _has_gaps(table.column(name))}
    filled = [name for name in numbers if name not in whole and schema.names.count(name) < 2]
    for name in filled:
        at, kind = schema.get_field_index(name), arrow.array_of(stored[name]).type
        if at < 0:  # a nested key of JSON
            schema = schema.append(pa.field(name, kind))
        elif not _holds_floats(schema.field(at).type):
            schema = schema.set(at, pa.field(name, kind)).remove_metadata()

    def fill(positions: np.ndarray, original: pa.Table) -> pa.Table:
        values = dict(stored_columns(chosen.dataset.table, positions))
        columns = convert(original).columns
        columns += [None] * (len(schema) - len(columns))
        for name in filled:
            at = schema.get_field_index(name)
            columns[at] = as_type(arrow.array_of(values[name]), schema.field(at).type)
        return pa.Table.from_arrays(columns, schema=schema)

    return schema, in_fewer_tables((fill(*piece) for piece in chosen.original_pieces()), SORT_BYTES)


def _has_gaps(column: Any) -> bool:
    lengths, values = arrow.flattened(column)
    if arrow.dtype_of(values.type) is None:  # text, which spells them in many ways
        return True
    return not (lengths.all() and np.isfinite(arrow.values_of(values, np.dtype(float))).all())


def _holds_floats(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind.value_type if arrow.is_list(kind) else kind))


def distinct_names(names: Iterable[str]) -> list[str]:
    """A name that is repeated gets a number, as in pandas."""
    found: dict[str, None] = {}
    for name in names:
        own, count = name, 0
        while own in found:
            count += 1
            own = f"{name}.{count}"
        found[own] = None
    return list(found)
