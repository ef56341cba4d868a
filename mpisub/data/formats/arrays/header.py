"""What the array formats share: checking a header, choosing an array, and joining shards."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from mpisub.data import limits
from mpisub.data.columns import check_widths
from mpisub.data.compression import Stream, open_stream
from mpisub.data.pipes import backing_of
from mpisub.data.reader import Request
from mpisub.data.shares import file_shares
from mpisub.data.store.backing import Backing, Spool
from mpisub.data.store.dense import DenseMatrix, Matrix, ShardedMatrix, spans, usable_dtype
from mpisub.data.store.joined import join
from mpisub.data.store.table import Schema, Table
from mpisub.data.wording import listing
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES

MatrixOf = Callable[[str, Spool], Matrix]
"""Gives a file's matrix. One that cannot be read in place goes to the spool. It pickles."""


@dataclass(frozen=True)
class Header:
    """What a file says of the array that follows."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran: bool = False

    def __post_init__(self) -> None:
        usable_dtype(self.dtype, self.name)
        if not self.shape or min(self.shape) < 0:
            raise InputError(f"{self.name} has the shape {self.shape}; give an array of rows")
        if self.row_bytes > limits.DENSE_ROW_BYTES:
            raise InputError(
                f"{self.name} has rows of {self.width:,} values, and a row may take "
                f"{limits.DENSE_ROW_BYTES >> 20} MB. Is it damaged, or transposed?"
            )

    @property
    def width(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def row_bytes(self) -> int:
        return self.width * self.dtype.itemsize

    def matrix(self, backing: Backing, offset: int, size: int, spool: Spool) -> DenseMatrix:
        """The rows in ``size`` bytes from ``offset``. Column-major ones are copied to ``spool``."""
        n = self.shape[0]
        if size != n * self.row_bytes:
            fault = "truncated" if size < n * self.row_bytes else "longer than one array"
            raise InputError(
                f"{self.name} is {fault}: its header claims {n:,} rows in "
                f"{n * self.row_bytes:,} bytes, but {size:,} follow; copy or write it again"
            )
        if not self.fortran or self.width == 1 or not size:
            return DenseMatrix(backing, offset, n, self.width, self.dtype)
        flat, first = DenseMatrix(backing, offset, n * self.width, 1, self.dtype), spool.size
        for start, stop in spans(n, max(1, BLOCK_BYTES // self.row_bytes)):
            columns = [flat.read(j * n + start, j * n + stop) for j in range(self.width)]
            spool.append(np.stack(columns).reshape(*self.shape[:0:-1], -1).T)
        return DenseMatrix(spool, first, n, self.width, flat.dtype)


def remainder(stream: Stream, spool: Spool) -> tuple[Backing, int, int]:
    """Where the rest of a stream lies, with its offset and size. It is spooled if compressed."""
    if not stream.compressed:
        file = backing_of(stream.name)
        return file, stream.position, file.size - stream.position
    offset = spool.size
    while block := stream.read(2**20):
        spool.append(block)
    return spool, offset, spool.size - offset


def read_dense(
    paths: Sequence[str], request: Request, matrix_of: MatrixOf, packed: bool = False
) -> Table:
    """Join the matrix of each file.

    The ranks share compressed files, and those whose arrays are ``packed`` inside them.
    """
    with open_stream(paths[0]) as stream:
        shares = file_shares(paths, request) if packed or stream.compressed else [paths]
    parts = [*chain.from_iterable(request.map(partial(_parts, matrix_of), shares))]
    table = join_shards(parts, paths)
    return table if len(shares) == 1 else replace(table, numbers=join(parts))


def _parts(matrix_of: MatrixOf, request: Request, paths: Sequence[str]) -> list[Matrix]:
    spool = request.scratch.spool()
    parts = [matrix_of(path, spool) for path in paths]
    request.needs(min(5 * spool.size, 5 * BLOCK_BYTES))
    return parts


def join_shards(parts: Sequence[Matrix], names: Sequence[str]) -> Table:
    """One table from the dense matrices of one or more shards."""
    filled = [(part, name) for part, name in zip(parts, names, strict=True) if part.n]
    if not filled:
        raise InputError(f"{names[0]} has no rows of data")
    parts, names = zip(*filled, strict=True)
    check_widths([part.width for part in parts], names)
    return Table(Schema(parts[0].width), parts[0] if len(parts) == 1 else ShardedMatrix(parts))


def choose_array(shapes: Mapping[str, tuple[int, ...]], path: str, request: Request) -> str:
    """The array that the user named, or else the only one with rows and columns."""
    if request.member is not None:
        if (name := request.member.strip("/")) in shapes:
            return name
        problem = f"has no array {request.member}"
    else:
        found = [name for name, shape in shapes.items() if len(shape) > 1] or list(shapes)
        if len(found) == 1:
            if len(shapes) > 1:
                request.note(f"took the array {found[0]}")
            return found[0]
        problem = "holds several arrays"
    if not shapes:
        raise InputError(f"{path} holds no arrays")
    arrays = listing([f"{name} {shape}" for name, shape in shapes.items()])
    raise InputError(f"{path} {problem}; name one of {arrays}, as in {path}:/{next(iter(shapes))}")
