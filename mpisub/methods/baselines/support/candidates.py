"""One machine's rows, weighed against a solution that grows pick by pick."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from mpisub.optimizers.adapters import filtering
from mpisub.optimizers.solver import LEAST_COST
from mpisub.rows import Rows, concatenate
from mpisub.runtime.largest import largest
from mpisub.runtime.problem import Problem
from mpisub.solution import Solution

OUT = -1.0  # the score of a row that is chosen, or that the constraint refuses
UNKNOWN = sys.float_info.max


def _bare(rows: Rows) -> Rows:
    return rows.with_features(np.empty((len(rows), 0)))


class Feasibility:
    """Which of ``rows`` the constraint lets join ``chosen``. An item is an index into ``rows``."""

    def __init__(self, problem: Problem, chosen: Rows, rows: Rows) -> None:
        self.fresh = problem.eligible(rows) & ~np.isin(rows.positions, chosen.positions)
        self._first = len(chosen)
        self._limits: Any = None
        if problem.constraint:
            both = concatenate([_bare(chosen), _bare(rows)])
            self._limits = filtering(problem.constraint.limits(both))
            for item in range(self._first):
                self._limits.take(item)

    def allowed(self, items: np.ndarray) -> np.ndarray:
        if self._limits is None or not len(items):
            return items
        shifted = items + self._first
        return shifted[: self._limits.filter_allowed(shifted)] - self._first

    def take(self, item: int) -> None:
        if self._limits is not None:
            self._limits.take(self._first + item)


class Candidates:
    """A score is a row's gain, or its gain per cost. Scores only fall, so old ones are bounds.

    An item is an index into ``blocks``, joined. Up to ``picks`` may be taken on top of ``chosen``.
    """

    def __init__(
        self, problem: Problem, chosen: Rows, *blocks: Rows, picks: int = 0, per_cost: bool = False
    ) -> None:
        self._given = len(problem.initial) + len(chosen)
        held = problem.normalize(concatenate([problem.initial, chosen, *blocks]))  # one copy
        caching = problem.caching and picks > 0
        self._oracle = problem.objective.oracle(held, self._given + picks, caching)
        for item in range(self._given):
            self._oracle.take(item)
        rows = _bare(held)[self._given :]
        self.positions = rows.positions
        self._feasibility = Feasibility(problem, chosen, rows)
        self._costs = np.maximum(rows.extras["cost"], LEAST_COST) if per_cost else None
        self._current = np.zeros(len(rows), bool)
        self.scores = np.where(self._feasibility.fresh, UNKNOWN, OUT)
        self.gains = np.zeros(len(rows))  # as of each item's last evaluation
        self.calls = 0

    def _refresh(self, items: np.ndarray) -> None:
        self.scores[items] = OUT
        self._current[items] = True
        items = self._feasibility.allowed(items)
        if len(items):
            gains = np.empty(len(items))
            self._oracle.gains(self._given + items, gains)
            self.calls += len(items)
            self.gains[items] = gains = np.fmax(gains, 0.0)
            self.scores[items] = gains if self._costs is None else gains / self._costs[items]

    def reaching(self, threshold: float, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The items, from ``start`` up to ``stop``, whose score is at least ``threshold`` ≥ 0."""
        items = start + np.flatnonzero(self.scores[start:stop] >= threshold)
        self._refresh(items[~self._current[items]])
        return items[self.scores[items] >= threshold]

    def best(self) -> int | None:
        """The first of the items with the highest score, if any may be taken."""
        batch = self._oracle.batch
        while len(self.scores) and self.scores[top := int(self.scores.argmax())] != OUT:
            if self._current[top]:
                return top
            stale = np.flatnonzero(~self._current & (self.scores != OUT))
            self._refresh(stale[largest(self.scores[stale], batch)])
            batch *= 2
        return None

    def take(self, item: int) -> None:
        self._oracle.take(self._given + item)
        self._feasibility.take(item)
        self._current[:] = False
        self.scores[item] = OUT


def gains_in_order(problem: Problem, chosen: Rows, rows: Rows) -> np.ndarray:
    """The gain of each of ``rows`` on top of ``chosen`` and the rows before it."""
    candidates = Candidates(problem, chosen, rows, picks=len(rows))
    for item in range(len(rows)):
        candidates.reaching(0.0, item, item + 1)
        candidates.take(item)
    return candidates.gains


def by_gain_or_by_cost(problem: Problem, search: Callable[[bool], Solution]) -> Solution:
    """``search`` by gain; under a budget also by gain per cost, as either alone can be poor."""
    by_gain = search(False)
    return by_gain if problem.constraint.budget is None else by_gain.or_better(search(True))
