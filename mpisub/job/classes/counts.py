"""The classes' sizes, and their shares of k."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mpisub.cluster.buffers import no_rows
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.source import Source
from mpisub.data.store import spans
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES, Rows, Shape
from mpisub.runtime.row_state import RowState

CLASSES_BYTES = 20 * 2**20  # the rows that a rank holds while a class runs


def own_blocks(comm: Communicator, source: Source, step: int) -> Iterator[Rows]:
    """The rows that this rank reads without help. All get as many blocks, if need be empty."""
    n = source.shape.n
    firsts = source.runs(comm.size) if source.shared else np.append(0, np.full(comm.size, n))
    first, end = firsts[comm.rank : comm.rank + 2].tolist()
    for start in range(first, first + int(np.diff(firsts).max()), step):
        with comm.clock.phase("io"):
            stop = min(start + step, end)
            rows = source.dataset.read(start, stop) if start < stop else no_rows(source.shape)
        yield rows


class ClassCounts:
    """Each rank counts its own rows. A class is known by its code."""

    def __init__(
        self, comm: Communicator, source: Source, initial: np.ndarray, scratch: str | None
    ) -> None:
        self._shares: dict[int, np.ndarray] = {}
        extras = (*(name for name in source.shape.extras if name != "row"), "row")
        self.rows_shape = replace(source.shape, extras=extras)
        """Of all rows, with the columns that they have in a class."""
        count = comm.on_root(lambda: len(source.dataset.classes))
        sizes, entries = own = np.zeros((2, count), np.int64)
        with RowState(comm, scratch) as weights:
            with comm.agreeing():
                step = source.shape.rows_in(BLOCK_BYTES)
                for block, rows in enumerate(own_blocks(comm, source, step)):
                    np.add.at(sizes, codes_of(rows), 1)
                    if rows.sparse:
                        np.add.at(entries, codes_of(rows), np.diff(rows.features.indptr))
                    if "weight" in rows.extras and len(rows):
                        weights[block] = np.append(rows.extras["class"], rows.extras["weight"])
            self.before = comm.sum_before(sizes)
            """Each class's rows on the ranks below this one."""
            self.sizes, self._entries = comm.sum(own)
            self._weights = self.sizes.astype(np.float64)
            if "weight" in source.shape.extras:
                self._weights = _total_weights(comm, weights, count)
        self.initial_codes = comm.on_root(lambda: codes_at(source, initial))
        self.free = self.sizes - np.bincount(self.initial_codes, minlength=count)
        """Each class's rows that are not chosen yet."""

    def shares(self, k: int) -> np.ndarray:
        """Each class's picks: in proportion to its weight, but no more than it has rows."""
        if k not in self._shares:
            self._shares[k] = self._shares_of(k, self.free)
        return self._shares[k]

    def nested_shares(self, k: int, smaller_sizes: tuple[int, ...]) -> np.ndarray:
        """A line for each of the smaller sizes. No share exceeds that of the next size."""
        table = [self.shares(k)]
        for size in reversed(smaller_sizes):
            table.insert(0, self._shares_of(size, table[0]))
        return np.array(table)[:-1]

    def _shares_of(self, k: int, sizes: np.ndarray) -> np.ndarray:
        if k < np.count_nonzero(sizes):
            raise InputError(
                f"--stratify gives each of the {np.count_nonzero(sizes):,} classes a pick, and k "
                f"is {k:,}; raise -k, or name a column with fewer distinct values"
            )
        shares, full = sizes.copy(), sizes == 0
        while True:
            weights = self._weights[~full]
            weights = weights if weights.sum() > 0 else sizes[~full].astype(np.float64)
            shares[~full] = _apportioned(k - int(sizes[full].sum()), weights)
            if (shares <= sizes).all():
                return shares
            full |= shares > sizes
            shares[full] = sizes[full]

    def shape(self, code: int) -> Shape:
        entries = int(self._entries[code]) if self.rows_shape.sparse else None
        return replace(self.rows_shape, n=int(self.sizes[code]), entries=entries)


def _total_weights(comm: Communicator, blocks: RowState, classes: int) -> np.ndarray:
    """Added row by row, and so rank by rank, since the last bit of a sum can decide a share."""
    totals = np.zeros(classes)
    for rank in range(comm.size):
        if rank == comm.rank:
            for block in blocks:
                codes, weights = blocks[block].reshape(2, -1)
                np.add.at(totals, codes.astype(np.int64), weights)
        totals = comm.broadcast(totals, rank)
    return totals


def _apportioned(k: int, weights: np.ndarray) -> np.ndarray:
    """By the largest remainders, and at least one each."""
    shares, free = np.ones(len(weights), np.int64), weights > 0
    while (small := free & (weights * float(k - np.sum(~free)) < weights[free].sum())).any():
        if small.sum() == free.sum():  # by rounding alone
            break
        free &= ~small  # these keep their one pick, and the others share the rest
    distinct, which, counts = np.unique(weights[free], return_inverse=True, return_counts=True)
    left, exact = k - int(np.sum(~free)), [*map(Fraction, distinct.tolist())]
    total = sum(map(operator.mul, exact, counts.tolist()))
    wholes, remainders = zip(*(divmod(left * weight, total) for weight in exact), strict=True)
    places = {each: place for place, each in enumerate(sorted(set(remainders), reverse=True))}
    order = np.argsort(np.array([places[each] for each in remainders])[which], kind="stable")
    shares[free] = np.array(wholes)[which]
    shares[np.flatnonzero(free)[order[: left - shares[free].sum()]]] += 1
    return shares.clip(min=1)


def codes_of(rows: Rows) -> np.ndarray:
    return rows.extras["class"].astype(np.int64)


def codes_at(source: Source, positions: np.ndarray) -> np.ndarray:
    """For one rank, while the others wait."""
    blocks = (positions[a:b] for a, b in spans(len(positions), source.shape.rows_in(BLOCK_BYTES)))
    return np.concatenate([positions[:0], *(codes_of(source.take_with_help(b)) for b in blocks)])
