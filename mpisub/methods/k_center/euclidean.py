"""Euclidean distances. Each rank keeps those of its own rows in a scratch file."""

import operator
import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TypeVar

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.kernels.farthest.oracle import lower_by
from mpisub.methods.k_center.distances import Distances, Farthest
from mpisub.methods.k_center.memory import lowers_in_batches
from mpisub.methods.k_center.pool import NO_BAR, Pool, lowest_bar, oracle_for, picks_in
from mpisub.methods.k_center.spread import farthest_on_ranks
from mpisub.neighbours.ball_index import BallIndex, SpilledIndexes
from mpisub.neighbours.frame import as_floats
from mpisub.plan.memory import picks_per_index
from mpisub.rows import Rows
from mpisub.runtime.largest import Largest
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run

Value = TypeVar("Value")
Kept = tuple[np.ndarray, np.ndarray]  # squared distances, and their rows' positions

_FEW_PICKS = 4  # need no index


class EuclideanDistances(Distances):
    def __init__(self, run: Run, state: RowState) -> None:
        super().__init__(run)
        self._state, self._indexed = state, picks_per_index(run.source.shape.d)
        self._lock = threading.Lock()

    def _pass(
        self, label: str, work: Callable[[Rows], Value], merge: Callable[[Value, Value], Value]
    ) -> Value:
        return self._run.reduce_rows(label, self._run.source, work, merge)

    def _points(self, rows: Rows) -> np.ndarray:
        return as_floats(self._run.problem.coordinates(rows))

    def central_row(self) -> np.ndarray:
        def total(rows: Rows) -> np.ndarray:
            return np.asarray(
                np.einsum("ij->j", self._run.problem.coordinates(rows), dtype=np.float64)
            )

        def nearest(rows: Rows) -> tuple[float, int]:
            least = np.full(len(rows), np.inf)
            lower_by(self._points(rows), mean[None], least)
            return float(least.min()), int(rows.positions[least.argmin()])

        mean = self._pass("mean", total, operator.add) / len(self._run.everything)
        return np.array([self._pass("first pick", nearest, min)[1]])

    def _lower(
        self, picks: np.ndarray | BallIndex, chosen: np.ndarray, pool: Largest, rows: Rows
    ) -> int:
        """Update a block's squared distances, in which -1 marks a chosen row."""
        first = int(rows.positions[0])
        least = self._state[first] if first in self._state else np.full(len(rows), np.inf)
        start, stop = chosen.searchsorted([first, first + len(rows)])
        least[chosen[start:stop] - first] = -1
        left, points = np.flatnonzero(least > 0), self._points(rows)
        some = least[left]
        points = points if len(left) == len(rows) else points.take(left, axis=0)
        if isinstance(picks, BallIndex):
            picks.lower(points, some, np.zeros(len(left), np.int64))
        else:
            lower_by(points, picks, some)
        least[left] = some
        self._state[first] = least
        with self._lock:
            pool.add(least[least >= 0], rows.positions[least >= 0])
        return 0

    def farthest(self, most: int, enough: float) -> Farthest:
        run = self._run
        for rows, positions in self._newly_chosen(self._indexed):
            points, pool = self._points(rows), Largest(run.capacity)
            few = len(points) <= _FEW_PICKS
            picks = points.astype(np.float64) if few else BallIndex(points, np.arange(len(points)))
            self._pass(run.round_name, partial(self._lower, picks, np.sort(positions), pool), max)
            del points, picks
        near = enough * enough * (1 - 1e-12)
        if run.comm.size > 1 and run.source.shared:
            return self._on_all_ranks(pool.kept(), most, near)
        merged = run.comm.allreduce(pool.kept(), self._merged)
        return run.comm.on_root(lambda: self._on_one_rank(merged, most, near))

    def _merged(self, *pools: Kept) -> Kept:
        both = Largest(self._run.capacity)
        for pool in pools:
            both.add(*pool)
        return both.kept()

    def _pool(self, least: np.ndarray, positions: np.ndarray) -> Pool:
        run = self._run
        with run.comm.clock.phase("io"):
            points = self._points(run.source.dataset.take(positions))
        full = len(positions) == run.capacity < len(run.everything)
        return Pool(positions, points, least, lowest_bar(least, positions) if full else NO_BAR)

    def _on_one_rank(self, kept: Kept, most: int, near: float) -> Farthest:
        pool = self._pool(*kept)
        most = most if pool.bar == NO_BAR else min(most, self._indexed)
        rows, d = pool.points.shape
        if lowers_in_batches(rows, d, 0 if near else most):
            return farthest_on_ranks(Communicator(), pool, most, near, 1)
        picks, calls = picks_in(pool, most, near)
        return Farthest(picks.positions, np.sqrt(picks.least), rows, calls, rows)

    def _on_all_ranks(self, kept: Kept, most: int, near: float) -> Farthest:
        """Each rank keeps the farthest of its own rows, so the pool grows with the ranks."""
        run = self._run
        with run.comm.agreeing():
            pool = self._pool(*kept)
        bar = run.comm.allreduce(pool.bar, max)
        fullest = run.comm.allreduce(len(pool.positions), max)
        spare = min(run.capacity, len(run.everything)) - fullest
        most = min(most, max(self._indexed, spare))  # every rank holds the picks too
        return farthest_on_ranks(run.comm, pool._replace(bar=bar), most, near, run.plan.workers)

    def in_order(self, positions: np.ndarray) -> np.ndarray:
        run, squares = self._run, []
        with run.comm.agreeing():
            earlier = SpilledIndexes(run.plan.scratch)

        def add(points: np.ndarray) -> None:
            earlier.add(BallIndex(points, np.arange(len(points))))

        def measure(some: np.ndarray) -> np.ndarray:
            points = self._points(run.source.dataset.take(some))
            oracle = oracle_for(points, earlier.nearest(points)[1], len(points))
            items, gains = np.arange(len(points)), np.empty(len(points))
            for item in range(len(points)):
                oracle.gains(items[item : item + 1], gains[item : item + 1])
                oracle.take(item)
            add(points)
            return gains

        with closing(earlier):
            for rows, _ in self._waiting_rows(self._indexed):
                run.comm.on_root(partial(add, self._points(rows)))
            for some in np.array_split(positions, -(-len(positions) // self._indexed)):
                squares.append(run.comm.on_root(partial(measure, some)))
        return np.sqrt(np.concatenate(squares))
