"""The input's own rows, fetched again by their numbers. Each rank fetches from its share."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from mpisub.data.dataset import Dataset
from mpisub.data.formats.tables.arrow_columns import is_opaque
from mpisub.data.formats.tables.frames import arrow_table, reading
from mpisub.data.in_memory import is_frame
from mpisub.data.origin import Origin
from mpisub.data.reader import Distributed, Request
from mpisub.data.saving import shards
from mpisub.data.saving.retyping import as_type, sortable, with_leaves
from mpisub.data.saving.shards import Part, ShardPiece
from mpisub.data.saving.spool import SORT_BYTES, in_fewer_tables, spooled
from mpisub.data.store import Matrix, arrow

_PARTS = {"parquet": shards.parquet_parts, "arrow": shards.arrow_parts, "jsonl": shards.json_parts}
_PIECES: dict[str, Any] = {
    "parquet": shards.parquet_pieces,
    "arrow": shards.arrow_pieces,
    "jsonl": shards.json_pieces,
}
_SMALL_INTEGER = re.compile(r"|0|-?[1-9][0-9]{0,8}")


@dataclass(frozen=True)
class Originals:
    origin: Origin
    schema: Any  # of all shards together, with their partitions
    notices: Sequence[str] = ()
    partitions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # typed

    @property
    def fetched_schema(self) -> Any:
        return pa.schema([(each.name, with_leaves(each.type, sortable)) for each in self.schema])

    def beyond(self, dataset: Dataset) -> "Originals | None":
        """Only the columns of which the store has no exact text, if there are any."""
        stored, names = dataset.table.schema, self.schema.names
        texts = {stored.names.get(column) for column in stored.texts}
        rounded = dataset.table.numbers.dtype.kind == "f"

        def is_inexact(column: Any) -> bool:
            if column.name in texts:
                return is_opaque(column.type)
            return rounded and column.type in (pa.int64(), pa.uint64())

        wanted = [each for each in self.schema if names.count(each.name) == 1 and is_inexact(each)]
        return replace(self, schema=pa.schema(wanted), notices=()) if wanted else None

    def fetch(self, row_numbers: np.ndarray, request: Request) -> list[Matrix]:
        """Parcels of these rows, each row with its place in ``row_numbers`` as a last column."""
        team, origin = request.team, self.origin
        request = replace(request, partitions=self.partitions)
        with reading("the input for --save-rows"):
            if origin.format:
                shares = _PARTS[origin.format](origin.paths, request)
            else:
                shares = [[("", None)]] * (team.size if _is_distributed(origin) else 1)
        counts = request.map(self._count, shares) if len(shares) > 1 else [0]
        firsts = np.cumsum([0, *counts[:-1]]).tolist()
        task = partial(self._fetch_share, row_numbers)
        parcels = request.map(task, [*zip(shares, firsts, strict=True)])
        return [*chain.from_iterable(parcels)]

    def _count(self, request: Request, parts: Sequence[Part]) -> int:
        return sum(piece.rows for _, piece in self._pieces(parts, request))

    def _fetch_share(
        self, row_numbers: np.ndarray, request: Request, share: tuple[Sequence[Part], int]
    ) -> list[Matrix]:
        parts, first_row = share
        with reading("the input for --save-rows"):
            tables = self._chosen(self._pieces(parts, request), row_numbers, first_row)
            return spooled(in_fewer_tables(tables, SORT_BYTES // 8), request.scratch)

    def _pieces(self, parts: Sequence[Part], request: Request) -> Iterator[tuple[str, ShardPiece]]:
        if not self.origin.format:
            table = _own_table(self.origin, request)
            for batch in () if table is None else table.to_batches(2**12):
                yield "", ShardPiece(len(batch), partial(shards.taken, batch))
            return
        for path, part in parts:
            with reading(path):
                for piece in _PIECES[self.origin.format](path, part, self.schema.names, request):
                    yield path, piece

    def _chosen(
        self, pieces: Iterator[tuple[str, ShardPiece]], row_numbers: np.ndarray, first_row: int
    ) -> Iterator[pa.Table]:
        later = np.flatnonzero(row_numbers >= first_row)
        places = later[np.argsort(row_numbers[later])]
        rising, schema = row_numbers[places], self.fetched_schema
        for path, piece in pieces:
            start, stop = np.searchsorted(rising, [first_row, first_row + piece.rows])
            for table in piece.take(rising[start:stop] - first_row) if start < stop else ():
                columns = _conformed(table, schema, self.partitions.get(path, {}))
                columns.append(arrow.array_of(places[start : start + len(table)]))
                yield pa.Table.from_arrays(columns, [*schema.names, "place"])
                start += len(table)
            if stop == len(rising):
                return
            first_row += piece.rows


def originals_of(origin: Origin, request: Request) -> Originals | None:
    """None for input that holds no more than the store does."""
    if not origin.format:
        return _of_frames(origin, request)
    if origin.format not in _PARTS:
        return None
    origin.check_unchanged()
    keys, partitions = _typed_partitions(origin.partitions)
    if origin.format == "jsonl":
        return Originals(origin, shards.LINES, (), partitions)
    schemas: list[Any] = []
    for path in origin.paths:
        with reading(path):
            read = shards.parquet_schema if origin.format == "parquet" else shards.arrow_schema
            if (schema := read(path)) is not None and schema not in schemas:
                schemas.append(schema)
    schema, notices = _unified(schemas)
    for key in keys:
        schema = schema if key.name in schema.names else schema.append(key)
    return Originals(origin, schema, notices, partitions)


def _is_distributed(origin: Origin) -> bool:
    return isinstance(origin.source, Distributed)


def _own_table(origin: Origin, request: Request) -> pa.Table | None:
    """This rank's data frame, if it has one with rows."""
    source = origin.source
    if _is_distributed(origin):
        source = request.team.own.get(source.name)
    return arrow_table(source) if is_frame(source) and len(source) else None


def _own_schema(origin: Origin, request: Request, rank: int) -> Any:
    table = _own_table(origin, request)
    return None if table is None else table.schema


def _of_frames(origin: Origin, request: Request) -> Originals | None:
    ranks = range(request.team.size if _is_distributed(origin) else 1)
    found = request.map(partial(_own_schema, origin), ranks)
    if not (schemas := [schema for schema in found if schema is not None]):
        return None
    schema, notices = _unified(schemas)
    whole = "columns" in (schema.pandas_metadata or {"columns": ()})
    return Originals(origin, schema if whole else schema.remove_metadata(), notices)


def _typed_partitions(
    partitions: Mapping[str, Mapping[str, str]],
) -> tuple[list[Any], dict[str, dict[str, Any]]]:
    """The keys as fields, and each shard's values. Whole numbers are int32, as in Spark."""
    numeric: dict[str, bool] = {}
    for pairs in partitions.values():
        for key, cell in pairs.items():
            numeric[key] = numeric.get(key, True) and bool(_SMALL_INTEGER.fullmatch(cell))

    def value(key: str, cell: str) -> int | str | None:
        return int(cell) if cell and numeric[key] else cell or None

    typed = {path: {key: value(key, own[key]) for key in own} for path, own in partitions.items()}
    return [pa.field(key, pa.int32() if numeric[key] else pa.string()) for key in numeric], typed


def _unified(schemas: Sequence[Any]) -> tuple[Any, list[str]]:
    """One schema for shards whose types differ, with a notice for each column that changes."""
    first, fields, notices = schemas[0], [], []
    for at, own in enumerate(first):
        others = [each.field(at if each.names == first.names else own.name) for each in schemas]
        kinds = list(dict.fromkeys(each.type for each in others if each.type != pa.null()))
        kind = _common_type(kinds) if kinds else own.type
        if len(kinds) > 1:
            notices.append(
                f"column {own.name} is {kinds[0]} in one shard and {kinds[1]} in another, so it "
                f"becomes {kind}"
            )
        fields.append(own.with_type(kind).with_nullable(any(each.nullable for each in others)))
    schema = pa.schema(fields)
    return (schema.with_metadata(first.metadata or {}) if schema == first else schema), notices


def _common_type(kinds: list[Any]) -> Any:
    if len(kinds) == 1:
        return kinds[0]
    if not all(map(pa.types.is_dictionary, kinds)):
        kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds]
    try:
        alone = [pa.schema([("", kind)]) for kind in kinds]
        common = pa.unify_schemas(alone, promote_options="permissive").types[0]
        for kind in kinds:
            pa.nulls(1, kind).cast(common)
    except pa.ArrowException:
        return pa.large_string()
    return common


def _conformed(table: pa.Table, schema: Any, partition: Mapping[str, Any]) -> list[Any]:
    """A shard's columns in the order and types of all, and then those of its partition."""
    names = table.column_names
    same_order = names == schema.names[: len(names)]
    places, columns = {name: at for at, name in enumerate(names)}, []
    for at, wanted in enumerate(schema):
        if wanted.name in places:
            column = table.column(at if same_order and at < len(names) else places[wanted.name])
        else:
            column = pa.repeat(pa.scalar(partition.get(wanted.name), wanted.type), len(table))
        columns.append(as_type(column, wanted.type))
    return columns
