"""The bound for any monotone submodular f: f(T) ≤ f(A) + Σ_{i∈T} gain(i | A), for any set A.

The sets A are a few prefixes of the selection. A mixture of their planes is often much lower than
any one of them.

The inequality is f(T) ≤ f(A ∪ T), by monotonicity, and then submodularity.
"""

from functools import cached_property
from typing import Any

import numpy as np

from mpisub.objectives.support.information import MutualInformation
from mpisub.objectives.support.marginals import Marginals
from mpisub.rows import Rows, concatenate
from mpisub.search.certify.base import Bound
from mpisub.search.certify.minimum import mixture, soft_minimum
from mpisub.search.rounding import GainError, InformationError

PREFIXES = np.array([0, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])  # as shares of the selection


class Prefixes(Bound):
    def __init__(self, function: Marginals) -> None:
        self.function, self.given = function, len(function.initial)

    def start_from(self, chosen: Rows) -> None:
        self.lengths = np.unique(np.ceil(PREFIXES * len(chosen)).astype(np.int64))
        self.values = np.append(0, self.function.gains(chosen).cumsum())[self.lengths]
        self.value = self.values[-1]
        self.taken: Any = concatenate([self.function.initial, chosen])

    @cached_property
    def _error(self) -> GainError | InformationError:
        objective = self.function.objective
        if isinstance(objective, MutualInformation):
            return InformationError(objective)
        return GainError(objective)

    def gains_after(self, taken: Any, ends: np.ndarray, rows: Rows) -> np.ndarray:
        """At least the gain of each of ``rows`` after ``taken[:end]``, a row for each end."""
        block, picks = concatenate([taken, rows]), len(taken)
        oracle = self.function.objective.oracle(block, picks)
        items, alone = np.arange(len(block)), np.empty(len(block))
        oracle.gains(items, alone)
        gains = np.tile(alone[picks:], (len(ends), 1))
        errors = self._error.of(block, alone, ends)
        for row, error, start, end in zip(gains, errors, [0, *ends], ends, strict=False):
            for item in range(start, end):
                oracle.take(item)
            if end:
                oracle.gains(items[picks:], row)
            row += error[picks:]
            row[np.isin(rows.positions, taken.positions[:end])] = 0
        return gains

    def set_pool(self, pool: Rows) -> None:
        self.gains = self.gains_after(self.taken, self.given + self.lengths, pool)

    def relaxation(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        relaxation, shares = soft_minimum(self.values + self.gains @ weights, self.value)
        return relaxation, shares @ self.gains

    def tangent(self, weights: np.ndarray) -> tuple[float, tuple[Any, np.ndarray, np.ndarray]]:
        used, shares = mixture(soft_minimum(self.values + self.gains @ weights, self.value)[1])
        ends = self.given + self.lengths[used]
        return float(shares @ self.values[used]), (self.taken, ends, shares)

    def scores(self, multipliers: tuple[Any, np.ndarray, np.ndarray], rows: Rows) -> np.ndarray:
        taken, ends, shares = multipliers
        return np.asarray(shares @ self.gains_after(taken, ends, rows))


class Modular(Prefixes):
    """An item's gain is the same after any picks, and float64 gives it at once."""

    def gains_after(self, taken: Any, ends: np.ndarray, rows: Rows) -> np.ndarray:
        gains = self.function.objective.exact_gains(rows, None)
        return np.array([gains * ~np.isin(rows.positions, taken.positions[:end]) for end in ends])
