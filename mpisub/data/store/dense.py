"""Dense rows that can be read by number: from a caller's array, a file or a spool."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mpisub.data.store.backing import Backing, Scratch
from mpisub.errors import InputError
from mpisub.files import read_into
from mpisub.rows import Features

WINDOW_BYTES = 2**20  # read at once when rows are scattered
GAP_BYTES = 2**13  # reading across a gap this wide costs as much as one more call
PIECE = 2**17  # scattered rows or entries that are looked up at once
BFLOAT16 = np.dtype([("bfloat16", "<u2")])  # the upper half of a float32; NumPy has no such type


def usable_dtype(dtype: np.dtype, name: str) -> np.dtype:
    """The native dtype in which values stored as ``dtype`` are handed on."""
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    name_of_type = dtype.type.__name__
    if dtype == BFLOAT16 or name_of_type.startswith(("bfloat", "float8")):  # or those of ml_dtypes
        return np.dtype(np.float32)
    if dtype.kind not in "iuf":
        what = {"c": "complex numbers", "O": "Python objects", "U": "text", "S": "text"}
        raise InputError(
            f"{name} holds {what.get(dtype.kind, f'values of type {dtype}')}; give real numbers"
        )
    return np.dtype(f"{dtype.kind}{min(dtype.itemsize, 8)}")


def spans(n: int, step: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + step, n)) for start in range(0, n, step))


class Matrix(ABC):
    """``n`` rows of ``width`` numbers."""

    n: int
    width: int
    dtype: np.dtype
    entries: int | None = None  # stored values; None if dense
    longest_row: int = 0
    backings: Sequence[Backing] = ()  # none if the rows are the caller's own

    @abstractmethod
    def read(self, start: int, stop: int) -> Features: ...

    @abstractmethod
    def take(self, rows: np.ndarray) -> Features: ...


class ArrayMatrix(Matrix):
    """A caller's array of any layout, converted a block at a time."""

    def __init__(self, array: np.ndarray, name: str) -> None:
        self.n, self.width = len(array), math.prod(array.shape[1:])
        self.dtype = usable_dtype(array.dtype, name)
        self._array = array

    def _convert(self, block: np.ndarray) -> np.ndarray:
        block = np.ascontiguousarray(block, self.dtype)
        return (block if block.flags.aligned else block.copy()).reshape(len(block), self.width)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._convert(self._array[start:stop])

    def take(self, rows: np.ndarray) -> np.ndarray:
        array = self._array  # `take` is faster, but would copy all of a strided array first
        direct = array.flags.c_contiguous and array.flags.aligned
        return self._convert(array.take(rows, axis=0) if direct else array[rows])


@dataclass
class DenseMatrix(Matrix):
    """Rows of equal length that follow each other in a file or a spool."""

    backing: Backing
    offset: int
    n: int
    width: int
    stored: np.dtype
    prefix: bytes = b""  # what stands before every row

    def __post_init__(self) -> None:
        self.dtype = usable_dtype(self.stored, self.backing.name)
        self.backings = (self.backing,)
        self._stride = len(self.prefix) + self.width * self.stored.itemsize

    def head(self, n: int) -> "DenseMatrix":
        return replace(self, n=n)

    def _in_memory(self) -> np.ndarray | None:
        if self.backing.memory is None:
            return None
        flat = np.frombuffer(self.backing.memory, np.uint8, self.n * self._stride, self.offset)
        return flat.reshape(self.n, self._stride)

    def _decode(self, records: np.ndarray) -> np.ndarray:
        if not self.width:
            return np.empty((len(records), 0), self.dtype)
        if lead := len(self.prefix):
            if (records[:, :lead] != np.frombuffer(self.prefix, np.uint8)).any():
                raise InputError(
                    f"the vectors of {self.backing.name} differ in length, or it is damaged"
                )
            records = np.ascontiguousarray(records[:, lead:])
        if self.stored == BFLOAT16:
            return np.left_shift(records.view("<u2"), 16, dtype=np.uint32).view(np.float32)
        return records.view(self.stored).astype(self.dtype, copy=False)

    def read(self, start: int, stop: int) -> np.ndarray:
        if (held := self._in_memory()) is not None:
            return self._decode(held[start:stop].copy())
        records = np.empty((stop - start, self._stride), np.uint8)
        with self.backing.opened() as descriptor:
            read_into(descriptor, records, self.offset + int(start) * self._stride)
        self.backing.count_read(records.nbytes)
        return self._decode(records)

    def take(self, rows: np.ndarray) -> np.ndarray:
        if (held := self._in_memory()) is not None:
            return self._decode(held.take(rows, axis=0))
        records = np.empty((len(rows), self._stride), np.uint8)
        if records.size:
            items = records.view(f"V{self._stride}")[:, 0]
            order = np.argsort(rows, kind="stable")
            with self.backing.opened() as descriptor:
                for start, stop in spans(len(rows), PIECE):
                    places = order[start:stop]
                    self._gather(descriptor, rows[places].astype(np.int64), items, places)
        return self._decode(records)

    def _gather(
        self, descriptor: int, rows: np.ndarray, items: np.ndarray, places: np.ndarray
    ) -> None:
        """Set ``items[places]`` to the ascending ``rows``, reading near rows in one call."""
        stride = self._stride
        window = max(1, WINDOW_BYTES // stride)
        apart = (np.diff(rows) > 1 + GAP_BYTES // stride) | (np.diff(rows // window) > 0)
        cuts = np.concatenate([[0], np.flatnonzero(apart) + 1, [len(rows)]])
        firsts = rows[cuts[:-1]]
        lengths = rows[cuts[1:] - 1] - firsts + 1
        packed = np.concatenate([[0], np.cumsum(lengths)])  # where runs start, laid end to end
        self.backing.count_read(packed[-1] * stride)
        sources = rows + np.repeat(packed[:-1] - firsts, np.diff(cuts))
        buffer = np.empty(min(2 * window, packed[-1]), items.dtype)
        raw = buffer.view(np.uint8).data
        fills = np.flatnonzero(np.diff(packed[:-1] // window, prepend=-1, append=-1))
        for first, last in pairwise(fills.tolist()):
            at = 0
            offsets = (self.offset + firsts[first:last] * stride).tolist()
            for offset, size in zip(offsets, (lengths[first:last] * stride).tolist(), strict=True):
                if os.preadv(descriptor, [raw[at : at + size]], offset) < size:
                    read_into(descriptor, np.asarray(raw[at : at + size]), offset)
                at += size
            done = slice(cuts[first], cuts[last])
            items[places[done]] = buffer.take(sources[done] - packed[first])


class ShardedMatrix(Matrix):
    """Dense matrices of one width, one below the other."""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self._parts = parts
        self._starts = np.cumsum([0, *(part.n for part in parts)])
        self.n, self.width = int(self._starts[-1]), parts[0].width
        self.dtype = np.result_type(*{part.dtype for part in parts})
        self.backings = [backing for part in parts for backing in part.backings]

    def read(self, start: int, stop: int) -> np.ndarray:
        blocks = []
        while start < stop:
            shard = int(np.searchsorted(self._starts, start, "right")) - 1
            first, last = self._starts[shard : shard + 2].tolist()
            blocks.append(self._parts[shard].read(start - first, min(stop, last) - first))
            start = last
        if len(blocks) == 1:
            return blocks[0].astype(self.dtype, copy=False)
        return np.concatenate([np.empty((0, self.width), self.dtype), *blocks])

    def take(self, rows: np.ndarray) -> np.ndarray:
        block = np.empty((len(rows), self.width), self.dtype)
        order = np.argsort(rows)
        cuts = np.searchsorted(rows[order], self._starts)
        for shard in np.flatnonzero(np.diff(cuts)).tolist():
            places = order[cuts[shard] : cuts[shard + 1]]
            block[places] = self._parts[shard].take(rows[places] - self._starts[shard])
        return block


class DenseWriter:
    """Collects rows in the dtype and width of the first."""

    def __init__(self, scratch: Scratch) -> None:
        self._spool = scratch.spool()
        self.n, self._width = 0, 1
        self._dtype: np.dtype | None = None

    def append(self, rows: np.ndarray) -> None:
        if self._dtype is None:
            self._dtype, self._width = rows.dtype, rows.shape[1] if rows.ndim == 2 else 1
        self._spool.append(rows.astype(self._dtype, casting="safe", copy=False))
        self.n += len(rows)

    def matrix(self) -> DenseMatrix:
        return DenseMatrix(self._spool, 0, self.n, self._width, np.dtype(self._dtype))
