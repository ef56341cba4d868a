"""Arrow columns in other types: for sorting, for JSON, and as text."""

import base64
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.formats.tables.arrow_columns import is_opaque
from mpisub.data.store import arrow


def with_leaves(kind: Any, change: Callable[[Any], Any]) -> Any:
    """The type with ``change`` applied to all that its lists, structs and maps hold."""

    def inner(field: Any) -> Any:
        return field.with_type(with_leaves(field.type, change))

    if pa.types.is_struct(kind):
        return pa.struct([*map(inner, kind)])
    if pa.types.is_map(kind):
        return pa.map_(inner(kind.key_field), inner(kind.item_field), kind.keys_sorted)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(inner(kind.value_field), kind.list_size)
    if pa.types.is_large_list(kind):
        return pa.large_list(inner(kind.value_field))
    return pa.list_(inner(kind.value_field)) if pa.types.is_list(kind) else change(kind)


def sortable(kind: Any) -> Any:
    """A leaf that `take` supports. Joined dictionaries may outgrow narrow indices."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(pa.int32(), sortable(kind.value_type), kind.ordered)
    return without_views(kind)


def without_views(kind: Any) -> Any:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, without_views(kind.value_type), kind.ordered)
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else kind


def _has_no_cast(kind: Any) -> bool:
    """Whether Arrow cannot make text of it."""
    plain = arrow.plain_type(kind)
    return is_opaque(kind) or pa.types.is_interval(plain) or isinstance(plain, pa.BaseExtensionType)


def as_type(column: Any, kind: Any) -> Any:
    if column.type == kind:
        return column
    if pa.types.is_null(column.type):
        return pa.nulls(len(column), kind)
    if pa.types.is_dictionary(column.type):  # Arrow cannot look views up
        column = column.cast(without_views(column.type))
    if _have_one_layout(column.type, kind):
        return _with_children_as(column, kind)
    if kind in (pa.string(), pa.large_string()) and _has_no_cast(column.type):
        return pa.array(texts(column), kind)
    if pa.types.is_dictionary(kind) and not pa.types.is_dictionary(column.type):
        column = as_type(column, kind.value_type).dictionary_encode()
    return column.cast(kind, safe=not pa.types.is_floating(kind))


def _have_one_layout(first: Any, second: Any) -> bool:
    """Whether they are nested, and differ only in the types of what they hold."""
    return bool(pa.int8() != _skeleton(first) == _skeleton(second))


def _skeleton(kind: Any) -> Any:
    return with_leaves(kind, lambda _: pa.int8())


def _with_children_as(column: Any, kind: Any) -> Any:
    """Child by child: Arrow's cast of the whole garbles a child that is all of the null type."""
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array([_with_children_as(chunk, kind) for chunk in column.chunks], kind)
    column = pa.concat_arrays([column])  # a slice's buffers would be those of the whole
    is_struct = pa.types.is_struct(kind)
    own = [*map(column.field, range(kind.num_fields))] if is_struct else [column.values]
    children = [as_type(child, kind.field(at).type) for at, child in enumerate(own)]
    buffers = column.buffers()[: kind.num_buffers]
    return pa.Array.from_buffers(kind, len(column), buffers, children=children)


def json_leaf(kind: Any) -> Any:
    """Text for what JSON has no type for. Python's own dates would lose nanoseconds."""
    if pa.types.is_dictionary(kind):
        return json_leaf(kind.value_type)
    dated = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
    return pa.string() if dated or pa.types.is_decimal(kind) else kind


def json_values(column: Any) -> list[Any]:
    """Python values that `json_text` can write."""
    kind = with_leaves(column.type, lambda leaf: without_views(json_leaf(leaf)))
    values: list[Any] = as_type(column, kind).to_pylist()
    return values


def _unusual(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value.item() if isinstance(value, np.generic) else str(value)


def json_text(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=_unusual)
    return text.encode(errors="backslashreplace").decode()  # half of a surrogate pair


def texts(column: Any) -> list[str | None]:
    """Binary values in base64, and nested ones as JSON."""
    if not _has_no_cast(column.type):
        cells: list[str | None] = as_type(arrow.plain(column), pa.large_string()).to_pylist()
        return cells
    values = json_values(column)
    values = [_unusual(value) if isinstance(value, bytes) else value for value in values]
    return [value if isinstance(value, str | None) else json_text(value) for value in values]
