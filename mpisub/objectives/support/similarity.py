"""What the objectives share that compare each item with a set of points."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.errors import InputError
from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.similarity.point_sums import IMPROVEMENT
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.comparisons.base import Comparison, PointStates, pieces
from mpisub.objectives.support.comparisons.dense import DenseSample
from mpisub.objectives.support.comparisons.matrix import PrecomputedMatrix
from mpisub.objectives.support.comparisons.measure import Measure
from mpisub.objectives.support.comparisons.sample import EvaluationSample
from mpisub.objectives.support.comparisons.sparse import SparseSample
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.objectives.support.distances import median_bytes, median_distance
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.protocols import (
    Assigns,
    BenefitCounts,
    ByDistance,
    CostModel,
    MaxOfBenefits,
    TakesWeights,
)
from mpisub.rows import Rows, Shape


class SimilarityObjective(Objective):
    """A mean over the evaluation sample, or over the columns of a precomputed matrix.

    The similarity s is the cosine (0 for a zero row), the dot product, exp(-|x - w|²/h²), or the
    matrix's entry. A negative one counts as 0, which keeps every such objective monotone.
    """

    cost_model = CostModel("similarities")
    comparison: Comparison
    start: PointStates  # for the oracles

    def __init__(self, options: ObjectiveOptions) -> None:
        super().__init__(options)
        self.sampled = self.measure_name != "precomputed"
        self.bandwidth = 1.0

    @property
    def measure_name(self) -> str:
        return self.options.similarity.replace("distance", "precomputed")

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        form = (
            (SparseSample if shape.sparse else DenseSample) if self.sampled else PrecomputedMatrix
        )
        sizes = form.footprint(shape, sample)
        shared = sizes.shared + 32 * picks
        if self.measure_name == "gaussian":
            shared = max(shared, median_bytes(shape))
        return replace(sizes, shared=shared, per_oracle=sizes.per_oracle + 8 * picks)

    def settle(self, ground_set: GroundSet) -> None:
        if self.measure_name != "gaussian":
            return
        given, usual = self.options.bandwidth, median_distance(ground_set)
        self.bandwidth = width = usual if given == "auto" else float(given)
        if width < 1e-12 * usual:  # in units of such a width, squares could leave float32's range
            raise InputError(
                f"--bandwidth {width:g} is too small for rows that are about {usual:.3g} apart. "
                "Give a larger one, or auto"
            )

    def prepare(self, ground_set: GroundSet) -> None:
        self.settle(ground_set)
        if self.sampled:
            self.comparison = self._sample(ground_set)
        else:
            self.comparison = PrecomputedMatrix(ground_set, self.options.similarity == "distance")

    def _sample(self, ground_set: GroundSet) -> EvaluationSample:
        form = SparseSample if ground_set.shape.sparse else DenseSample
        scale = (
            min(math.sqrt(2) / self.bandwidth, 1e308) if self.measure_name == "gaussian" else 1.0
        )
        sample = form(Measure(self.measure_name, scale=scale), ground_set.shape, ground_set.sample)
        if sample.imprecise and ground_set.may_widen:
            sample.widen(ground_set.sample)
        return sample

    def on_subsample(self, size: int, phase: float) -> Objective:
        assert isinstance(self.comparison, DenseSample)
        small = copy(self)
        small.comparison, small.start = self.comparison.subsample(self.start, size, phase)
        return small

    def settled(self) -> dict[str, Any]:
        return {"bandwidth": self.bandwidth} if self.measure_name == "gaussian" else {}

    def _groups(self, points: Rows | None) -> Iterator[tuple[slice, Rows | None]]:
        """The points, a piece at a time. None stands for all columns of a matrix."""
        if points is None:
            yield slice(0, self.comparison.count), None
        else:
            yield from pieces(points, self.comparison.point_step)

    def _count(self, points: Rows | None) -> int:
        return self.comparison.count if points is None else len(points)

    def _similarities(
        self, chosen: Rows, group: Rows | None
    ) -> Iterator[tuple[slice, np.ndarray | slice, np.ndarray]]:
        """A piece of ``chosen``, the points that it reaches, and its similarities to them."""
        for where, items in pieces(chosen, self.comparison.item_step):
            reached, values = self.comparison.exact(items, group)
            yield where, reached, np.maximum(values, 0, out=values)

    def _gains_in_turn(
        self,
        chosen: Rows,
        points: Rows | None,
        states_of: Callable[[Rows | None], np.ndarray],
        fills: bool,
        weights_of: Callable[[Rows | None], np.ndarray | None] = lambda points: None,
    ) -> np.ndarray:
        """`exact_gains`, for points whose first states ``states_of`` gives in a new array."""
        points = points if self.sampled else None
        gains = np.zeros(len(chosen))
        for _, group in self._groups(points):
            states, weights = states_of(group), weights_of(group)
            if weights is not None:
                states *= weights
            for where, items in pieces(chosen, self.comparison.item_step):
                reached, benefits = self.comparison.exact(items, group)
                if weights is not None:
                    benefits *= weights[reached]
                added, states[reached] = _pick_in_turn(benefits, states[reached], fills)
                gains[where] += added
        return gains / max(self._count(points), 1)


def _pick_in_turn(
    benefits: np.ndarray, states: np.ndarray, fills: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The gain of each row of ``benefits``, which it overwrites, and the points' last states."""
    if fills:
        for row in np.maximum(benefits, 0, out=benefits):
            states = states - np.minimum(row, states, out=row)
        return benefits.sum(axis=1), states
    first = states
    for row in benefits:
        states = np.maximum(row, states, out=row)
    return np.append((benefits[0] - first).sum(), np.diff(benefits, axis=0).sum(axis=1)), states


class BestOfObjective(SimilarityObjective, MaxOfBenefits, Assigns, ByDistance, TakesWeights):
    """f(S) = mean over w of max(0, max over i in S of b_iw): each point uses its best pick.

    b is ``weight`` × (the comparison's benefit - the point's floor). With a precomputed matrix, a
    point is the column with its row's number, and ``points=None`` means all columns.
    """

    weight = 1.0
    information_is_submodular = True

    @property
    def dissimilarity(self) -> Dissimilarity | None:
        if self.measure_name not in ("cosine", "gaussian"):
            return None
        return Dissimilarity(self.measure_name, self.bandwidth)

    def _floors(self, points: Rows | None) -> np.ndarray:
        return np.zeros(self._count(points))

    def sample_floors(self) -> np.ndarray:
        return np.zeros(self.comparison.count)

    def prepare(self, ground_set: GroundSet) -> None:
        super().prepare(ground_set)
        points = ground_set.sample if self.sampled else ground_set.items
        if ground_set.weighted_points:
            self.comparison.weigh(np.concatenate([b.extras["weight"] for b in points.blocks()]))
        self.start = self.comparison.states(self.sample_floors())

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        oracle: Oracle = self.comparison.oracle(rows, self.start, picks, caching, self.weight)
        return oracle

    def after(self, rows: Rows) -> Objective | None:
        if rows.sparse and not self.sampled:  # taking such a row costs next to nothing
            return None
        later, states = copy(self), aligned(len(self.start.start))
        states[:] = self.start.start
        for _, benefits in self.comparison.benefits(rows):
            np.maximum(states, benefits.max(axis=0), out=states)
        later.start = PointStates(states, IMPROVEMENT, rounded=self.start.rounded)
        return later

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        gains = self._gains_in_turn(chosen, points, self._floors, False, self.weights_of)
        return self.weight * gains

    def shortfall(self, chosen: Rows, points: Rows | None) -> float:
        """How far f(S) lies below its value if every point had a benefit of 0 from the comparison.

        For an objective with a loss, that is the loss, with all its digits.
        """
        total = 0.0
        for _, group in self._groups(points):
            best, weights = self._floors(group), self.weights_of(group)
            for _, items in pieces(chosen, self.comparison.item_step):
                reached, benefits = self.comparison.exact(items, group)
                best[reached] = np.maximum(best[reached], benefits.max(axis=0))
            total -= float((best if weights is None else best * weights).sum())
        return self.weight * total / self._count(points)

    def weights_of(self, points: Rows | None) -> np.ndarray | None:
        weights = self.comparison.weights
        return weights if points is None or weights is None else points.extras.get("weight")

    def benefit_counts(self, shape: Shape, sample: int, k: int, pool: int) -> BenefitCounts:
        if self.sampled:
            return BenefitCounts(sample, 2 * sample, pool * sample)
        return super().benefit_counts(shape, sample, k, pool)

    def nearest(self, chosen: Rows, points: Rows) -> np.ndarray:
        comparison = self.comparison
        nearest, best = np.zeros(len(points), np.int64), np.full(len(points), -np.inf)
        for of_points, group in pieces(points, comparison.point_step):
            for of_items, piece in pieces(chosen, comparison.item_step):
                if isinstance(comparison, EvaluationSample):  # far Gaussians would all be 0
                    values = comparison.products(piece, group)
                else:
                    values = comparison.exact(piece, group)[1]
                tops = values.max(axis=0)
                better = tops > best[of_points]
                nearest[of_points][better] = (
                    of_items.start + (values == tops).argmax(axis=0)[better]
                )
                best[of_points][better] = tops[better]
        return nearest
