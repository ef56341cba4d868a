"""What every machine knows: the objective, the constraint, the optimizer and k."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpisub import optimizers
from mpisub.cluster.source import Source
from mpisub.constraints import Constraint
from mpisub.normalize import Normalizer
from mpisub.objectives.support.base import Objective, Points
from mpisub.objectives.support.dissimilarity import Dissimilarity, dissimilarity_of
from mpisub.objectives.support.marginals import Marginals
from mpisub.optimizers.options import OptimizerOptions
from mpisub.plan.rounds import tree_guarantee
from mpisub.rows import Rows, concatenate, is_among
from mpisub.solution import Picks, Solution

Solve = Callable[[Rows, np.ndarray, np.ndarray, int], Picks]
"""A machine's work, with the arguments of `Problem.solve`."""


@dataclass(frozen=True)
class Problem:
    """Maximize f(S ∪ initial) − f(initial). Methods take rows as stored, and are thread-safe."""

    objective: Objective
    constraint: Constraint
    optimizer: OptimizerOptions
    normalize: Normalizer
    k: int  # the most rows that a feasible selection can hold
    k_binds: bool  # the constraint alone would allow more
    initial: Rows  # first those of --avoid, at the positions -1, -2 and so on
    caching: bool
    avoided: Source | None = None  # also among ``initial``, if the method holds the chosen rows
    query: Rows | None = None  # on rank 0
    sample: Points | None = None  # the evaluation sample, which rank 0 can read
    smaller_sizes: tuple[int, ...] = ()  # of the selections that are nested in this one, rising

    @property
    def sample_count(self) -> int:
        return 0 if self.sample is None else self.sample.count

    @property
    def marginals(self) -> Marginals:
        """The objective in float64. Only rank 0 can evaluate it."""
        assert self.sample is not None
        return Marginals(self.objective, self.normalize(self.initial), self.sample)

    @cached_property
    def dissimilarity(self) -> Dissimilarity:
        """Of an objective that has one."""
        dissimilarity = dissimilarity_of(self.objective)
        assert dissimilarity is not None
        return dissimilarity

    def coordinates(self, rows: Rows) -> np.ndarray:
        """The points between which `dissimilarity` measures."""
        return self.dissimilarity.coordinates(self.normalize(rows))

    def eligible(self, rows: Rows) -> np.ndarray:
        return ~is_among(rows.positions, self.initial_positions)

    @cached_property
    def initial_positions(self) -> np.ndarray:
        """Sorted."""
        return np.sort(self.initial.positions)

    @property
    def given(self) -> int:
        """How many rows were chosen before or are avoided."""
        inside = int(np.count_nonzero(self.initial.positions >= 0))
        return inside + (self.avoided.shape.n if self.avoided else 0)

    def given_positions(self) -> np.ndarray:
        """Of all those rows, whether or not `initial` holds the avoided ones."""
        inside = self.initial.positions[self.initial.positions >= 0]
        return np.append(-1 - np.arange(self.given - len(inside)), inside)

    @cached_property
    def _start(self) -> tuple[Objective, Rows]:
        """The objective for the machines, and the initial rows that each has still to take."""
        later = self.objective.after(self.normalize(self.initial)) if len(self.initial) else None
        return (self.objective, self.initial) if later is None else (later, self.initial[:0])

    def solve(self, rows: Rows, bounds: np.ndarray, seeds: np.ndarray, threads: int = 1) -> Picks:
        """Run the optimizer on each machine i, which holds ``rows[bounds[i]:bounds[i + 1]]``."""
        objective, initial = self._start
        given, rows = len(initial), concatenate([initial, rows])
        k = min(self.k, int(np.diff(bounds).max()))
        if k == 0:
            return Picks(
                rows.positions[:0], np.zeros(len(seeds), np.int64), np.zeros(len(seeds)), 0
            )
        solutions = optimizers.solve(
            objective.oracle(self.normalize.on_demand(rows), given + k, self.caching),
            bounds + given,
            k,
            self.optimizer,
            given=given,
            limits=self.constraint.limits(rows),
            eligible=self.eligible(rows) if len(self.initial) else None,
            seeds=seeds,
            threads=threads,
            monotone=self.objective.monotone,
            submodular=self.objective.submodular,
        )
        picked = solutions.items[np.arange(k) < solutions.counts[:, None]]
        values = solutions.gains.cumsum(axis=1)[:, -1]  # in order, so padding changes no bit
        return Picks(rows.positions[picked], solutions.counts, values, int(solutions.calls))

    def solve_alone(self, rows: Rows) -> Solution:
        """`solve` for one machine, outside a round."""
        picks = self.solve(rows, np.array([0, len(rows)]), np.zeros(1, np.uint64))
        return Solution(picks.positions, float(picks.values[0]))

    def padded(self, best: Solution, other: Solution) -> Solution:
        """``best`` with k rows: a machine with fewer items can win, where more rows never hurt."""
        if self.constraint or not self.objective.monotone or len(best) >= len(other):
            return best
        spare = other.positions[~np.isin(other.positions, best.positions)]
        return Solution(np.concatenate([best.positions, spare])[: len(other)], best.value)

    def tree_guarantee(self, rounds: int) -> float | None:
        if len(self.initial) and not self.objective.monotone:  # the value could then be negative
            return None
        return tree_guarantee(rounds, self.objective, self.optimizer, self.constraint, self.k_binds)
