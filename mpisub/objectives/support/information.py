"""``--query``: the submodular mutual information of any objective with some outside rows Q.

I(S; Q) = f(S) + f(Q) − f(S ∪ Q), so an item's gain is its gain under f, less its gain when Q is
already chosen. By the chain rule, rows P that are chosen beforehand turn this into the conditional
form I(S; Q | P).
"""

from copy import copy
from typing import Any

import numpy as np

from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.greedy.sums import GivenOracle, SumOracle
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.rows import Rows, Shape, concatenate


class MutualInformation(Objective):
    """It is monotone whenever f is submodular."""

    def __init__(self, function: Objective, queries: int) -> None:
        super().__init__(function.options)
        self.function, self.queries = function, queries
        self.sampled, self.submodular = function.sampled, function.information_is_submodular
        self.reads_zeros, self.nonnegative = function.reads_zeros, function.nonnegative
        if function.cost_model is not None:
            self.cost_model = function.cost_model._replace(steady=False)

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        sizes = self.function.footprint(shape, sample, picks + self.queries)
        row = -(-shape.bytes_in(shape.n) // shape.n)  # the second oracle has its own copy
        per_item = 2 * sizes.per_item + 2 * row + 8
        query = self.queries * (per_item + 2 * sizes.optional_per_item)
        return Footprint(
            shared=sizes.shared + 2 * shape.bytes_in(picks + self.queries),
            per_oracle=2 * sizes.per_oracle + query,
            per_item=per_item,
            optional_per_item=2 * sizes.optional_per_item,
        )

    def prepare(self, ground_set: GroundSet) -> None:
        assert ground_set.query is not None
        self.query = ground_set.query.with_extras({})
        self.function.prepare(ground_set)
        self._direct = self.function.information(self.query)

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        if self._direct is not None:
            return self._direct.oracle(rows, picks, caching)
        both = concatenate([rows.with_extras({}), self.query])
        plain = self.function.oracle(rows, picks, caching)
        inner = self.function.oracle(both, picks + self.queries, caching)
        given = GivenOracle(inner, len(rows), len(both))
        given.restart()
        return SumOracle(plain, given, 1.0, -1.0, plain.batch)

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        both = concatenate([self.query, chosen.with_extras({})])
        plain, given = (self.function.exact_gains(rows, points) for rows in (chosen, both))
        gains = plain - given[self.queries :]
        return np.where(gains > 1e-13 * np.abs(plain), gains, 0.0)  # the rest is rounding

    def _of(self, function: Objective) -> Objective:
        other = copy(self)
        other.function = function
        return other

    def on_subsample(self, size: int, phase: float) -> Objective:
        return self._of(self.function.on_subsample(size, phase))

    def after(self, rows: Rows) -> Objective | None:
        if self._direct is not None:
            return self._direct.after(rows)
        later = self.function.after(rows)
        return later and self._of(later)

    def settled(self) -> dict[str, Any]:
        return self.function.settled()
