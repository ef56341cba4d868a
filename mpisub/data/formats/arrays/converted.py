"""What ``mpisub convert`` writes: a table's matrices as .npy members of an uncompressed zip file.

Users keep these files, so version 1 must stay readable. These are its members:

mpisub.json            The description. It is always the first member.
numbers.npy            For dense data, all columns that are not text, in order.
sparse_starts.npy, sparse_columns.npy, sparse_values.npy
                       For sparse data, CSR rows with sorted, distinct columns. Without the last
                       member, every value is 1.
text_starts.npy, text_bytes.npy
                       The cells of the text columns, row by row, in UTF-8.
label_starts.npy, label_bytes.npy
                       The names of the tokens or nodes, stored in the same way.
row_numbers.npy        The original row numbers, if rows were dropped.

The description has these keys:

version                1
kind                   table, sets or graph
weighted, finite       Whether a graph came with weights, and whether every number is finite.
sparse                 Null for dense data. Otherwise width, longest_row, and base, which is the
                       stored number of column 0.
columns.count          The number of columns.
columns.texts          The columns that are held as text.
columns.names, columns.lists, columns.unused
                       Lists of [column, value]: its name, the length of its lists, and the reason
                       why it is no feature.
columns.id, columns.features
                       The defaults of --id-column and --columns.
"""

import json
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from mpisub.data import limits
from mpisub.data.dataset import Dataset
from mpisub.data.formats.arrays.npz import Archive
from mpisub.data.formats.arrays.writing import Array, write_array, write_zip
from mpisub.data.formats.sparse import coo
from mpisub.data.reader import Request, Team
from mpisub.data.shares import table_shares
from mpisub.data.store.backing import Spool
from mpisub.data.store.dense import Matrix
from mpisub.data.store.ragged import CsrMatrix, Ragged, Strings
from mpisub.data.store.table import Schema, Table
from mpisub.errors import InputError
from mpisub.rows import Features

VERSION = 1
MANIFEST = "mpisub.json"  # the first member, by which the format is recognised
VERIFIED_BYTES = 2**24  # larger members are not read through just for their checksum


def read(paths: Sequence[str], request: Request) -> Table:
    if len(paths) > 1:
        raise InputError(
            f"{request.name}: converted files are no shards; convert the shards as one"
        )
    with closing(Archive(paths[0])) as archive:
        with archive.stream(MANIFEST) as stream:
            text = stream.read(2**28)
        try:
            manifest = json.loads(text)
            if manifest["version"] != VERSION:
                raise InputError(
                    f"{archive.path} is in version {manifest['version']} of the format, and this "
                    f"mpisub reads version {VERSION}; upgrade it, or convert the data again"
                )
            table = _table(manifest, archive, request.scratch.spool())
            _check(table)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(f"{archive.path} is damaged; convert the data again") from None
    if table.kind == "graph" and request.options.undirected:
        return coo.as_graph(table, request, 0, table.weighted)
    return table


def _table(manifest: dict[str, Any], archive: Archive, spool: Spool) -> Table:
    archive.verify(VERIFIED_BYTES)
    matrices = {name: archive.matrix(name, spool) for name in archive.arrays}
    for name, matrix in matrices.items():
        if name != "numbers" and matrix.width != 1:
            raise ValueError
        if name.endswith("bytes") and matrix.dtype != np.uint8:
            raise ValueError
        if name.endswith(("starts", "columns", "row_numbers")) and matrix.dtype.kind != "i":
            raise ValueError

    def ragged(name: str, *parts: str) -> Ragged:
        return Ragged(matrices[f"{name}_starts"], [matrices[f"{name}_{part}"] for part in parts])

    numbers: Matrix
    if sparse := manifest["sparse"]:
        rows = ragged("sparse", "columns", *["values"] * ("sparse_values" in matrices))
        numbers = CsrMatrix(rows, sparse["width"], sparse["longest_row"], sparse["base"])
    else:
        numbers = matrices["numbers"]
    columns = manifest["columns"]
    schema = Schema(
        columns["count"],
        dict(columns["names"]),
        columns["texts"],
        dict(columns["lists"]),
        dict(columns["unused"]),
        columns["id"],
        columns["features"],
    )
    return Table(
        schema,
        numbers,
        Strings(ragged("text", "bytes"), len(schema.texts)) if schema.texts else None,
        matrices.get("row_numbers"),
        Strings(ragged("label", "bytes")) if manifest["kind"] != "table" else None,
        manifest["kind"],
        manifest["weighted"],
        manifest["finite"] is True,
    )


def _check(table: Table) -> None:
    """Raise ValueError unless the description and the members fit each other."""
    schema, numbers = table.schema, table.numbers
    columns = [
        *schema.names,
        *schema.texts,
        *schema.lists,
        *schema.unused,
        *(schema.features or ()),
    ]
    columns += [] if schema.id is None else [schema.id]
    sizes = [
        schema.count,
        numbers.width,
        numbers.longest_row,
        getattr(numbers, "base", 0),
        *schema.lists.values(),
    ]
    slots = schema.count - len(schema.texts) + sum(schema.lists.values()) - len(schema.lists)
    sound = (
        all(type(each) is int and 0 <= each <= limits.SPARSE_COLUMNS for each in columns + sizes)
        and all(isinstance(each, str) for each in (*schema.names.values(), *schema.unused.values()))
        and max(columns, default=-1) < schema.count
        and schema.texts == sorted(set(schema.texts) - set(schema.lists))
        and isinstance(schema.features, list | None)
        and all(schema.lists.values())
        and schema.id not in schema.lists
        and slots == numbers.width
        and numbers.n > 0
        and bool(numbers.longest_row) == bool(numbers.entries)
        and (not table.texts or table.texts.cells.starts.n > numbers.n * table.texts.width)
        and (not table.row_numbers or table.row_numbers.n == numbers.n)
        and table.kind
        in (("table", "sets", "graph") if isinstance(numbers, CsrMatrix) else ("table",))
        and (not table.labels or table.labels.cells.starts.n == numbers.width + 1)
        and (table.kind != "graph" or numbers.n == numbers.width)
    )
    if not sound:
        raise ValueError
    if (kept := table.row_numbers) and 8 * kept.n <= VERIFIED_BYTES:
        rising = np.diff(kept.read(0, kept.n)[:, 0], prepend=-1) > 0
        if not rising.all():
            raise ValueError


def _matrices(table: Table) -> dict[str, Matrix]:
    def named(name: str, ragged: Ragged, *parts: str) -> dict[str, Matrix]:
        pairs = zip(("starts", *parts), (ragged.starts, *ragged.parts), strict=False)
        return {f"{name}_{part}": matrix for part, matrix in pairs}

    matrices = {"numbers": table.numbers}
    if isinstance(table.numbers, CsrMatrix):
        matrices = named("sparse", table.numbers.rows, "columns", "values")
    if table.row_numbers:
        matrices["row_numbers"] = table.row_numbers
    for name, texts in (("text", table.texts), ("label", table.labels)):
        matrices |= named(name, texts.cells, "bytes") if texts else {}
    return matrices


def _manifest(data: Dataset) -> dict[str, Any]:
    table, roles = data.table, data.roles
    schema, numbers = table.schema, table.numbers
    sparse = None
    if isinstance(numbers, CsrMatrix):
        sparse = {"width": numbers.width, "longest_row": numbers.longest_row, "base": numbers.base}
    return {
        "version": VERSION,
        "kind": table.kind,
        "weighted": table.weighted,
        "finite": table.finite or numbers.dtype.kind != "f",
        "sparse": sparse,
        "columns": {
            "count": schema.count,
            "names": list(schema.names.items()),
            "texts": list(schema.texts),
            "lists": list(schema.lists.items()),
            "unused": list(roles.unused.items()),
            "id": roles.id,
            "features": None if roles.features is None else roles.features.tolist(),
        },
    }


def write(data: Dataset, path: str, team: Team | None = None) -> None:
    """The ranks of ``team`` share the work, if it is the team that opened the data."""
    arrays = {
        f"{name}.npy": Array(matrix, (matrix.n, matrix.width) if name == "numbers" else (matrix.n,))
        for name, matrix in _matrices(data.table).items()
    }
    manifest = json.dumps(_manifest(data)).encode()
    with data.request(team or Team()) as request:
        ranks = len(table_shares(data.table, request))
        write_zip(path, (MANIFEST, manifest), arrays, request, ranks)


def write_plain(data: Dataset, path: str, team: Team | None = None) -> None:
    """Only the features, as .npy. Refused where a run on that would give another output."""
    needs = {
        "sparse rows": data.shape.sparse,
        "ids": data.roles.id is not None,
        "the numbers of rows after some were dropped": data.table.row_numbers is not None,
    }
    if lost := [what for what, needed in needs.items() if needed]:
        raise InputError(
            f"a .npy file cannot keep {' or '.join(lost)}; write {path[:-4]}.mpisub instead"
        )
    with data.request(team or Team()) as request:
        ranks = len(table_shares(data.table, request))
        write_array(path, Array(_Features(data), (data.shape.n, data.shape.d)), request, ranks)


class _Features(Matrix):
    def __init__(self, data: Dataset) -> None:
        self.n, self.width, self.dtype = data.shape.n, data.shape.d, np.dtype(data.shape.dtype)
        self._data = data

    def read(self, start: int, stop: int) -> Features:
        return self._data.read(start, stop).features

    def take(self, rows: np.ndarray) -> Features:
        return self._data.take(rows).features
