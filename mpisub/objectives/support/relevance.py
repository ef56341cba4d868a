"""How similar each item is to the query rows, whatever else is picked."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.greedy.sums import ScoreOracle
from mpisub.objectives.support.base import Footprint, GroundSet, Objective, Points
from mpisub.objectives.support.comparisons.base import PIECE_BYTES, pieces
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.protocols import CostModel
from mpisub.objectives.support.similarity import BestOfObjective
from mpisub.rows import Rows, Shape


class Relevance(Objective):
    """f(S) = Σ over i in S of r_i, where r_i is one of two things.

    With ``nearest`` it is (1/|Q|) max over q of s_iq, for the second variant of facility location.
    Otherwise it is (2λ/n) Σ over q of s_iq, which is all that is left of graph cut's mutual
    information once the degrees have cancelled.
    """

    cost_model = CostModel("columns")

    def __init__(self, options: ObjectiveOptions, queries: int, nearest: bool) -> None:
        super().__init__(options)
        self.queries, self.nearest = queries, nearest
        self._to_query = BestOfObjective(options)

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        sizes = self._to_query.footprint(shape, self.queries, 0)
        query = 2 * shape.bytes_in(self.queries)
        return Footprint(sizes.shared + query, sizes.per_oracle + 3 * PIECE_BYTES, 16)

    def prepare(self, ground_set: GroundSet) -> None:
        query = self.query = ground_set.query
        assert query is not None
        points = Points(len(query), lambda: iter([query]))
        self._to_query.prepare(replace(ground_set, sample=points, weighted_points=False))
        by_edge = 2 * self.options.redundancy / ground_set.shape.n
        self._unit = 1 / self.queries if self.nearest else by_edge

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        comparison = self._to_query.comparison
        if not self.nearest:
            means = comparison.means(rows, self._to_query.start)
            return ScoreOracle(means * (self._unit * self.queries))
        highest = np.empty(len(rows))
        for where, benefits in comparison.benefits(rows):
            highest[where] = benefits.max(axis=1, initial=0)
        return ScoreOracle(highest * (self._unit * comparison.worth))

    def after(self, rows: Rows) -> Objective:
        return self

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        assert self.query is not None
        comparison, gains = self._to_query.comparison, np.zeros(len(chosen))
        join = np.maximum if self.nearest else np.add
        for where, items in pieces(chosen, comparison.item_step):
            for _, query in pieces(self.query, comparison.point_step):
                values = comparison.exact(items, query)[1].clip(min=0)
                gains[where] = join(gains[where], join.reduce(values, axis=1))
        return gains * self._unit

    def settled(self) -> dict[str, Any]:
        return self._to_query.settled()
