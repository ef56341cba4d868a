"""The farthest-first traversal of a pool of which every rank holds a part.

In each step the ranks offer their farthest rows, rank 0 picks among those for as long as no other
row can be further, and the ranks lower their distances by the new picks. A single rank takes the
same steps where its k-d tree is better lowered by many picks at once.
"""

from abc import ABC, abstractmethod
from itertools import product

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import mapped
from mpisub.kernels.farthest.kd_tree import kd_tree, lower_tree
from mpisub.kernels.farthest.oracle import keep_above_floor
from mpisub.kernels.simd.tile import PANEL
from mpisub.methods.k_center.distances import Farthest
from mpisub.methods.k_center.memory import FEW_COLUMNS, offered_rows, suits_tree
from mpisub.methods.k_center.pool import (
    NO_BAR,
    Bar,
    Pool,
    lenient_items,
    lowest_bar,
    next_level,
    oracle_for,
    picks_in,
    reach,
)
from mpisub.neighbours.frame import Frame
from mpisub.runtime.largest import largest

_ROWS_PER_THREAD = 4096  # fewer do not repay its start


class _Bounds(ABC):
    """For each row of a pool, a bound on its squared distance to the nearest pick."""

    @abstractmethod
    def take(self, picks: np.ndarray, own: np.ndarray) -> None:
        """Picks as coordinates, and those of them that are rows of this pool."""

    @abstractmethod
    def of(self, rows: np.ndarray | slice) -> np.ndarray:
        """-1 for a pick."""

    @abstractmethod
    def above(self, level: float, rows: np.ndarray) -> np.ndarray:
        """Those of the rows that truly reach the level. Their bounds are then exact."""

    @property
    @abstractmethod
    def calls(self) -> int:
        """The distances that were evaluated."""


class _TreeBounds(_Bounds):
    """They are always exact."""

    def __init__(self, pool: Pool) -> None:
        self._tree, self._calls = kd_tree(pool.points, pool.least), 0
        self._places = np.empty_like(self._tree.rows)
        self._places[self._tree.rows] = np.arange(len(self._places))

    def take(self, picks: np.ndarray, own: np.ndarray) -> None:
        self._calls += lower_tree(self._tree, picks)
        self._tree.least[self._places[own]] = -1

    def of(self, rows: np.ndarray | slice) -> np.ndarray:
        return np.asarray(self._tree.least[self._places[rows]])

    def above(self, level: float, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows[self.of(rows) >= level])

    @property
    def calls(self) -> int:
        return self._calls


class _LazyBounds(_Bounds):
    def __init__(self, pool: Pool, most: int, workers: int) -> None:
        self._frame, self._workers = Frame.of(pool.points), workers
        self._oracle = oracle_for(pool.points, pool.least, most, self._frame)._replace(
            centres=np.empty((most, pool.points.shape[1]), pool.points.dtype),
            picks=np.arange(most),
        )

    def take(self, picks: np.ndarray, own: np.ndarray) -> None:
        oracle = self._oracle
        numbers = oracle.state[0] + np.arange(len(picks))
        oracle.centres[numbers] = picks
        oracle.panels[numbers // PANEL, :, numbers % PANEL] = lenient_items(self._frame, picks)
        oracle.state[0] += len(picks)
        oracle.least[own] = -1

    def of(self, rows: np.ndarray | slice) -> np.ndarray:
        return self._oracle.least[rows]

    def above(self, level: float, rows: np.ndarray) -> np.ndarray:
        def kept(some: np.ndarray) -> np.ndarray:
            visitors = np.empty_like(self._oracle.visitors)
            oracle = self._oracle._replace(floor=level, visitors=visitors)
            return some[: keep_above_floor(oracle, some)]

        threads = min(self._workers, len(rows) // _ROWS_PER_THREAD + 1)
        return np.concatenate([*mapped(kept, np.array_split(rows, threads), threads)])

    @property
    def calls(self) -> int:
        return int(self._oracle.seen.sum())


class _Part:
    """This rank's part of the pool. Only its rows above a falling level keep up with the picks."""

    def __init__(self, pool: Pool, most: int, near: float, workers: int) -> None:
        self._pool, self._level, self._above = pool, np.inf, np.empty(0, np.int64)
        narrow = suits_tree(pool.points.shape[1], 0 if near else most)
        self.bounds = _TreeBounds(pool) if narrow else _LazyBounds(pool, most, workers)

    def take(self, picks: Pool) -> None:
        positions = self._pool.positions
        rows = positions.searchsorted(picks.positions).clip(max=len(positions) - 1)
        self.bounds.take(picks.points, rows[positions[rows] == picks.positions])
        self._above = self.bounds.above(self._level, self._above)

    def farthest(self, count: int) -> Pool:
        pool, lowest = self._pool, max(0.0, self._pool.bar[0])
        while len(self._above) < count and self._level > lowest:
            bounds = self.bounds.of(slice(None))
            self._level = max(lowest, next_level(bounds, 2 * count))
            self._above = self.bounds.above(self._level, np.flatnonzero(bounds >= self._level))
        rows = self._above[largest(self.bounds.of(self._above), count)]
        positions, least, bar = pool.positions[rows], self.bounds.of(rows), pool.bar
        if len(rows) < len(self._above) or self._level > lowest:
            bar = max(bar, lowest_bar(least, positions))
        return Pool(positions, pool.points[rows], least, bar)


def farthest_on_ranks(
    comm: Communicator, pool: Pool, most: int, near: float, workers: int
) -> Farthest:
    """As `picks_in`. Each rank passes its own part, which may be empty, and the same bar."""
    part = _Part(pool, most, near, workers) if len(pool.positions) else None
    count = offered_rows(pool.points.shape[1], comm.size)
    positions, squares, calls, moved = [pool.positions[:0]], [pool.least[:0]], 0, 0
    while most:
        offer = part.farthest(count) if part else pool
        offers = _gathered(comm, offer, comm.allreduce(offer.bar, max))
        picks, evaluated = comm.broadcast(picks_in(offers, most, near) if comm.root else None)
        positions.append(picks.positions)
        squares.append(picks.least)
        calls, moved = calls + evaluated, moved + len(offers.positions)
        most -= len(picks.positions)
        if not len(picks.positions) or picks.least[-1] < near:
            break
        if part and most:
            part.take(picks)
    own = len(pool.positions), part.bounds.calls if part else 0, moved
    sizes, own_calls, moves = zip(*comm.allgather(own), strict=True)
    return Farthest(
        np.concatenate(positions), np.sqrt(np.concatenate(squares)),
        pool=max(sizes), calls=calls + sum(own_calls), moved=moves[0],
    )  # fmt: skip


def _gathered(comm: Communicator, offer: Pool, bar: Bar) -> Pool:
    """On rank 0, all ranks' rows that reach the bar. A rank's rows come before the next one's."""
    kept, d = reach(bar, offer.least, offer.positions), offer.points.shape[1]
    fields = [("position", "i8"), ("point", offer.points.dtype, (d,)), ("least", "f8")]
    table = np.empty(np.count_nonzero(kept), fields)
    table["position"], table["least"] = offer.positions[kept], offer.least[kept]
    table["point"] = offer.points[kept]
    table = comm.gatherv(table)
    return Pool(table["position"].copy(), table["point"].copy(), table["least"].copy(), bar)


def compile_kernels() -> None:
    for d, kind in product((1, FEW_COLUMNS + 1), (np.float32, np.float64)):
        pool = Pool(np.arange(2), np.eye(2, d, dtype=kind), np.ones(2), NO_BAR)
        farthest_on_ranks(Communicator(), pool, 3, 0.0, 1)
