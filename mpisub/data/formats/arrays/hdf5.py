"""HDF5. A contiguous array is read in place, without the library; any other is staged."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import h5py
import numpy as np

from mpisub.data.columns import check_widths
from mpisub.data.compression import check_expansion
from mpisub.data.formats.arrays.hdf5_gaps import check_written
from mpisub.data.formats.arrays.header import Header, choose_array, join_shards
from mpisub.data.formats.sparse.compressed import compressed_batches
from mpisub.data.reader import Batch, Request, stage, stage_shares
from mpisub.data.shares import may_share, row_shares
from mpisub.data.store import (
    DenseMatrix,
    DenseWriter,
    File,
    Matrix,
    Schema,
    Scratch,
    Spool,
    Table,
    spans,
)
from mpisub.data.store.joined import join
from mpisub.errors import InputError
from mpisub.files import INPUT_READ
from mpisub.rows import BLOCK_BYTES

LIBRARY_BYTES = 24 * 2**20
BAND_BYTES = 32 * 2**20  # a row of chunks up to this size is unpacked only once

Finder = Callable[[Any, str, Request], Any]
"""Gives the array, or the group of a sparse matrix, that is wanted from an open file."""


def read(paths: Sequence[str], request: Request) -> Table:
    return read_arrays(paths, request, _array)


@contextmanager
def opened(path: str) -> Iterator[Any]:
    try:
        with h5py.File(path, "r", locking="best-effort") as file:
            yield file
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"cannot read {path} as HDF5: {error}") from None


def read_arrays(
    paths: Sequence[str], request: Request, find: Finder, transposed: bool = False
) -> Table:
    """One table from an array or a sparse matrix in each file."""
    request.needs(LIBRARY_BYTES)
    if not transposed and (table := _read_shared(paths, request, find)):
        return table
    spool, parts, widths, full = request.scratch.spool(), [], [], True
    for path in paths:
        with opened(path) as file:
            if isinstance(array := find(file, path, request), h5py.Dataset):
                parts.append(_matrix(array, path, spool, request, transposed))
            else:
                full = full and array["data"].size == math.prod(shape_of(array))
                widths.append(shape_of(array)[-1])
    if len(parts) == len(paths):
        return join_shards(parts, paths)
    if parts:
        raise InputError(f"only some shards of {request.name} are sparse; store all in one way")
    check_widths(widths, paths)
    batches = chain.from_iterable(_sparse(path, find, request, full) for path in paths)
    return stage(batches, request)


def _read_shared(paths: Sequence[str], request: Request, find: Finder) -> Table | None:
    """None where rank 0 is to read alone: what is read in place, by column, or is faulty."""
    if not may_share(paths, request):
        return None
    counts, widths, forms = [], set(), set()
    for path in paths:
        with opened(path) as file:
            array = find(file, path, request.blank())
            shape = shape_of(array)
            counts.append(shape[0])
            widths.add(math.prod(shape[1:]))
            forms.add(_form(array))
    dense = forms <= {"in place", "staged"} and "staged" in forms
    if len(widths) > 1 or not sum(counts) or not (dense or forms <= {"rows", "full rows"}):
        return None
    if len(shares := row_shares(paths, counts, request)) == 1:
        return None
    if dense:
        parts = request.map(partial(_dense_share, paths, find), shares)
        return Table(Schema(widths.pop()), join([*chain.from_iterable(parts)]))
    return stage_shares(
        partial(_sparse_share, paths, find, forms == {"full rows"}), shares, request
    )


def _form(array: Any) -> str:
    if isinstance(array, h5py.Dataset):
        return "staged" if _offset(array) is None else "in place"
    form, (n, width), names = _layout(array) or ("", (), ())
    starts, columns, values = (array[name] for name in names)
    fitting = starts.shape == (n + 1,) and columns.shape == values.shape == (values.size,)
    if form != "csr" or not fitting or starts.dtype.kind not in "iu":
        return "other"
    return "full rows" if values.size == n * width else "rows"


def _dense_share(
    paths: Sequence[str], find: Finder, request: Request, share: dict[int, range]
) -> list[Matrix]:
    spool, parts = request.scratch.spool(), list[Matrix]()
    for at, rows in share.items():
        with opened(paths[at]) as file:
            array = find(file, paths[at], request)
            parts.append(_matrix(array, paths[at], spool, request, rows=rows))
    return parts


def _sparse_share(
    paths: Sequence[str], find: Finder, full: bool, request: Request, share: dict[int, range]
) -> Iterator[Batch]:
    for at, rows in share.items():
        yield from _sparse(paths[at], find, request, full, rows)


def _layout(item: Any) -> tuple[str, tuple[int, ...], tuple[str, ...]] | None:
    """A sparse matrix's form, shape and arrays, as AnnData and MATLAB store them in a group."""
    facts = item.attrs
    if "MATLAB_sparse" in facts:
        return "csc", (int(facts["MATLAB_sparse"]), len(item["jc"]) - 1), ("jc", "ir", "data")
    form = facts.get("encoding-type", facts.get("h5sparse_format", ""))
    form = (form.decode() if isinstance(form, bytes) else str(form))[:3]
    if form not in ("csr", "csc"):
        return None
    shape = facts.get("shape", facts.get("h5sparse_shape"))
    return form, tuple(map(int, shape)), ("indptr", "indices", "data")


def shape_of(item: Any) -> tuple[int, ...]:
    """Empty for what is neither an array nor a sparse matrix."""
    if isinstance(item, h5py.Dataset):
        return tuple(item.shape or ())
    layout = _layout(item) if isinstance(item, h5py.Group) else None
    return layout[1] if layout else ()


def shapes_in(file: Any) -> dict[str, tuple[int, ...]]:
    shapes = {}

    def visit(name: str, item: Any) -> None:
        if shape := shape_of(item):
            shapes[name] = shape

    file.visititems(visit)
    return shapes


def _array(file: Any, path: str, request: Request) -> Any:
    array: Any = file.get(request.member) if request.member else None
    if not shape_of(array):
        array = file[choose_array(shapes_in(file), path, request)]
    if "MATLAB_class" in array.attrs and isinstance(array, h5py.Dataset):
        request.guess("read as HDF5, MATLAB's columns are the rows; --format mat keeps its rows")
    return array


def _sparse(
    path: str, find: Finder, request: Request, full: bool, rows: range | None = None
) -> Iterator[Batch]:
    """Where every value is stored, as after scaling, dense rows are smaller and faster."""
    with opened(path) as file, request.temporary_scratch() as scratch:
        group, spool = find(file, path, request), scratch.spool()
        form, (n, width), names = _layout(group) or ("", (), ())
        arrays = [group[name] for name in names]
        if rows is None:
            parts = [_matrix(array, path, spool, request) for array in arrays]
        else:
            starts, entries = _starts(arrays[0], rows, arrays[1].size, path, scratch, request)
            parts = [starts, *(_matrix(a, path, spool, request, rows=entries) for a in arrays[1:])]
            n = len(rows)
        for batch in compressed_batches(form, parts, n, width, path, request):
            yield Batch(batch.numbers.toarray()) if full else batch
        request.needs(LIBRARY_BYTES + 2**24 + 7 * BLOCK_BYTES)


def _starts(
    array: Any, rows: range, entries: int, path: str, scratch: Scratch, request: Request
) -> tuple[DenseMatrix, range]:
    """Where these CSR rows start, counted from the first, and the range of their entries."""
    own = _matrix(array, path, scratch.spool(), request, rows=range(rows.start, rows.stop + 1))
    first, last = own.take(np.array([0, len(rows)]))[:, 0].tolist()
    if not 0 <= first <= last <= entries:
        raise InputError("the data is damaged: a row lies outside it; write the file again")
    writer = DenseWriter(scratch)
    for start, stop in spans(own.n, BLOCK_BYTES // 8):
        writer.append(own.read(start, stop).astype(np.int64) - first)
    return writer.matrix(), range(first, last)


def _offset(array: Any) -> int | None:
    """Where in its file an array lies, if it can be read in place."""
    offset: int | None = None if array.chunks or not array.nbytes else array.id.get_offset()
    if offset is None or array.id.get_type() != h5py.h5t.py_create(array.dtype, logical=True):
        return None
    return offset


def _matrix(
    array: Any,
    path: str,
    spool: Spool,
    request: Request,
    transposed: bool = False,
    rows: range | None = None,
) -> DenseMatrix:
    """``transposed`` takes the axes in reverse order."""
    shape, chunks = tuple(array.shape or ()), tuple(array.chunks or ())
    if transposed:
        shape, chunks = shape[::-1], chunks[::-1]
    header = Header(f"{path}:{array.name}", shape, array.dtype)
    n, size = header.shape[0], array.nbytes
    check_written(array, header.name, request)
    check_expansion(header.name, size if array.is_virtual else array.id.get_storage_size(), size)
    rows = range(n) if rows is None else rows
    if (offset := _offset(array)) is not None:
        file = File(array.file.filename)  # a link may lead to another file
        request.needs(LIBRARY_BYTES + (2**24 + 5 * BLOCK_BYTES) * transposed)
        stored = Header(header.name, shape, array.dtype, fortran=transposed)
        whole = stored.matrix(file, offset, min(size, file.size - offset), spool)
        return replace(whole, offset=whole.offset + rows.start * header.row_bytes, n=len(rows))
    row_bytes = max(header.row_bytes, 1)
    step, tall = max(1, BLOCK_BYTES // row_bytes), chunks[0] if chunks else 1
    step = min(-(-step // tall) * tall, max(step, BAND_BYTES // row_bytes))
    chunk_bytes = array.dtype.itemsize * math.prod(chunks)
    request.needs(
        LIBRARY_BYTES + 2**24 + (2 + transposed) * min(step, n) * row_bytes + 3 * chunk_bytes
    )
    first = spool.size
    for band in range(rows.start - rows.start % step, rows.stop, step):
        part = slice(max(band, rows.start), min(band + step, rows.stop))
        spool.append(np.transpose(array[..., part]) if transposed else array[part])
    INPUT_READ.add(spool.size - first)
    own = replace(header, shape=(len(rows), *shape[1:]))
    return own.matrix(spool, first, spool.size - first, spool)
