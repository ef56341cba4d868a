"""The writers of NumPy's files and of text."""

import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub import files
from mpisub.csv_files import csv_text, write_csv
from mpisub.data.formats.arrays.npy import write_npy
from mpisub.data.saving.chosen import ChosenRows, stored_columns
from mpisub.data.saving.rendering import rendered
from mpisub.data.shares import table_shares
from mpisub.data.store import Matrix, Table, number_text, spans
from mpisub.data.store.parcels import parcel_of

_CELLS_AT_ONCE = 2**16  # made into Python strings


def _delimiter(path: str) -> str:
    return "," if path.lower().endswith(".csv") else "\t"


def npy(chosen: ChosenRows, path: str) -> None:
    shape = len(chosen.positions), chosen.dataset.shape.d
    with files.whole(path) as draft, open(draft, "wb") as file:
        write_npy(file, shape, chosen.dataset.shape.dtype, chosen.features(dense=True))


def npz(chosen: ChosenRows, path: str) -> None:
    """As ``numpy.savez`` writes an array, or as ``scipy.sparse.save_npz`` writes CSR rows."""
    n, shape = len(chosen.positions), chosen.dataset.shape
    packing = zipfile.ZIP_DEFLATED if shape.sparse else zipfile.ZIP_STORED
    with files.whole(path) as draft, zipfile.ZipFile(draft, "w", packing) as archive:

        def add(name: str, size: tuple[int, ...], dtype: Any, blocks: Iterable[Any]) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                write_npy(member, size, dtype, blocks)

        if not shape.sparse:
            return add("rows", (n, shape.d), shape.dtype, chosen.features())
        starts = np.concatenate([[0], *(np.diff(rows.indptr) for rows in chosen.features())])
        entries = int(starts.cumsum(out=starts)[-1])
        add("indices", (entries,), np.int32, (rows.indices for rows in chosen.features()))
        add("data", (entries,), shape.dtype, (rows.data for rows in chosen.features()))
        small = {"indptr": starts, "format": b"csr", "shape": (n, shape.d), "_is_array": True}
        for name, value in small.items():
            array = np.asarray(value)
            add(name, array.shape, array.dtype, [array])


def _cell_columns(
    table: Table, positions: np.ndarray, parcel: Matrix | None = None
) -> Iterator[tuple[str, Iterable[str]]]:
    """The columns as text. Each number of a list gets a column of its own.

    ``parcel`` has the columns of which the store holds no exact text.
    """
    exact = {}
    if parcel is not None:
        from mpisub.data.saving.retyping import texts
        from mpisub.data.saving.spool import table_in

        original = table_in(parcel)
        exact = dict(zip(original.column_names, map(texts, original.columns), strict=True))
    for name, values in stored_columns(table, positions):
        if not isinstance(values, list) and values.ndim == 2:
            for index, each in enumerate(values.T):
                yield f"{name}[{index}]", map(number_text, each)
            continue
        cells = values if isinstance(values, list) else [*map(number_text, values)]
        if name in exact:
            cells = [own or stored for own, stored in zip(exact[name], cells, strict=True)]
        yield name, cells


def delimited(chosen: ChosenRows, path: str) -> None:
    table, delimiter = chosen.dataset.table, _delimiter(path)
    render = partial(_delimited_text, table, delimiter)
    shared = len(table_shares(table, chosen.request)) > 1
    with files.whole(path) as draft, open(draft, "wb") as file:
        if len(table.schema.names) == table.schema.count:
            header = [name for name, _ in _cell_columns(table, chosen.positions[:0])]
            file.write(csv_text([header], delimiter))
        file.writelines(rendered(render, _delimited_pieces(chosen), chosen.request, shared))


def _delimited_pieces(chosen: ChosenRows) -> Iterator[tuple[np.ndarray, Matrix | None]]:
    """Positions, each time with the parcel of their originals if there are any."""
    step = max(1, _CELLS_AT_ONCE // max(1, chosen.dataset.table.numbers.width))
    if not chosen.originals:
        for positions in chosen.pieces(dense=True):
            yield from ((positions[a:b], None) for a, b in spans(len(positions), step))
        return
    from mpisub.data.saving.spool import serialized

    spool = chosen.request.scratch.spool()
    for positions, original in chosen.original_pieces():
        for a, b in spans(len(positions), step):
            parcel = parcel_of(serialized(original[a:b]), spool)
            yield positions[a:b], chosen.request.team.lend(parcel)


def _delimited_text(table: Table, delimiter: str, piece: tuple[np.ndarray, Matrix | None]) -> bytes:
    columns = (cells for _, cells in _cell_columns(table, *piece))
    return csv_text(zip(*columns, strict=True), delimiter)


def svmlight(chosen: ChosenRows, path: str) -> None:
    table, texts = chosen.dataset.table, chosen.dataset.table.schema.texts
    with files.whole(path) as draft, open(draft, "w", encoding="utf-8") as file:
        for positions, block in zip(chosen.pieces(), chosen.features(), strict=True):
            labels = table.text(texts[0], positions) if texts else ["0"] * len(positions)
            for label, (start, stop) in zip(labels, pairwise(block.indptr), strict=True):
                pairs = zip(block.indices[start:stop], block.data[start:stop], strict=True)
                print(label, *(f"{j + 1}:{number_text(value)}" for j, value in pairs), file=file)


def _member_rows(chosen: ChosenRows) -> Iterator[list[str]]:
    """A set's tokens as one row, or a node's out-edges as a row each."""
    table, labels = chosen.dataset.table, chosen.dataset.table.labels
    assert labels is not None
    for positions, block in zip(chosen.pieces(), chosen.features(), strict=True):
        members = labels.column(0, block.indices.astype(np.int64))
        if table.kind == "sets":
            yield from (members[start:stop] for start, stop in pairwise(block.indptr))
            continue
        nodes = labels.column(0, np.repeat(positions, np.diff(block.indptr)))
        for node, member, weight in zip(nodes, members, block.data, strict=True):
            yield [node, member, number_text(weight)] if table.weighted else [node, member]


def members(chosen: ChosenRows, path: str) -> None:
    write_csv(path, None, _member_rows(chosen), _delimiter(path))


def plain_members(chosen: ChosenRows, path: str) -> None:
    separator = "\t" if any(" " in cell for row in _member_rows(chosen) for cell in row) else " "
    with files.whole(path) as draft, open(draft, "w", encoding="utf-8") as file:
        file.writelines(separator.join(row) + "\n" for row in _member_rows(chosen))
