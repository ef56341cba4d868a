"""What the dense and the sparse form of the evaluation sample share."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from mpisub.objectives.support.base import Points
from mpisub.objectives.support.comparisons.base import MOST_ROWS, PIECE_BYTES, Comparison
from mpisub.objectives.support.comparisons.measure import Measure
from mpisub.objectives.support.distances import DOUBTFUL
from mpisub.rows import Rows, Shape

PER_POINT = 72  # bytes of states, weights, norms and slots, with the temporaries that make them


def rows_in(shape: Shape, budget: int) -> int:
    return min(MOST_ROWS, shape.rows_in(budget))


class EvaluationSample(Comparison):
    half_norms: np.ndarray  # |w|²/2 of each point, for the measure "distance"
    cancels = False  # even in float64, `products` must subtract the features

    def __init__(self, measure: Measure, shape: Shape, points: Points) -> None:
        self.measure, self.d, self.count = measure, shape.d, points.count
        self.item_step = self.point_step = rows_in(shape, PIECE_BYTES)
        self.gaussian = measure.name == "gaussian"

    def _fit_float32(self, peak: float) -> None:
        """Set `narrow`, the measure for the kernels, from the sample's largest centred value.

        A power of two brings that to 2²⁰. Products then stay in float32's range for values down
        to 2⁻⁸⁰ of it, and for items up to 2³⁰ times it, where they are clipped.
        """
        self.narrow = replace(self.measure, limit=2.0**50)
        if not self.measure.scale_free:
            scale = 2.0 ** max(-500, min(20 - math.frexp(peak)[1], 500))
            self.narrow, self.worth = replace(self.narrow, scale=scale), scale**-2

    def _cancels(self, longest: float, gap: float) -> bool:
        """From the largest squared norm, and the usual squared distance between near points."""
        return bool(DOUBTFUL * longest > (1.0 if self.gaussian else gap))

    def exact(self, items: Rows, points: Rows | None) -> tuple[slice, np.ndarray]:
        assert points is not None
        values = self.products(items, points)
        if self.gaussian:
            np.exp(np.minimum(values, 0, out=values), out=values)
        return slice(None), values

    @abstractmethod
    def widen(self, points: Points) -> None:
        """Let the kernels subtract the features in float64, which is several times slower."""

    @abstractmethod
    def products(self, items: Rows, points: Rows) -> np.ndarray:
        """The measure's form in float64, which rises with the benefit."""


def half_norms(rows: Rows) -> np.ndarray:
    if rows.sparse:
        return -Measure("distance").sparse(rows).terms
    wide = np.asarray(rows.features, np.float64)
    return np.asarray(np.einsum("ij,ij->i", wide, wide) / 2)
