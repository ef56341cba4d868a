"""Many .npy files with one vector in each. Each is a row, and its name is the row's id."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from mpisub.data.formats.arrays.header import Header, MatrixOf
from mpisub.data.reader import Batch, Request, stage_shares
from mpisub.data.shares import file_shares
from mpisub.data.store import Schema, Scratch, Table, encode, spans
from mpisub.data.store.dense import usable_dtype
from mpisub.rows import BLOCK_BYTES

LONGEST = 2**16  # a longer vector is taken for a shard of one column


def common_vector(
    paths: Sequence[str], header_of: Callable[[str], Header], request: Request
) -> Header | None:
    """The length and type that hold every file's vector. None if the files are shards of rows."""
    if len(paths) == 1:
        return None
    first = header_of(paths[0]).shape
    length, flat = first[-1], len(first) == 1
    if first[:-1] not in ((), (1,)) or length < 2:
        return None
    if flat and length > LONGEST:
        return None
    dtypes = set()
    for header in map(header_of, paths):
        if header.shape not in ((length,), (1, length)):
            if flat and len(header.shape) == 1:
                request.guess(
                    f"joined the files as one column, since {paths[0]} holds {length:,} values and "
                    f"{header.name} holds {header.shape[0]:,}; vectors of one length are a row each"
                )
            return None
        dtypes.add(usable_dtype(header.dtype, header.name))
    if request.read_as_before:
        if flat:
            request.as_before("the files are joined as one column")
        return None
    if flat:
        request.guess("read each file as one row; shards of one column need the shape (n, 1)")
    return Header(request.name, (1, length), np.result_type(*dtypes))


def read_vectors(paths: Sequence[str], row: Header, matrix_of: MatrixOf, request: Request) -> Table:
    last = row.width
    schema = Schema(last + 1, {last: "file"}, [last], unused={last: "text"}, id=last)
    folders = {os.path.dirname(path) for path in paths}
    if os.path.isdir(request.name):  # so that the ids stay when a folder is added to it
        folders.add(request.name)
    top = os.path.commonpath([*map(os.path.abspath, folders)])
    batches = partial(_batches, row, top, matrix_of)
    return stage_shares(batches, file_shares(paths, request), request, schema)


def _batches(
    row: Header, top: str, matrix_of: MatrixOf, request: Request, paths: Sequence[str]
) -> Iterator[Batch]:
    def vector(path: str) -> np.ndarray:
        with closing(Scratch(request.scratch.folder)) as scratch:
            matrix = matrix_of(path, scratch.spool())
            return np.array(matrix.read(0, matrix.n)).ravel()

    request.needs(4 * BLOCK_BYTES)
    for start, stop in spans(len(paths), max(1, BLOCK_BYTES // (8 * (row.width + 1)))):
        names = [_printable(os.path.relpath(path, top)) for path in paths[start:stop]]
        yield Batch(np.stack([*map(vector, paths[start:stop])]).astype(row.dtype), encode(names))


def _printable(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")
