"""An objective on top of the rows that were chosen before the run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.objectives.support.base import Objective, Points
from mpisub.objectives.support.protocols import HasLoss
from mpisub.rows import Rows, concatenate


@dataclass(frozen=True)
class Marginals:
    """f(S ∪ initial) − f(initial) on the evaluation sample. All rows are normalized."""

    objective: Objective
    initial: Rows
    sample: Points  # only rank 0 can read it

    def gains(self, chosen: Rows) -> np.ndarray:
        """The float64 marginal gains of ``chosen``, in order."""
        if not len(chosen):
            return np.zeros(0)
        taken, gains_of = concatenate([self.initial, chosen]), self.objective.exact_gains
        if self.objective.sampled:
            parts = self.sample.each_block(lambda _, block: len(block) * gains_of(taken, block))
            return (np.asarray(sum(parts)) / self.sample.count)[len(self.initial) :]
        return gains_of(taken, None)[len(self.initial) :]

    def value(self, chosen: Rows) -> float:
        return float(self.gains(chosen).sum())

    def loss(self, value: float) -> float | None:
        """What is left of the loss on the sample at that value, if the objective has a loss."""
        if not isinstance(self.objective, HasLoss):
            return None
        given = Marginals(self.objective, self.initial[:0], self.sample).value(self.initial)
        return self.objective.loss_of_nothing() - given - value

    def exact_loss(self, chosen: Rows) -> float:
        """`loss` at the value of these rows, but summed over the points, so nothing cancels."""
        objective: Any = self.objective
        taken = concatenate([self.initial, chosen])
        if not objective.sampled:
            return float(objective.shortfall(taken, None))
        parts = (len(block) * objective.shortfall(taken, block) for block in self.sample.blocks())
        return float(sum(parts)) / self.sample.count

    def scale(self, value: float) -> float:
        """What progress is measured against. Far from the origin, the value is mostly constant."""
        loss = self.loss(value)
        return abs(value) if loss is None else min(abs(value), 10 * abs(loss) + 1e-12 * abs(value))
