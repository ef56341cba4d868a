"""The .fbin and .u8bin files of DiskANN: the number of vectors, their length, and their values."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mpisub.data.compression import open_stream
from mpisub.data.formats.arrays.header import Header, read_dense, remainder
from mpisub.data.reader import Request
from mpisub.data.store import DenseMatrix, Spool, Table
from mpisub.errors import InputError

_TYPES = {"fbin": "<f4", "f16bin": "<f2", "u8bin": "u1", "i8bin": "i1"}


def read(paths: Sequence[str], request: Request) -> Table:
    return read_dense(paths, request, partial(_matrix, np.dtype(_TYPES[request.format])))


def _matrix(dtype: np.dtype, path: str, spool: Spool) -> DenseMatrix:
    with open_stream(path) as stream:
        if len(head := stream.read(8)) < 8:
            raise InputError(f"{path} is truncated; copy or write it again")
        header = Header(path, tuple(np.frombuffer(head, "<u4").tolist()), dtype)
        return header.matrix(*remainder(stream, spool), spool)
