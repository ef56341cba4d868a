"""AnnData's .h5ad files: X or another matrix of the cells, which are named by ``obs``.

They are read with h5py, since the anndata package holds all of ``obs`` in memory.
"""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpisub.data.columns import unlike_shards
from mpisub.data.formats.arrays import hdf5
from mpisub.data.formats.arrays.header import choose_array
from mpisub.data.in_memory import asked_of_cells, with_cells
from mpisub.data.reader import Request
from mpisub.data.shares import is_portable, row_shares
from mpisub.data.store import Table, encode, number_text
from mpisub.data.store.joined import join_ragged
from mpisub.data.store.ragged import Ragged, RaggedWriter
from mpisub.errors import InputError

STEP = 2**14  # cells whose text is converted at once
_OF_CELLS = re.compile(r"(raw/)?X|(layers|obsm|obsp)/[^/]+")
_OF_GENES = re.compile(r"(raw/)?X|layers/[^/]+")


def read(paths: Sequence[str], request: Request) -> Table:
    """The cells' names follow the features, and then the columns of ``obs`` that options name."""
    table = hdf5.read_arrays(paths, request, _matrix)
    d, matrices = table.numbers.width, []  # each file's path, its matrix's name and its rows
    known: tuple[list[str], list[str]] | None = None  # the genes, and the columns of obs
    for path in paths:
        with hdf5.opened(path) as file:
            matrix = _matrix(file, path, request)
            name = matrix.name.strip("/")
            if not _OF_CELLS.fullmatch(name):
                return table
            obs, n = file["obs"], hdf5.shape_of(matrix)[0]
            fields = obs.dtype.names if isinstance(obs, h5py.Dataset) else list(obs)
            columns = list(dict.fromkeys([_index(obs), *asked_of_cells(fields, request)]))
            genes = []
            if _OF_GENES.fullmatch(name):
                var = file["raw/var" if name == "raw/X" else "var"]
                genes = _cells(var, _index(var), 0, d)
            if known and known != (genes, columns):
                raise unlike_shards(paths[0], "one list of genes", path, "another")
            known = genes, columns
            matrices.append((path, name, n))
    counts = [n for _, _, n in matrices]
    shares = [dict(enumerate(map(range, counts)))]
    if is_portable(table):
        shares = row_shares(paths, counts, request)
    texts = join_ragged(request.map(partial(_texts, matrices, columns), shares))
    request.needs(request.working_bytes + 2**24 + 200 * len(genes))
    index = "obs_names" if columns[0] == "_index" else columns[0]
    return with_cells(table, genes, [index, *columns[1:]], texts)


def _texts(
    matrices: Sequence[tuple[str, str, int]],
    columns: Sequence[str],
    request: Request,
    share: dict[int, range],
) -> Ragged:
    """These columns of ``obs``, row by row."""
    texts = RaggedWriter(request.scratch, 1)
    for at, rows in share.items():
        path, name, _ = matrices[at]
        with hdf5.opened(path) as file:
            for start in rows[::STEP]:
                stop = min(start + STEP, rows.stop)
                cells = [_cells(file["obs"], column, start, stop) for column in columns]
                if len(cells[0]) < stop - start:
                    raise InputError(f"{path} is damaged: obs has fewer cells than {name}")
                texts.append(*encode([cell for row in zip(*cells, strict=True) for cell in row]))
    return texts.ragged()


def _matrix(file: Any, path: str, request: Request) -> Any:
    if hdf5.shape_of(matrix := file.get(request.member or "X")):
        return matrix
    shapes = {name: shape for name, shape in hdf5.shapes_in(file).items() if len(shape) > 1}
    name = choose_array(shapes, path, request)
    request.guess(f"it has no X, so {name} is used")
    return file[name]


def _index(frame: Any) -> str:
    if isinstance(frame, h5py.Dataset):  # before version 0.7, a frame was one array of records
        return str(frame.dtype.names[0])
    return _text(frame.attrs["_index"])


def _cells(frame: Any, column: str, start: int, stop: int) -> list[str]:
    """Part of a column of ``obs`` or ``var``, as text. A missing value is an empty cell."""
    if isinstance(frame, h5py.Dataset):
        return [*map(_text, frame[start:stop][column])]
    item = frame[column]
    if isinstance(item, h5py.Dataset):
        if "categories" not in item.attrs:
            return [*map(_text, item[start:stop])]
        codes, categories = item, item.file[item.attrs["categories"]]
    elif "codes" in item:
        codes, categories = item["codes"], item["categories"]
    else:
        pairs = zip(item["values"][start:stop], item["mask"][start:stop], strict=True)
        return ["" if masked else _text(value) for value, masked in pairs]
    names = categories if isinstance(categories, h5py.Dataset) else categories["values"]
    used, places = np.unique(codes[start:stop], return_inverse=True)
    found = [""] * int((used < 0).sum()) + [*map(_text, names[used[used >= 0]])]
    return [found[place] for place in places]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value) if isinstance(value, str) else number_text(value)
