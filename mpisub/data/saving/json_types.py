"""The Arrow types that hold the values of JSON records."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from mpisub.data.limits import EXACT_INTEGERS
from mpisub.data.saving.retyping import json_text
from mpisub.data.saving.shards import as_record
from mpisub.data.wording import listing

_MOST_KEYS = 1000  # of a nested object; with more, its keys are data
_MOST_LEVELS = 30  # Arrow's files take 64, and a list is two in Parquet


class JsonType:
    """All that was seen at one place in the records."""

    def __init__(self, level: int = 0) -> None:
        self._level = level
        self._kinds: set[type] = set()
        self._low = self._high = 0  # of the integers
        self._items: JsonType | None = None
        self.keys: dict[str, JsonType] = {}
        self._fits = level < _MOST_LEVELS

    def see(self, values: list[Any]) -> None:
        kinds = set(map(type, values)) - {type(None)}
        self._kinds |= kinds
        if not self._fits:
            return
        if int in kinds:
            integers = [value for value in values if type(value) is int]
            self._low, self._high = min(self._low, *integers), max(self._high, *integers)
        if str in kinds:
            self._fits = all(_is_unicode(value) for value in values if type(value) is str)
        if list in kinds:
            self._items = self._items or JsonType(self._level + 1)
            self._items.see([item for value in values if type(value) is list for item in value])
        if dict in kinds:
            self._see_objects([value for value in values if type(value) is dict])

    def _see_objects(self, objects: list[dict[str, Any]]) -> None:
        by_key: dict[str, list[Any]] = {}
        for each in objects:
            for key, value in each.items():
                by_key.setdefault(key, []).append(value)
        for key, values in by_key.items():
            self.keys.setdefault(key, JsonType(self._level + 1)).see(values)
        if self._level and len(self.keys) > _MOST_KEYS:
            self._fits, self.keys = False, {}

    def arrow_type(self) -> Any:
        """None if no one type holds all the values."""
        kinds, largest = self._kinds, max(-self._low, self._high)
        if not self._fits:
            return None
        if kinds == {int}:
            if self._low >= -(2**63) and self._high < 2**63:
                return pa.int64()
            return pa.uint64() if self._low >= 0 and self._high < 2**64 else None
        if kinds in ({float}, {float, int}):
            return pa.float64() if largest <= EXACT_INTEGERS else None
        if kinds == {list} and self._items:
            items = self._items.arrow_type()
            return None if items is None else pa.list_(items)
        if kinds == {dict}:
            fields = [(key, each.arrow_type()) for key, each in self.keys.items()]
            whole = fields and all(kind is not None for _, kind in fields)
            return pa.struct(fields) if whole else None
        plain = {(): pa.null(), (bool,): pa.bool_(), (str,): pa.string()}
        return plain.get(tuple(kinds))


def _is_unicode(text: str) -> bool:
    """JSON may hold half of a surrogate pair, which UTF-8 cannot."""
    return text.isascii() or text.encode(errors="replace").decode() == text


def _records(lines: pa.Table) -> Iterator[list[dict[str, Any]]]:
    """The parsed lines, few at a time, since Python's objects are many times their size."""
    step = max(1, 2**19 * len(lines) // (1 + lines.nbytes))
    for start in range(0, len(lines), step):
        some = lines.column(0).slice(start, step).to_pylist()
        yield [as_record(json.loads(line, strict=False)) for line in some]


def column_types(tables: Iterable[pa.Table], notices: list[str]) -> dict[str, Any]:
    """The type of each key in these lines. It is None, with a notice, where there is none."""
    seen = JsonType()
    for lines in tables:
        for records in _records(lines):
            seen.see(records)
    types = {key: each.arrow_type() for key, each in seen.keys.items()}
    if mixed := [key for key, kind in types.items() if kind is None]:
        notices.append(
            f"no one type holds the values of {listing(mixed)}, so they become JSON text; .jsonl "
            "keeps them as they are"
        )
    return types


def schema_of(types: dict[str, Any]) -> Any:
    return pa.schema([(key, pa.string() if kind is None else kind) for key, kind in types.items()])


def table_of(lines: pa.Table, types: dict[str, Any]) -> pa.Table:
    """The records as columns. One whose type is None holds each value as JSON."""

    def column(records: list[dict[str, Any]], key: str) -> Any:
        values = [record.get(key) for record in records]
        if types[key] is not None:
            return pa.array(values, types[key])
        return pa.array([None if each is None else json_text(each) for each in values], pa.string())

    return pa.concat_tables(
        pa.table({key: column(records, key) for key in types}) for records in _records(lines)
    )
