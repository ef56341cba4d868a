"""How far the float32 kernels can be from float64, for proofs.

Let u = 2⁻²⁴ and γ = (d + 8) u, and measure rows from the sample's centre. These are the allowances
for the benefit b of an item x to a point w:

distance    x·w − ‖x‖²/2 − ‖w‖²/2 is off by at most γ (‖x‖ + ‖w‖)²/2. Since ‖x‖ ≤ ‖w‖ + ‖x − w‖,
            that is at most γ (4‖w‖² + 2|b|), whichever the item. Where the kernel subtracts first,
            it is 2⁻³⁴‖w‖² + (2⁻¹² + 2γ) |b|.
sparse      Products are in float64: 2⁻⁵⁰ (m + 8) ‖w‖², for points of up to m entries.
gaussian    The same error, in the exponent.
cosine      γ, for rows of length 1.
dot         γ ‖x‖ ‖w‖, which is added to the item's score.

A point uses only one item, so its own error goes into a plane's constant once. Float32 sums are
raised by 32u, and the whole bound by 10⁻¹⁰ for float64.

The general bound allows about 4u for each pick, and 2u for each term of a float32 sum, of a row's
gain on the empty set. So the gains of a user's objective are taken to be right to about 10⁻⁵.

Logdet is bounded in float64. With kernel values right to δ = 2⁻³⁸, a variance v is raised to
(v + 2δ G_ii)/(1 − 2δ tr B). Coverage, influence and the tangents are in float64 too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.kernels.simd.lanes import LANES
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.comparisons.dense import DenseSample
from mpisub.objectives.support.comparisons.sample import EvaluationSample
from mpisub.objectives.support.distances import squared_norms
from mpisub.objectives.support.information import MutualInformation
from mpisub.objectives.support.similarity import SimilarityObjective
from mpisub.rows import Rows, concatenate

UNIT = 2.0**-24  # the relative error of one float32 operation
_UNDERFLOW = 2.0**-100
_CEILINGS = {"distance": 0.0, "gaussian": 1.0, "cosine": 1.0}  # no exact benefit is higher


def chain(operations: float) -> float:
    """The relative error of that many float32 operations, one after another."""
    return float(np.expm1(operations * UNIT))


class BenefitError:
    """In the kernels' units, item i's benefit b to point w is off by at most

        of_points[w] + relative · |b| + e_iw,   where the mean of e_iw over w is `of_items`.

    Only the dot product has an e. Other measures' errors follow from either end's length alone.
    """

    def __init__(self, comparison: Any) -> None:
        self.comparison = comparison
        self.measure = (
            comparison.measure.name if isinstance(comparison, EvaluationSample) else "given"
        )
        self.dense = isinstance(comparison, DenseSample)  # others round only the result
        self.chain = chain(comparison.d + 8) if self.dense else 0.0
        squares = np.zeros(comparison.count)
        if self.dense:
            features = comparison.panels[:, :-1]
            squares = np.einsum("pfw,pfw->pw", features, features, dtype=float).ravel()
            squares = squares[comparison.slots]
        elif self.measure in ("dot", "distance", "gaussian"):
            postings = comparison.postings
            self.entries = int(np.bincount(postings.points, minlength=1).max())  # of a point
            squares = np.bincount(postings.points, postings.values**2, comparison.count)
        self.ceiling = _CEILINGS.get(self.measure, np.inf)
        self.mean_length = float(np.sqrt(squares).mean())
        self.of_points, self.relative = self._from_length(squares)

    def _from_length(self, squares: np.ndarray) -> tuple[np.ndarray, float]:
        absolute, relative = np.full(len(squares), _UNDERFLOW), 2 * UNIT
        if self.measure == "cosine":
            absolute += self.chain
        if self.measure in ("distance", "gaussian") and self.dense:
            subtracted = self.comparison.differences
            absolute += squares * (2.0**-34 if subtracted else 4 * self.chain)
            relative += 2 * self.chain + 2.0**-12 * subtracted
        elif self.measure in ("distance", "gaussian"):  # sparse products, in float64
            absolute += squares * 2.0**-50 * (self.entries + 8)
        if self.measure == "gaussian":  # those were errors of the exponent
            return np.minimum(np.expm1(np.minimum(absolute, 1)) + relative + 16 * UNIT, 1), 0.0
        return absolute, relative

    def of_items(self, rows: Rows) -> np.ndarray:
        if self.measure != "dot":
            return np.zeros(len(rows))
        narrow = self.comparison.narrow
        lengths = np.sqrt(squared_norms(rows.features)) * narrow.scale
        clipped = lengths > narrow.limit
        return np.asarray(np.where(clipped, 2.0, self.chain) * lengths * self.mean_length)

    def among_items(self, rows: Rows) -> np.ndarray:
        """The similarity of two items is off by at most the sum of theirs, and ``relative``."""
        if not self.dense and self.measure == "gaussian":
            return self._from_length(-2 * self.comparison.narrow.sparse(rows).terms)[0]
        if not self.dense:
            return np.zeros(len(rows))
        squares = squared_norms(self.comparison.narrow.dense(rows)[0])
        return self.chain * squares if self.measure == "dot" else self._from_length(squares)[0]


class GainError:
    """How far an oracle's gain can lie below the exact one, where the general bound uses it.

    Gains are sums of terms of one sign, and each pick rounds the state that they are made from.
    """

    def __init__(self, objective: Objective) -> None:
        self.benefits = None
        if isinstance(objective, SimilarityObjective):
            self.benefits = BenefitError(objective.comparison)

    def of(self, rows: Rows, alone: np.ndarray, ends: np.ndarray) -> Iterator[np.ndarray]:
        """For each end, after the picks ``rows[:end]``. ``alone`` is each row's gain on nothing."""
        benefits, noise, relative = self.benefits, np.zeros(len(rows)), 0.0
        if benefits is not None:
            noise = benefits.of_points.mean() + benefits.of_items(rows) + benefits.among_items(rows)
            comparison, relative = benefits.comparison, 4 * benefits.relative
            noise = 2 * comparison.worth * comparison.heaviest * noise
        terms = 0 if rows.sparse or benefits else rows.features.shape[1] / LANES  # in one lane
        for end in ends:
            errors = (chain(2 * terms + 4 * end + 128) + relative) * np.abs(alone) + noise
            # A point's state carries the error of each pick's benefit to it.
            yield errors + (errors[:end].sum() if benefits else 0)


class InformationError:
    """A gain in mutual information is the difference of two gains, and has the errors of both."""

    def __init__(self, objective: MutualInformation) -> None:
        self.objective, self.of_function = objective, GainError(objective.function)

    def of(self, rows: Rows, alone: np.ndarray, ends: np.ndarray) -> Iterator[np.ndarray]:
        both = concatenate([self.objective.query, rows.with_extras({})])
        alone, queries = np.empty(len(both)), self.objective.queries
        self.objective.function.oracle(both, 0).gains(np.arange(len(both)), alone)
        return (2 * errors[queries:] for errors in self.of_function.of(both, alone, ends + queries))
