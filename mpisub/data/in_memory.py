"""Data that a Python caller already holds. It is only ever read."""

import mmap
import os
import sys
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.data.formats.arrays.header import Header, join_shards
from mpisub.data.formats.sparse import coo
from mpisub.data.reader import Request
from mpisub.data.store.backing import File
from mpisub.data.store.dense import ArrayMatrix, DenseMatrix, spans
from mpisub.data.store.ragged import CsrMatrix, Ragged, RaggedWriter, Strings, encode
from mpisub.data.store.table import Schema, Table, number_text
from mpisub.errors import InputError

CELL_NAMES = "cell names"
_CELLS_AT_ONCE = 2**14


def is_frame(source: Any) -> bool:
    return hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns")


def is_anndata(source: Any) -> bool:
    return "anndata" in sys.modules and isinstance(source, sys.modules["anndata"].AnnData)


def read_object(source: Any, request: Request) -> Table:
    if is_anndata(source):
        return _read_anndata(source, request)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(source):
        request.name = "the sparse matrix"
        return _read_scipy(source, request)
    if is_frame(source):
        from mpisub.data.formats.tables.frames import read_frame

        request.name = "the table"
        return read_frame(source, request)
    if request.options.format == "sets":
        from mpisub.data.formats.sparse.sets import read_collections

        return read_collections(source, request)
    array = _array(source, request.name)
    header = Header(request.name, array.shape, array.dtype)
    matrix = _mapped(source, header) or ArrayMatrix(array, request.name)
    return join_shards([matrix], [request.name])


def asked_of_cells(fields: Collection[str], request: Request) -> list[str]:
    """The columns of an AnnData's ``obs`` that options name."""
    named = request.options.id_column, *request.extras.values()
    return list(dict.fromkeys(each for each in named if isinstance(each, str) and each in fields))


def with_cells(table: Table, genes: Sequence[str], columns: Sequence[str], texts: Ragged) -> Table:
    """An AnnData's matrix, followed by these columns of ``obs``. The first names the cells."""
    d = table.numbers.width
    named = dict(enumerate(columns, d))
    schema = Schema(
        d + len(named), dict(enumerate(genes)) | named, list(named), unused={d: CELL_NAMES}, id=d
    )
    return replace(table, schema=schema, texts=Strings(texts, len(named)))


def _read_anndata(cells: Any, request: Request) -> Table:
    if cells.isbacked:
        raise InputError(
            f"the AnnData is backed by {cells.filename}; give that path, or the AnnData's "
            "to_memory()"
        )
    if cells.X is None:
        raise InputError("the AnnData has no X; give one of its layers, or a matrix of its obsm")
    table = read_object(cells.X, request)
    request.name = "the AnnData"
    asked = asked_of_cells(cells.obs.columns, request)
    texts = RaggedWriter(request.scratch, 1)
    for start, stop in spans(cells.n_obs, _CELLS_AT_ONCE):
        obs = cells.obs.iloc[start:stop]
        columns = [map(str, obs.index), *(_as_text(obs[column]) for column in asked)]
        texts.append(*encode([cell for row in zip(*columns, strict=True) for cell in row]))
    names = [cells.obs.index.name or "obs_names", *asked]
    return with_cells(table, [*map(str, cells.var_names)], names, texts.ragged())


def _as_text(column: Any) -> list[str]:
    """A pandas column. A missing value is an empty cell."""
    pairs = zip(column.array, column.isna(), strict=True)
    return [
        "" if null else each if isinstance(each, str) else number_text(each) for each, null in pairs
    ]


def _array(source: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(source)
        if array.dtype == object and array.ndim:  # None among numbers, or a column of vectors
            array = np.array(array.tolist(), np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must have rows of equal length that hold only numbers") from None
    if array.dtype == object:
        raise InputError(
            f"cannot read a {type(source).__name__}; give a path, an array, a sparse matrix or a "
            "data frame"
        )
    if "numpy.ma" in sys.modules and np.ma.is_masked(source):
        return np.where(source.mask, np.nan, array)
    return array


def _mapped(source: Any, header: Header) -> DenseMatrix | None:
    """A memory map's rows in its file, where reading them maps no pages."""
    if not isinstance(source, np.memmap) or not source.flags.c_contiguous:
        return None
    root = source
    while isinstance(root.base, np.memmap):
        root = root.base
    path = root.filename
    if not isinstance(root.base, mmap.mmap) or root.mode == "c" or not path:
        return None
    if root.mode != "r":
        root.flush()
    offset = root.offset + source.ctypes.data - root.ctypes.data
    if not os.path.isfile(path) or os.path.getsize(path) < offset + source.nbytes:
        return None
    matrix = DenseMatrix(File(os.fspath(path)), offset, len(source), header.width, source.dtype)
    probe = np.linspace(0, len(source) - 1, min(len(source), 8)).astype(np.int64)
    same = matrix.take(probe).tobytes() == np.asarray(source)[probe].astype(matrix.dtype).tobytes()
    return matrix if same else None  # the name may have passed to another file


def _read_scipy(matrix: Any, request: Request) -> Table:
    from scipy.sparse import csr_array

    if matrix.ndim != 2 or not matrix.shape[0]:
        raise InputError(f"{request.name} has the shape {matrix.shape}; give rows and columns")
    coo.check_shape(request.name, 0, matrix.shape[1], matrix.nnz)
    rows = csr_array(matrix)  # shares the arrays of a matrix that is CSR already
    if matrix.format != "csr" or not rows.has_canonical_format:
        rows = rows.copy() if matrix.format == "csr" else rows
        rows.sum_duplicates()
        request.needs(2 * (rows.data.nbytes + rows.indices.nbytes + rows.indptr.nbytes))
    arrays = rows.indptr, rows.indices, rows.data
    starts, *parts = (ArrayMatrix(array, request.name) for array in arrays)
    n, width = rows.shape
    longest = max(np.diff(rows.indptr[a : b + 1]).max() for a, b in spans(n, coo.RUN))
    table = Table(Schema(width), CsrMatrix(Ragged(starts, parts), width, int(longest)))
    return coo.as_graph(table, request, 0, None) if request.options.format == "edges" else table
