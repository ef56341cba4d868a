"""JSON Lines: an object or a list on each line.

The json module parses it. Arrow's reader refuses lists as rows, and columns of mixed types.
"""

import json
import math
import os
import re
from collections.abc import Collection, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from mpisub.data import limits
from mpisub.data.columns import unlike_shards
from mpisub.data.features import PADDED
from mpisub.data.formats.tables.staging import planned, stage_columns
from mpisub.data.formats.unsupported import JSON_DOCUMENT
from mpisub.data.reader import Batch, Request
from mpisub.data.store import ColumnType, Schema, Table, encode
from mpisub.data.text.byte_ranges import line_shares, locate
from mpisub.data.text.chunks import (
    Chunk,
    Span,
    decode_head,
    token_chunks,
)
from mpisub.data.text.column_types import CellReader, bad_cell, cell_reader, stored_as_text
from mpisub.data.text.dialect import MISSING, number
from mpisub.data.text.encoded import are_whole, refined
from mpisub.data.text.vectors import fixed_length
from mpisub.data.wording import listing
from mpisub.errors import InputError

SAMPLE_ROWS = 64
SAMPLE_BYTES = 2**22
BATCH_VALUES = 2**16
_NUMBERS = {float, int, bool, type(None)}
_USUAL_IDS = ("id", "_id")
# The key with which a batch service returns the user's id, and a key that it returns beside it.
_BATCH_IDS = {"recordId": "modelOutput", "key": "response"}
_COMMENT = re.compile(rb"\s*(#|//)")

JsonRecord = dict[str, Any]  # flat: a nested object's keys are joined by dots
Row = tuple[int, JsonRecord]  # with its line


def sniff(head: bytes, extension: str) -> bool:
    lines = [line for line in map(str.strip, decode_head(head).split("\n")) if line]
    if not lines or not re.match(r'\{\s*"|\[', lines[0]):
        return False
    try:
        json.JSONDecoder().decode(lines[0].split("\r")[0])
    except (ValueError, RecursionError):  # the head may end within the line
        begun = re.match(r'\{\s*"|\[[-\d\s.,eE+]*,[-\d\s.,eE+]*$', lines[0])
        return len(lines) == 1 and bool(begun)
    return True


def read(paths: Sequence[str], request: Request) -> Table:
    missing = MISSING | frozenset(request.options.na or ())
    columns = _Columns(missing)
    columns.sample(paths[0], request)
    spans = line_shares(paths, request)
    table = columns.stage(spans, request)
    whole = planned(columns.schema(), request)
    if (whole.names, whole.texts) != (table.schema.names, table.schema.texts):
        request.scratch.close()  # some keys had their first values far down
        table = columns.stage(spans, request)
    if columns.are_lists:
        request.options_read.add("header")
    if any(number(spelling) is None for spelling in request.options.na or ()):
        request.options_read.add("na")  # such a word may stand among numbers
    unused = request.roles(whole).unused
    unfit = ("text", "counts up", "beside a vector", PADDED)
    left_out = {whole.name(j): j for j in unused if unused[j] in unfit}
    keys = _id_keys(whole.names.values(), left_out)
    if request.read_as_before and keys and keys[0] not in _USUAL_IDS:
        request.as_before(f"{keys[0]} does not give the ids")
        keys = [key for key in keys if key in _USUAL_IDS]
    ids = [left_out[key] for key in keys]
    if ids and unused[ids[0]] == "counts up":
        request.guess(
            f"left out {whole.name(ids[0])} as the rows' ids; to use it, name it in --columns"
        )
    return replace(table, schema=replace(whole, id=ids[0] if ids else None))


def _id_keys(keys: Collection[str], left_out: Collection[str]) -> list[str]:
    """Those that may give the ids, the best first. A batch service's own come last."""
    parents = {key.partition(".")[0] for key in keys}
    given = ["custom_id", *(key for key, beside in _BATCH_IDS.items() if beside in parents)]
    usual = [key for key in left_out if key in _USUAL_IDS]
    return [key for key in given if key in left_out] + usual


def _flat(record: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        if type(value) is list and len(value) == 1 and type(value[0]) is dict:
            value = value[0]  # as embedding services wrap their answer
        if type(value) is dict and list(value)[:1] == ["type"] and "values" in value:
            yield f"{prefix}{key}", _spark_vector(value)
        elif type(value) is dict:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _spark_vector(value: dict[str, Any]) -> Any:
    """A dense one as a list, and a sparse one as the text that Spark prints."""
    if value.get("indices") is None:
        return value["values"]
    return f"({value.get('size')},{value['indices']},{value['values']})"


def record_lines(chunk: Chunk) -> Iterator[tuple[int, bytes]]:
    """The lines that are neither blank nor comments, each with its number."""
    for at, line in chunk.lines():
        line = line.strip(b" \t\x1e").removeprefix(b"\xef\xbb\xbf")  # of files that were joined
        if line and not _COMMENT.match(line):
            yield at, line.removesuffix(b",")


def _rows(chunk: Chunk) -> Iterator[Row]:
    for at, line in record_lines(chunk):
        try:
            record = json.loads(line.decode(), strict=False)
            if not isinstance(record, dict | list):
                raise ValueError("a single value")
            yield at, dict(_flat(record))
        except (ValueError, RecursionError) as error:
            if line in (b"[", b"{", b"[{"):
                raise InputError(f"{chunk.path} is {JSON_DOCUMENT}") from None
            problem = str(error)[:80]
            if isinstance(error, json.JSONDecodeError):
                problem = f"{error.msg} at character {error.colno}"
            raise chunk.error(
                at, f"expected one JSON object or list ({problem}); is the file truncated?"
            ) from None


def _with_header(file: str | Span, request: Request) -> Iterator[Row]:
    return (row for chunk in token_chunks([file], request) for row in _rows(chunk))


def _all_rows(request: Request, span: Span) -> Iterator[Row]:
    header = header_line(span.path, request)
    return (row for row in _with_header(span, request) if row[0] != header)


def header_line(path: str, request: Request) -> int:
    """The line of a first list of names above lists of values, or 0."""
    first = list(islice(_with_header(path, request), 2))
    if len(first) < 2 or list(first[0][1])[:1] != ["0"] or request.options.header == "no":
        return 0
    words = [all(isinstance(value, str) for value in record.values()) for _, record in first]
    return first[0][0] if words == [True, False] or request.options.header == "yes" else 0


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False)


def _type(values: Sequence[Any], missing: frozenset[str]) -> ColumnType:
    if values and all(type(value) is bool for value in values):
        return ColumnType("number")
    cells = [*map(_text, values)]
    found = stored_as_text(cells, missing)
    if not any(isinstance(value, str) and value.strip() not in missing for value in values):
        kind = "vector" if found.kind == "short lists" else found.kind
        return replace(found, kind=kind, unit=None, decimal=None, whole=are_whole(cells))
    return refined(found, cells, missing)


@dataclass
class _JsonShare:
    """One rank's part of the files, and what it found there."""

    spans: Sequence[Span]
    values: dict[str, list[Any]] | None = None  # those of `_Columns`, after the share was read
    rows: int = 0


class _Columns:
    """The keys that were seen so far, each with its first values."""

    def __init__(self, missing: frozenset[str]) -> None:
        self._missing = missing
        self._values: dict[str, list[Any]] = {}
        self._names: dict[str, str] = {}  # where a header gives them

    def sample(self, path: str, request: Request) -> None:
        header, rows, size = header_line(path, request), 0, 0
        for chunk in token_chunks([path], request):
            for at, record in _rows(chunk):
                if at == header:
                    self._names = {key: str(name) for key, name in record.items()}
                    continue
                rows += 1
                if rows <= SAMPLE_ROWS:
                    self._see(record, list(record), chunk, at)
            size += len(chunk.data.translate(None, b"\r\n"))
            if rows >= SAMPLE_ROWS or (rows > 1 and size > SAMPLE_BYTES):
                break
        if not self._values:
            raise InputError(f"{path} has no rows of data")
        request.needs(2**22 + 24 * size)
        nested = len(self._values) > 1 and any(
            "." in key or isinstance(each[0], list) for key, each in self._values.items() if each
        )
        named_as_lines = re.search(r"\.(jsonl|ndjson)\b", path)
        if rows == 1 and (nested or ".json" in os.path.splitext(path)) and not named_as_lines:
            raise InputError(f"{path} is {JSON_DOCUMENT}")

    def _see(self, record: JsonRecord, keys: Sequence[str], chunk: Chunk, line: int) -> None:
        for key in keys:
            values = self._values.setdefault(key, [])
            if record[key] not in (None, "", []) and len(values) < SAMPLE_ROWS:
                values.append(record[key])
        if len(self._values) > limits.TEXT_COLUMNS:
            raise chunk.error(line, _too_many_keys())

    @property
    def are_lists(self) -> bool:
        """Whether the rows are lists, and not objects."""
        return list(self._values) == [*map(str, range(len(self._values)))]

    def schema(self) -> Schema:
        keys, listed = list(self._values), self.are_lists and not self._names
        names = {} if listed else {j: self._names.get(key, key) for j, key in enumerate(keys)}
        types = [_type(values, self._missing) for values in self._values.values()]
        return Schema(len(keys), names, types=types)

    def stage(self, spans: list[list[Span]], request: Request) -> Table:
        """Read all rows, and see the keys whose first values lie beyond the sample."""
        request.comments, before = 0, deepcopy(self._values)
        shares = [*map(_JsonShare, spans)]
        table, shares = stage_columns(self.schema(), self._batches, request, shares)
        self._values = deepcopy(before)
        for share in shares:
            for key, found in (share.values or {}).items():
                values = self._values.setdefault(key, [])
                values += found[len(before.get(key, ())) :][: SAMPLE_ROWS - len(values)]
        if len(self._values) > limits.TEXT_COLUMNS:
            raise InputError(f"{request.name}: {_too_many_keys()}")
        counts = [share.rows for share in shares]
        request.locate = partial(locate, spans, counts, partial(_all_rows, request))
        return table

    def _check_header(self, path: str, request: Request) -> None:
        """The cells of a list are known by their places, so the names must stand in one order."""
        _, header = next(_with_header(path, request))
        names, own = [*self._names.values()], [*map(str, header.values())]
        if own != names:
            raise unlike_shards("the first", listing(names), path, listing(own))

    def _batches(
        self, schema: Schema, request: Request, share: _JsonShare
    ) -> Iterator[tuple[str, Batch]]:
        keys, share.values = list(self._values), self._values
        settled = {
            key for key, found in zip(keys, schema.types, strict=False) if found.kind != "empty"
        }
        keys = keys[: schema.count]
        readers = {
            column: cell_reader(schema.types[column], self._missing, request.options.decimal)
            for column in schema.numbers
        }
        step = max(1, BATCH_VALUES // (schema.count + sum(schema.lists.values())))
        for span in share.spans:
            path = span.path
            header = header_line(path, request)
            if header and self._names:
                self._check_header(path, request)
            for chunk in token_chunks([span], request):
                request.comments += sum(bool(_COMMENT.match(line)) for _, line in chunk.lines())
                rows = (row for row in _rows(chunk) if row[0] != header)
                while some := list(islice(rows, step)):
                    for at, record in some:
                        if not settled.issuperset(record):
                            unsettled = [key for key in record if key not in settled]
                            self._see(record, unsettled, chunk, at)
                    texts = [_text(record.get(keys[j])) for _, record in some for j in schema.texts]
                    share.rows += len(some)
                    yield path, Batch(_numbers(some, keys, readers, schema, chunk), encode(texts))


def _too_many_keys() -> str:
    return f"there are over {limits.TEXT_COLUMNS:,} keys; save sparse rows as svmlight"


def _numbers(
    rows: list[Row], keys: list[str], readers: dict[int, CellReader], schema: Schema, chunk: Chunk
) -> np.ndarray:
    parts = [np.empty((len(rows), 0))]
    for column, reader in readers.items():
        values = [record.get(keys[column]) for _, record in rows]
        width = schema.lists.get(column)
        if (block := _plain(values, width)) is None:
            block = np.empty((len(rows), width or 1))
            for row, value in enumerate(values):
                try:
                    block[row] = _cell(value, reader, width)
                except (ValueError, OverflowError) as problem:
                    fault = problem if isinstance(problem, ValueError) else "is too large"
                    message = bad_cell(_text(value), schema.name(column), fault)
                    raise chunk.error(rows[row][0], message) from None
        parts.append(block)
    return np.hstack(parts)


def _plain(values: list[Any], width: int | None) -> np.ndarray | None:
    """All of a column's values at once, if they are numbers or flat lists of one length."""
    if width and any(type(value) is not list or len(value) != width for value in values):
        return None
    if not _NUMBERS.issuperset(map(type, chain.from_iterable(values) if width else values)):
        return None
    try:
        return np.array(values, np.float64).reshape(len(values), -1)
    except OverflowError:
        return None


def _cell(value: Any, reader: CellReader, width: int | None) -> list[float]:
    if type(value) in (float, int, bool):  # its point is a decimal point, whatever --decimal says
        return fixed_length([float(value)], width or 1)
    if value == []:
        return [math.nan] * (width or 1)
    return reader(_text(value))
