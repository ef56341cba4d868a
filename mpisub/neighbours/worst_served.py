"""The rows that the picks serve worst. Among them are the rare rows that a sample has missed."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from mpisub.objectives.support.distances import squared_distances
from mpisub.rows import Rows, weighted
from mpisub.runtime.largest import largest
from mpisub.runtime.run import Run
from mpisub.solution import WorstServed

MOST_PASSES = 3  # after each, the worst served rows compete with the picks
_COMPARED = 256  # of them with each other

Sums = TypeVar("Sums")
WithWorst = tuple[Sums, WorstServed]


class Worst(NamedTuple):
    """How to collect the ``most`` worst served rows in a pass."""

    most: int

    def of(self, positions: np.ndarray, costs: np.ndarray) -> WorstServed:
        kept = largest(costs, self.most)
        return WorstServed(positions[kept], costs[kept])

    def merge(self, earlier: WithWorst[Sums], later: WithWorst[Sums]) -> WithWorst[Sums]:
        """The sums of two stretches of rows are added, and the worst served of both are kept."""
        positions, costs = map(np.concatenate, zip(earlier[1], later[1], strict=True))
        return operator.add(earlier[0], later[0]), self.of(positions, costs)


def best_gain(
    run: Run, worst: WorstServed, bonuses: Callable[[Rows], np.ndarray | float] = lambda _: 0.0
) -> float:
    """What one of these rows would save them in all, were it picked too, plus its bonus."""
    if not len(worst.positions):
        return 0.0
    kept = largest(worst.costs, min(_COMPARED, run.block_rows(run.source)))

    def gain() -> float:
        rows: Rows = run.problem.normalize(run.source.dataset.take(worst.positions[kept]))
        points = run.problem.dissimilarity.coordinates(rows).astype(np.float64)
        costs = weighted(rows, run.problem.dissimilarity.costs(squared_distances(points, points)))
        savings = (worst.costs[kept] - costs).clip(min=0).sum(axis=1)
        return float((savings + bonuses(rows)).max())

    return run.comm.on_root(gain)
