"""The writers of Parquet, Arrow and JSON Lines, and what each format does to a column's type."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile, ParquetWriter

from mpisub import files
from mpisub.data.dataset import Dataset
from mpisub.data.formats.tables.arrow_columns import is_opaque
from mpisub.data.reader import Request, Team
from mpisub.data.saving.chosen import ChosenRows
from mpisub.data.saving.json_types import column_types, schema_of
from mpisub.data.saving.originals import Originals
from mpisub.data.saving.rendering import rendered
from mpisub.data.saving.retyping import (
    json_leaf,
    json_text,
    json_values,
    with_leaves,
    without_views,
)
from mpisub.data.saving.spool import spooled, table_in
from mpisub.data.saving.tables import distinct_names, tables_of, with_schema
from mpisub.data.store import Matrix, arrow
from mpisub.data.wording import listing
from mpisub.errors import MpisubError

_SAMPLE_ROWS = 1000  # of JSON Lines, whose types show only in its values
_JSON_BYTES = 2**18  # of Arrow's, made into Python objects at once


def changes(originals: Originals, extension: str, dataset: Dataset, request: Request) -> list[str]:
    """Notices of the columns that a file with this extension cannot hold as they are."""
    schema, notices = originals.schema, list(originals.notices)
    as_json = extension in (".jsonl", ".ndjson")
    if originals.origin.format == "jsonl":
        if as_json:
            filled = originals.origin.options.missing == "mean"
            return ["the lines are saved as they are, with their missing values"] * filled
        sample = originals.fetch(np.arange(_SAMPLE_ROWS), replace(request, team=Team()))
        types = column_types(map(table_in, sample), notices)
        schema = schema_of(types)
    if extension == ".parquet":
        for own in schema:
            if (kind := _in_parquet(own.type)) != own.type:
                notices.append(f"Parquet has no {own.type}, so {own.name} becomes {kind}")
    elif extension not in (".arrow", ".feather"):
        lacks = _not_in_json if as_json else _not_in_a_cell
        stored = dataset.table.schema
        numbers = {stored.names.get(column) for column in stored.numbers}
        others = [own for own in schema if as_json or own.name not in numbers]
        if names := [own.name for own in others if lacks(own.type)]:
            notices.append(
                f"the format has no type for {listing(names)}, so the values become text (JSON if "
                "nested, base64 if binary); .parquet and .arrow keep them as they are"
            )
    return notices


def _not_in_json(kind: Any) -> bool:
    def as_text(leaf: Any) -> Any:
        plain = arrow.plain_type(leaf)
        foreign = isinstance(plain, pa.BaseExtensionType) or pa.types.is_interval(plain)
        return pa.string() if foreign or "binary" in str(plain) else json_leaf(plain)

    return bool(with_leaves(kind, as_text) != with_leaves(kind, arrow.plain_type))


def _not_in_a_cell(kind: Any) -> bool:
    return is_opaque(kind) or _not_in_json(kind)


def _in_parquet(kind: Any) -> Any:
    """The type that comes back from a Parquet file, or text if none can be written."""
    try:
        return _empty_parquet(pa.schema([("column", kind)])).schema_arrow.types[0]
    except pa.ArrowException:
        return pa.large_string()


def _empty_parquet(schema: Any) -> ParquetFile:
    sink = pa.BufferOutputStream()
    ParquetWriter(sink, schema).close()
    return ParquetFile(pa.BufferReader(sink.getvalue()))


@contextmanager
def _written(path: str) -> Iterator[IO[bytes]]:
    with files.whole(path) as draft, open(draft, "wb") as file:
        try:
            yield file
        except pa.ArrowException as error:
            raise MpisubError(f"cannot write {path}: {error}; try another format") from None


def parquet(chosen: ChosenRows, path: str) -> None:
    schema, tables = tables_of(chosen)
    unwritable = {kind for kind in set(schema.types) if _in_parquet(kind) == pa.large_string()}
    fields = [own.with_type(pa.large_string()) if own.type in unwritable else own for own in schema]
    schema = pa.schema(fields, schema.metadata)
    # Floats seldom repeat, and trying a dictionary on them takes most of the time.
    leaves = _empty_parquet(schema).schema
    repeating = [leaf.path for leaf in leaves if leaf.physical_type not in ("FLOAT", "DOUBLE")]
    # Arrow fails to write nested string views. In the file they are strings like any other.
    fields = [own.with_type(with_leaves(own.type, without_views)) for own in schema]
    plain = pa.schema(fields, schema.metadata)
    options = {"use_dictionary": repeating, "store_schema": False}
    with _written(path) as file, ParquetWriter(file, plain, **options) as writer:
        writer.add_key_value_metadata(_empty_parquet(schema).metadata.metadata)  # Arrow's types
        for table in tables:
            writer.write_table(with_schema(table, plain))


def arrow_file(chosen: ChosenRows, path: str) -> None:
    """A column of such a file has one dictionary, which later batches may only add to."""
    schema, tables = tables_of(chosen)
    options = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
    last: list[pa.Table] = []  # one row, for its dictionaries
    with _written(path) as file, pa.ipc.new_file(file, schema, options=options) as writer:
        for table in tables:
            unified = pa.concat_tables([*last, table]).unify_dictionaries().slice(len(last))
            writer.write_table(unified)
            last = [unified.slice(0, 1)]


def json_lines(chosen: ChosenRows, path: str) -> None:
    with _written(path) as file:
        if chosen.dataset.origin.format == "jsonl":
            for table in chosen.fetched_in_order():
                file.writelines(f"{line}\n".encode() for line in table.column(0).to_pylist())
            return
        request = chosen.request
        schema, tables = tables_of(chosen)
        parcels = spooled((part for table in tables for part in _in_parts(table)), request.scratch)
        render = partial(_json_text, distinct_names(schema.names))
        file.writelines(rendered(render, map(request.team.lend, parcels), request))


def _in_parts(table: pa.Table) -> Iterator[pa.Table]:
    step = max(1, _JSON_BYTES * len(table) // (1 + table.nbytes))
    return (table.slice(start, step) for start in range(0, len(table), step))


def _json_text(names: list[str], parcel: Matrix) -> bytes:
    rows = zip(*map(json_values, table_in(parcel).columns), strict=True)
    return "".join(json_text(dict(zip(names, row, strict=True))) + "\n" for row in rows).encode()
