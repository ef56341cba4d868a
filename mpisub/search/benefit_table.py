"""Objectives of the form f(S) = unit · Σ_w (max(base_w, max_{i∈S} b_iw) − base_w).

Swaps and the Lagrangian bound need only the benefits b_iw above some floor: for a selection of k
rows, a few in every k. A table finds those, whether the objective computes or stores them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from mpisub.kernels.search.benefits import Entries, gather_above, lift
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.tile import HEIGHT
from mpisub.kernels.similarity.point_sums import IMPROVEMENT, SPAN
from mpisub.objectives.support.comparisons.base import PointStates, pieces
from mpisub.objectives.support.comparisons.matrix import PrecomputedMatrix
from mpisub.objectives.support.marginals import Marginals
from mpisub.objectives.support.protocols import SparseBenefits
from mpisub.objectives.support.similarity import BestOfObjective
from mpisub.rows import Rows
from mpisub.search.rounding import BenefitError, chain

POOL_ENTRIES = 1_500_000  # a pool's rows are admitted until they have this many
PIECE_ENTRIES = 2**18


class BenefitTable(ABC):
    base: np.ndarray  # float64[points], with the initial rows taken
    unit: float

    @abstractmethod
    def pieces(self, rows: Rows, floor: np.ndarray) -> Iterator[Entries]:
        """The benefits above ``floor``, a few rows at a time. A piece lasts until the next."""

    @abstractmethod
    def surplus(self, rows: Rows, thresholds: np.ndarray) -> np.ndarray:
        """For each row, unit · Σ_w (b_iw − thresholds_w)⁺."""

    @abstractmethod
    def rise(self, thresholds: np.ndarray) -> float:
        """unit · Σ_w (thresholds_w − base_w)⁺, on rank 0. With `surplus`, it covers rounding."""

    def highest(self, rows: Rows, count: int) -> np.ndarray:
        """float64[count, points]: each point's highest benefits from ``rows``, or its base."""
        thresholds = np.tile(self.base, (count, 1))
        for some in (rows[: 4 * count], rows[4 * count :]):  # the first few rule most others out
            for piece in self.pieces(some, thresholds[-1]):
                lift(piece, thresholds)
        return thresholds

    def floor(self, chosen: Rows) -> np.ndarray:
        """Thresholds below which benefits hardly matter to selections near ``chosen``."""
        return np.array(self.highest(chosen, 3)[2])

    def above(self, rows: Rows, floor: np.ndarray, needed: int = 0) -> Entries:
        """All pieces as one. Rows after the first ``needed`` stay empty once the pool is full."""
        sizes, columns, values = (
            np.zeros(len(rows) + 1, np.int64),
            [np.empty(0, np.uint32)],
            [np.empty(0)],
        )
        done = total = 0
        for piece in self.pieces(rows, floor):
            fitting = int(piece.starts.searchsorted(POOL_ENTRIES - total, "right")) - 1
            count = min(max(fitting, needed - done, 0), len(piece.starts) - 1)
            sizes[done + 1 : done + count + 1] = np.diff(piece.starts[: count + 1])
            columns.append(piece.columns[: piece.starts[count]].copy())
            values.append(piece.values[: piece.starts[count]].copy())
            done, total = done + count, total + len(values[-1])
            if count < len(piece.starts) - 1:
                break
        return Entries(sizes.cumsum(), np.concatenate(columns), np.concatenate(values))


class _Computed(BenefitTable):
    """Float32 benefits, in the units and the order of points of the objective's kernels.

    Where the points have weights, benefits and thresholds are multiplied by them.
    """

    def __init__(self, function: Marginals) -> None:
        self.function = function
        self.objective = cast(BestOfObjective, function.objective)
        self.comparison = self.objective.comparison
        oracle: Any = self.objective.oracle(function.initial, len(function.initial))
        for item in range(len(function.initial)):
            oracle.take(item)
        self._shares, self._states = self.comparison.shares, oracle.states.astype(np.float64)
        self.base = self._states if self._shares is None else self._states * self._shares
        self.unit = oracle.unit

    def _narrow(self, thresholds: np.ndarray, unweighted: np.ndarray | float) -> np.ndarray:
        """As the kernels compare them with benefits. A point of no weight gets ``unweighted``."""
        if (shares := self._shares) is not None:
            out = np.zeros(len(shares)) + unweighted
            thresholds = np.divide(thresholds, shares, out=out, where=shares > 0)
        return thresholds.astype(np.float32)

    def pieces(self, rows: Rows, floor: np.ndarray) -> Iterator[Entries]:
        similarity, width = self.comparison.similarity(rows), len(floor)
        step = max(1, PIECE_ENTRIES // width)
        scratch = aligned((min(step - step % HEIGHT or step, max(len(rows), 1)), width))
        columns, values = np.empty(2 * scratch.size, np.uint32), np.empty(2 * scratch.size)
        items, narrow = np.arange(len(rows)), self._narrow(floor, np.inf)
        while len(items):
            piece = Entries(np.zeros(len(items) + 1, np.int64), columns, values)
            done = gather_above(similarity, items, narrow, scratch, piece)
            if self._shares is not None:
                values[: piece.starts[done]] *= self._shares[columns[: piece.starts[done]]]
            yield piece._replace(starts=piece.starts[: done + 1])
            items = items[done:]

    @cached_property
    def _error(self) -> BenefitError:
        return BenefitError(self.comparison)

    def surplus(self, rows: Rows, thresholds: np.ndarray) -> np.ndarray:
        narrow = PointStates(self._narrow(thresholds, self._states), IMPROVEMENT)
        sums, roundings = np.empty(len(rows)), 2 * SPAN + 2 * (self._shares is not None)
        oracle = self.comparison.oracle(rows, narrow, 0, False, self.objective.weight)
        oracle.gains(np.arange(len(rows)), sums)
        slips = self.unit * self.comparison.count * self._error.of_items(rows)
        return np.asarray((sums + slips) * (1 + chain(roundings) + 2 * self._error.relative))

    def rise(self, thresholds: np.ndarray) -> float:
        """A point uses one row, so the error of its benefits counts once here, not in each row."""
        error = self._error
        thresholds = self._narrow(thresholds, self._states).astype(np.float64)[
            self.comparison.slots
        ]
        thresholds += (error.of_points + error.relative * np.abs(thresholds)) * (
            1 + 2 * error.relative
        )
        rises = thresholds.clip(max=error.ceiling) * self.comparison.worth - self._exact_base
        return self.objective.weight * self.comparison.mean_of(rises.clip(min=0))

    @cached_property
    def _exact_base(self) -> np.ndarray:
        initial, comparison = self.function.initial, self.comparison
        base = np.array(self.objective.sample_floors())
        groups: Iterable[Rows | None] = [None]
        if self.objective.sampled and len(initial):
            blocks = self.function.sample.blocks()
            groups = (part for block in blocks for _, part in pieces(block, comparison.point_step))
        done = 0
        for points in groups:
            own = base if points is None else base[done : done + len(points)]
            done += len(own)
            for _, items in pieces(initial, comparison.item_step):
                np.maximum(own, comparison.exact(items, points)[1].max(axis=0), out=own)
        return base


class _Stored(BenefitTable):
    """Float64 benefits, which ``matrix_of`` gives for any rows as a sparse matrix."""

    def __init__(self, matrix_of: Callable[[Rows], Any], unit: float, initial: Rows) -> None:
        self.matrix_of, self.unit = matrix_of, unit
        self.base = np.zeros(matrix_of(initial[:0]).shape[1])
        self.base = self.highest(initial, 1)[0]

    def floor(self, chosen: Rows) -> np.ndarray:
        return self.base

    def pieces(self, rows: Rows, floor: np.ndarray) -> Iterator[Entries]:
        first, step = 0, 4
        while first < len(rows):
            matrix = self.matrix_of(rows[first : first + step])
            kept = np.flatnonzero(matrix.data > floor[matrix.indices])
            columns, values = matrix.indices[kept], matrix.data[kept].astype(np.float64)
            yield Entries(kept.searchsorted(matrix.indptr), columns.astype(np.uint32), values)
            first += step
            step = max(1, min(4 * step, step * PIECE_ENTRIES // (4 * matrix.nnz + 1)))

    def surplus(self, rows: Rows, thresholds: np.ndarray) -> np.ndarray:
        sums = []
        for starts, columns, values in self.pieces(rows, thresholds):
            owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            sums.append(np.bincount(owners, values - thresholds[columns], len(starts) - 1))
        return self.unit * np.concatenate(sums)

    def rise(self, thresholds: np.ndarray) -> float:
        return self.unit * float(np.maximum(thresholds - self.base, 0).sum())


def benefit_table(function: Marginals) -> BenefitTable:
    objective = function.objective
    if isinstance(objective, SparseBenefits):
        return _Stored(objective.benefits, 1.0, function.initial)
    assert isinstance(objective, BestOfObjective)
    if not objective.sampled and function.initial.sparse:
        matrix = cast(PrecomputedMatrix, objective.comparison)
        return _Stored(matrix.weighted, 1 / matrix.count, function.initial)
    return _Computed(function)
