"""NumPy's .npy files."""

import tokenize
from collections.abc import Iterable, Sequence
from functools import partial
from typing import IO, Any

import numpy as np

from mpisub.data.compression import Stream, open_stream
from mpisub.data.formats.arrays.header import Header, read_dense, remainder
from mpisub.data.formats.arrays.vector_files import common_vector, read_vectors
from mpisub.data.reader import Request
from mpisub.data.store import BFLOAT16, DenseMatrix, Spool, Table
from mpisub.errors import InputError


def read(paths: Sequence[str], request: Request) -> Table:
    bfloat16 = request.format == "bfloat16"
    if row := common_vector(paths, partial(_header_of, bfloat16), request):
        return read_vectors(paths, row, partial(_matrix, bfloat16), request)
    return read_dense(paths, request, partial(_matrix, bfloat16))


def _matrix(bfloat16: bool, path: str, spool: Spool) -> DenseMatrix:
    with open_stream(path) as stream:
        return _header(bfloat16, stream).matrix(*remainder(stream, spool), spool)


def _header_of(bfloat16: bool, path: str) -> Header:
    with open_stream(path) as stream:
        return _header(bfloat16, stream)


def _header(bfloat16: bool, stream: Stream) -> Header:
    path, (shape, dtype, fortran) = stream.name, npy_header(stream)
    if bfloat16 and (dtype.itemsize != 2 or dtype.kind not in "Viu" or not dtype.isnative):
        raise InputError(f"{path} holds {dtype}, not bfloat16; leave --format out")
    if not bfloat16 and dtype == "V2":
        raise InputError(
            f"{path} does not say what its two-byte values are. NumPy saves bfloat16 in this "
            "way; if that is what they are, give --format bfloat16"
        )
    return Header(path, shape, BFLOAT16 if bfloat16 else dtype, fortran)


def npy_header(stream: Stream, objects: bool = False) -> tuple[tuple[int, ...], np.dtype, bool]:
    """The shape, the dtype, and whether the order is Fortran's."""
    file: Any = stream
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read(file)
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise InputError(f"{stream.name} has no valid .npy header; is it truncated?") from None
    if dtype.hasobject and not objects:
        raise InputError(
            f"{stream.name} holds pickled Python objects, which are never loaded; "
            "save an array of numbers"
        )
    return shape, dtype, fortran


def write_npy(
    file: IO[bytes], shape: tuple[int, ...], dtype: Any, blocks: Iterable[np.ndarray]
) -> None:
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for block in blocks:
        file.write(np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data)
