"""What an objective may offer beyond `Objective`. It inherits from the protocols that it meets.

Protocol          Swaps for --refine   Bound for --certify       Other use
MaxOfBenefits     FastPAM's            Lagrangian
HasGram           rank-one updates     concave relaxation
ConcaveOfTotals   by replay            tangents
none of these     by replay            the gains after prefixes
Assigns                                                          --assign
ByDistance                                                       --algorithm local
HasLoss                                                          loss and loss_bound
TakesWeights                                                     --weight-column
RoundsToBytes                                                    TREE on wide rows

They are base classes, because `isinstance` is slow on a `typing.Protocol`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mpisub.rows import Rows, Shape

if TYPE_CHECKING:
    from mpisub.objectives.support.base import GroundSet, Objective
    from mpisub.objectives.support.dissimilarity import Dissimilarity


class BenefitCounts(NamedTuple):
    """Bounds, for the memory of ``--refine`` and ``--certify``."""

    points: int
    of_picks: int  # benefits of the selection that are kept
    of_pool: int  # benefits of a pool of rows


class MaxOfBenefits:
    """f(S) = Σ_w max_{i∈S} b_iw. It is a `BestOfObjective`, or it has `SparseBenefits`."""

    def benefit_counts(self, shape: Shape, sample: int, k: int, pool: int) -> BenefitCounts:
        """By default the points are the data's columns, and the benefits its values."""
        return BenefitCounts(shape.d, shape.values_in(k) + k, shape.values_in(pool) + pool)


class SparseBenefits(MaxOfBenefits):
    @abstractmethod
    def benefits(self, items: Rows) -> Any:
        """b as a ``csr_array``, items by points."""


class HasGram(ABC):
    """f(S) = ½ log det(I + G_SS)."""

    @abstractmethod
    def gram(self, a: Rows, b: Rows) -> np.ndarray:
        """G in float64, a row for each of ``a`` and a column for each of ``b``."""

    @abstractmethod
    def diagonal(self, rows: Rows) -> np.ndarray:
        """The diagonal of ``gram(rows, rows)``."""


class ConcaveOfTotals(ABC):
    """f(S) = Σ_j φ(Σ_{i∈S} x_ij)."""

    @property
    @abstractmethod
    def steep_at_zero(self) -> bool:
        """Whether the slope of φ is infinite there."""

    @abstractmethod
    def curve(self, totals: np.ndarray) -> np.ndarray:
        """φ."""

    @abstractmethod
    def slopes(self, totals: np.ndarray) -> np.ndarray:
        """The derivative of φ."""


class Assigns(ABC):
    @abstractmethod
    def nearest(self, chosen: Rows, points: Rows) -> np.ndarray:
        """For each point, the index in ``chosen`` of its best pick; the first of equal ones."""


class ByDistance(ABC):
    @property
    @abstractmethod
    def dissimilarity(self) -> Dissimilarity | None:
        """None where the options make the benefit something else than a function of distance."""

    @abstractmethod
    def settle(self, ground_set: GroundSet) -> None:
        """The part of `prepare` that `dissimilarity` depends on. It reads no sample."""


class HasLoss(ABC):
    """f(S) = L(∅) - L(S), for the loss L of a clustering."""

    @abstractmethod
    def loss_of_nothing(self) -> float:
        """L(∅) on the evaluation sample."""


class TakesWeights(ABC):
    """A point counts by its extra column ``weight``, whose mean over all points is 1."""

    @abstractmethod
    def weights_of(self, points: Rows | None) -> np.ndarray | None:
        """None where there are no weights."""


class RoundsToBytes(ABC):
    """What lets TREE's first round do with bytes, and with fewer points."""

    @abstractmethod
    def may_round(self, d: int) -> bool:
        """Whether bytes pay for dense rows of so many features."""

    @abstractmethod
    def in_bytes(self) -> Objective | None:
        """For `oracle` alone: the prepared objective on rounded rows.

        None if the rounding would blur the distances between near points.
        """

    @abstractmethod
    def without_points(self, positions: np.ndarray) -> Objective:
        """For `oracle` alone: one of `on_subsample`, whose points at the positions give 0."""


class CostModel(NamedTuple):
    kernel: Literal["distances", "similarities", "cholesky", "columns"]  # see `kernel_units`
    steady: bool = False  # its time varies little between kinds of data
