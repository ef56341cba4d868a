"""Exemplar-based clustering, the paper's first objective."""

from copy import copy
from dataclasses import replace
from typing import cast

import numpy as np

from mpisub.kernels.simd.arrays import aligned
from mpisub.objectives.support.base import GroundSet, Objective
from mpisub.objectives.support.comparisons.dense import DenseSample
from mpisub.objectives.support.comparisons.sample import EvaluationSample, half_norms
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.objectives.support.distances import squared_reach
from mpisub.objectives.support.protocols import CostModel, HasLoss, RoundsToBytes
from mpisub.objectives.support.similarity import BestOfObjective
from mpisub.rows import Rows


class Exemplar(BestOfObjective, HasLoss, RoundsToBytes):
    """f(S) = L({0}) - L(S ∪ {0}), where L(S) = mean over w of min over x in S of |x - w|².

    That is facility location with b = |w|² - |x - w|². Given max(0, b) as a precomputed matrix,
    apricot and submodlib maximize the sum over the points, which is |W| times f.

    With ``--phantom far``, the extra point is further from every point than any item is.
    """

    cost_model = CostModel("distances", steady=True)
    weight = 2.0  # the comparison gives -|x - w|²/2, and the floor is that of the extra point
    _far: float | None = None  # the squared distance to the extra point, if that is not the origin

    @property
    def measure_name(self) -> str:
        return "distance"

    @property
    def dissimilarity(self) -> Dissimilarity:
        return Dissimilarity("distance", far=self._far)

    def settle(self, ground_set: GroundSet) -> None:
        if self.options.phantom == "far":
            diameter = ground_set.squared_diameter
            if diameter is None:
                first = ground_set.draw(1)
                diameter = 4 * max(squared_reach(first, b) for b in ground_set.items.blocks())
            self._far = diameter or 1.0

    def _floors(self, points: Rows | None) -> np.ndarray:
        assert points is not None
        return -half_norms(points) if self._far is None else np.full(len(points), self._far / -2)

    def sample_floors(self) -> np.ndarray:
        norms = cast(EvaluationSample, self.comparison).half_norms
        return -norms if self._far is None else np.full(len(norms), self._far / -2)

    def loss_of_nothing(self) -> float:
        return -2 * self.comparison.mean_of(self.sample_floors())

    def may_round(self, d: int) -> bool:
        return DenseSample.may_round(d)

    def in_bytes(self) -> Objective | None:
        sample = cast(DenseSample, self.comparison)
        if not sample.suits_bytes:
            return None
        rounded = copy(self)
        rounded.comparison = sample.as_bytes()
        return rounded

    def without_points(self, positions: np.ndarray) -> Objective:
        """Those points start as though a pick lay on each of them."""
        others, states = copy(self), aligned(len(self.start.start))
        served = np.isin(cast(DenseSample, self.comparison).positions, positions)
        states[:] = np.where(served, 0, self.start.start)
        others.start = replace(self.start, start=states)
        return others
