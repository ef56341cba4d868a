"""How items are compared with points, whether by their features or by a given matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.tile import PANEL
from mpisub.kernels.similarity.point_sum_oracle import PointSumOracle
from mpisub.kernels.similarity.point_sums import IMPROVEMENT, MAXIMUM, SATURATION
from mpisub.kernels.similarity.screen import RoundedSample
from mpisub.kernels.similarity.stored import StoredSimilarity
from mpisub.rows import Rows

PIECE_BYTES = 4 * 2**20  # of rows, or of their benefits, in float64
MOST_ROWS = 512  # in a piece

_DEEPEST = 2.0**115  # a span's sum of such states stays finite in float32
_FAR = 16  # a state this many times a usual benefit would cost that benefit four bits


def padded(points: int) -> int:
    return -(-points // PANEL) * PANEL


def pieces(rows: Rows, step: int) -> Iterator[tuple[slice, Rows]]:
    for start in range(0, len(rows), step):
        where = slice(start, min(start + step, len(rows)))
        yield where, rows if len(rows) <= step else rows[where]


@dataclass(frozen=True)
class PointStates:
    """The points' states before any pick, as a comparison's oracles take them."""

    start: np.ndarray
    rule: int
    offset: float = 0.0
    rounded: RoundedSample | None = None  # where a screen pays


class Comparison(ABC):
    """The benefit of any item to each of ``count`` points."""

    count: int
    item_step: int  # the most items and points that `exact` takes at once
    point_step: int
    worth = 1.0  # what a benefit of 1 in the kernels stands for
    usual = np.inf  # the usual size of a benefit, where states can lie far below it
    slots: np.ndarray | slice  # where each point stands in the kernels' arrays
    batch = 1
    imprecise = False  # the kernels' rounding hides the distances between near points
    weights: np.ndarray | None = None  # of the points, if they have any
    heaviest = 1.0
    shares: np.ndarray | None = None  # the weights for the kernels, in units of the heaviest

    def weigh(self, weights: np.ndarray) -> None:
        self.weights, self.heaviest = weights, float(weights.max()) or 1.0
        self.shares = aligned(padded(self.count))
        self.shares[self.slots] = weights / self.heaviest

    def mean_of(self, values: np.ndarray) -> float:
        """Over the points, by their weights."""
        return float((values if self.weights is None else values * self.weights).mean())

    @abstractmethod
    def exact(self, items: Rows, points: Rows | None) -> tuple[np.ndarray | slice, np.ndarray]:
        """Which of the points get any benefit, and float64[items, those points], not clipped."""

    @abstractmethod
    def similarity(self, rows: Rows) -> Any:
        """What gives `PointSumOracle` the benefits of these rows."""

    def worth_storing(self, items: int, picks: int) -> bool:
        """Whether reading a row of benefits back beats computing it again."""
        return False

    def states(self, values: np.ndarray, fills: bool = False) -> PointStates:
        start = aligned(padded(self.count))
        with np.errstate(over="ignore"):
            start[self.slots] = np.clip(values / self.worth, -_DEEPEST, _DEEPEST)
        if fills:
            return PointStates(start, SATURATION)
        if 2 * np.count_nonzero(values < -_FAR * self.usual) > len(values):
            return PointStates(start, MAXIMUM, -self.mean_of(values))
        return PointStates(start, IMPROVEMENT)

    def oracle(
        self, rows: Rows, states: PointStates, picks: int, caching: bool, weight: float = 1
    ) -> Any:
        """Gains are ``weight`` times the mean over the points."""
        present, similarity = aligned(len(states.start)), self.similarity(rows)
        present[:] = states.start
        if caching and self.worth_storing(len(rows), picks):
            benefits = aligned((len(rows), len(present)), zeroed=False)
            similarity = StoredSimilarity(similarity, benefits, np.zeros(len(rows), bool))
        return PointSumOracle(
            similarity=similarity,
            start=states.start,
            states=present,
            weights=self.shares,
            first_rule=states.rule,
            rule=np.array([states.rule], np.int64),
            unit=weight * self.worth * self.heaviest / self.count,
            offset=weight * states.offset,
            latest=aligned((1, len(present))),
            batch=self.batch,
        )

    def benefits(self, rows: Rows) -> Iterator[tuple[slice, np.ndarray]]:
        """float32[a few of the rows, padded points], in the kernels' units and order of points."""
        width = padded(self.count)
        for where, piece in pieces(rows, min(self.item_step, PIECE_BYTES // 4 // width + 1)):
            each, benefits = np.arange(len(piece)), aligned((len(piece), width), zeroed=False)
            self.similarity(piece).write(each, each, benefits)
            yield where, benefits

    def means(self, rows: Rows, zero: PointStates) -> np.ndarray:
        """Each row's mean similarity to the points, by the kernels. ``zero`` is states of 0."""
        means = np.empty(len(rows))
        for where, piece in pieces(rows, self.item_step):
            self.oracle(piece, zero, 0, False).gains(np.arange(len(piece)), means[where])
        return means

    def least_means(self, rows: Rows, zero: PointStates) -> np.ndarray:
        """Lower bounds on `means`, at a fraction of its cost."""
        return np.zeros(len(rows))
