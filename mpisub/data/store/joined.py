"""A matrix whose parts lie on several ranks, and that each of them can read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mpisub.data.store.dense import PIECE, WINDOW_BYTES, Matrix, spans
from mpisub.data.store.ragged import CsrMatrix, Ragged, Strings
from mpisub.data.store.table import Table

Call = tuple[int, int, str, tuple[Any, ...]]
"""A rank, the key of an object that it holds, a method's name, and the arguments."""


class Holders(Protocol):
    """The ranks that hold the parts."""

    rank: int

    def offer(self, target: Any) -> int: ...

    def call(self, calls: Sequence[Call], deliver: Callable[[int, Any], None]) -> None: ...


HOLDERS: dict[str, Holders] = {}  # by name, since a matrix is pickled from rank to rank


def call_one(holders: str, call: Call) -> Any:
    replies: dict[int, Any] = {}
    HOLDERS[holders].call([call], replies.__setitem__)
    return replies[0]


@dataclass
class JoinedMatrix(Matrix):
    """Dense parts, one below the other. Rank ``ranks[i]`` holds part i under ``keys[i]``."""

    holders: str
    ranks: np.ndarray
    keys: np.ndarray
    starts: np.ndarray  # each part's first row, and then n
    width: int
    dtype: np.dtype
    added: np.ndarray  # to the values of each part

    def __post_init__(self) -> None:
        self.n = int(self.starts[-1])

    def head(self, n: int) -> "JoinedMatrix":
        return replace(self, starts=np.minimum(self.starts, n))

    def _step(self, part: int) -> int:
        """The most rows in one reply."""
        if self.ranks[part] == HOLDERS[self.holders].rank:
            return self.n
        return min(PIECE, max(1, WINDOW_BYTES // max(1, self.width * self.dtype.itemsize)))

    def read(self, start: int, stop: int) -> np.ndarray:
        inside = np.clip(self.starts, start, stop)
        pieces = []
        for part in np.flatnonzero(np.diff(inside)).tolist():
            first, last = inside[part : part + 2].tolist()
            own = first - int(self.starts[part])
            for a, b in spans(last - first, self._step(part)):
                places = slice(first - start + a, first - start + b)
                pieces.append((part, (own + a, own + b), places))
        return self._collect("read", pieces, stop - start)

    def take(self, rows: np.ndarray) -> np.ndarray:
        rows = np.asarray(rows, np.int64)
        parts = np.searchsorted(self.starts, rows, "right") - 1
        order = np.argsort(parts, kind="stable")
        cuts = np.searchsorted(parts[order], np.arange(len(self.starts)))
        pieces = []
        for part in np.flatnonzero(np.diff(cuts)).tolist():
            own = order[cuts[part] : cuts[part + 1]]
            for a, b in spans(len(own), self._step(part)):
                pieces.append((part, (rows[own[a:b]] - self.starts[part],), own[a:b]))
        return self._collect("take", pieces, len(rows))

    def _collect(self, method: str, pieces: list[tuple[int, Any, Any]], count: int) -> np.ndarray:
        """A piece is a part, the arguments for it, and the places of its rows in the block."""
        block = np.empty((count, self.width), self.dtype)

        def deliver(index: int, values: np.ndarray) -> None:
            nonlocal block
            part, _, places = pieces[index]
            if self.added[part]:
                values = values + self.added[part]
            if len(pieces) == 1:
                block = values.astype(self.dtype, copy=False)
            else:
                block[places] = values

        calls = [(int(self.ranks[p]), int(self.keys[p]), method, given) for p, given, _ in pieces]
        HOLDERS[self.holders].call(calls, deliver)
        return block


def one_part(holders: str, key: int, matrix: Matrix) -> JoinedMatrix:
    """What stands for this rank's matrix on the others."""
    ranks, keys, added = np.array([[HOLDERS[holders].rank], [key], [0]])
    starts = np.array([0, matrix.n])
    return JoinedMatrix(holders, ranks, keys, starts, matrix.width, matrix.dtype, added)


def join(parts: Sequence[Any]) -> Matrix:
    """Dense matrices from `one_part`, of one width. A single matrix may be of any kind."""
    first, *rest = [part for part in parts if part.n] or parts[:1]
    if not rest:
        whole: Matrix = first
        return whole
    parts = [first, *rest]
    return replace(
        first,
        ranks=np.concatenate([part.ranks for part in parts]),
        keys=np.concatenate([part.keys for part in parts]),
        starts=np.cumsum([0, *(part.n for part in parts)]),
        dtype=np.result_type(*{part.dtype for part in parts}),
        added=np.concatenate([part.added for part in parts]),
    )


def join_ragged(shares: Sequence[Any]) -> Ragged:
    """A share's starts count from its own first value, and its last is the next share's first."""
    if len(shares) == 1:
        whole: Ragged = shares[0]
        return whole
    before = np.cumsum([0, *(share.parts[0].n for share in shares)])
    starts = []
    for share, count in zip(shares, before, strict=False):
        own = replace(share.starts, added=np.array([count]), dtype=np.dtype(np.int64))
        starts.append(own if share is shares[-1] else own.head(own.n - 1))
    parts = zip(*(share.parts for share in shares), strict=True)
    return Ragged(join(starts), [*map(join, parts)])


def join_tables(shares: Sequence[Any]) -> Table:
    """Tables of one schema whose matrices come from `one_part`, or a single table of any kind."""
    table: Table = shares[0]
    if len(shares) == 1:
        return table
    numbers, texts, row_numbers = [share.numbers for share in shares], None, None
    if isinstance(table.numbers, CsrMatrix):
        width = max(each.width for each in numbers)
        longest = max(each.longest_row for each in numbers)
        whole: Matrix = CsrMatrix(join_ragged([each.rows for each in numbers]), width, longest)
    else:
        whole = join(numbers)
    if table.texts:
        texts = Strings(join_ragged([share.texts.cells for share in shares]), table.texts.width)
    if table.row_numbers:
        row_numbers = join([share.row_numbers for share in shares])
    finite = all(share.finite for share in shares)
    return replace(table, numbers=whole, texts=texts, row_numbers=row_numbers, finite=finite)


def with_dense(value: Any, change: Callable[[Matrix], Matrix]) -> Any:
    """A matrix or a table, or a tuple or list of such, with each dense matrix in it changed."""
    if type(value) in (tuple, list):
        return type(value)(with_dense(each, change) for each in value)
    if isinstance(value, Table):
        names = "numbers", "texts", "row_numbers", "labels"
        return replace(value, **{name: with_dense(getattr(value, name), change) for name in names})
    if isinstance(value, CsrMatrix):
        return replace(value, rows=with_dense(value.rows, change))
    if isinstance(value, Strings):
        return replace(value, cells=with_dense(value.cells, change))
    if isinstance(value, Ragged):
        return Ragged(change(value.starts), [*map(change, value.parts)])
    return change(value) if isinstance(value, Matrix) else value


def dense_in(value: Any) -> list[Matrix]:
    """The matrices that `with_dense` would change."""
    found: list[Matrix] = []

    def note(matrix: Matrix) -> Matrix:
        found.append(matrix)
        return matrix

    with_dense(value, note)
    return found
