"""Benefits from differences in float64, for rows that lie far apart beside their neighbours.

No one centre is then near all points. Float32 coordinates cannot tell neighbours apart, and
x·w − |x|²/2 − |w|²/2 cancels even in float64. Only the benefit is rounded here.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.similarity.point_sums import Weights, finish_row, written_sums
from mpisub.kernels.similarity.postings import Compressed

_LOWEST = -(2.0**110)  # a span's sum of such benefits stays finite in float32


@inlined
def _benefits(item: np.ndarray, points: np.ndarray, scale: float, out: np.ndarray) -> None:
    for point in range(len(out)):
        out[point] = 0
    for feature in range(len(item)):
        value, line = item[feature], points[feature]
        for point in range(len(out)):
            gap = (value - line[point]) * scale
            out[point] -= gap * gap / 2


@kernel
def dense_benefits(items: np.ndarray, points: np.ndarray, scale: float, out: np.ndarray) -> None:
    """``out[i, w]`` = −|scale (x − w)|²/2. The points are columns."""
    for item in range(len(items)):
        _benefits(items[item], points, scale, out[item])


@kernel
def _sparse_benefit(items: Compressed, item: int, points: Compressed, point: int) -> float:
    """−|x − w|²/2, by a merge of the two rows' columns."""
    at, end = points.bounds[point], points.bounds[point + 1]
    square = 0.0
    for entry in range(items.bounds[item], items.bounds[item + 1]):
        column, gap = items.columns[entry], items.values[entry]
        while at < end and points.columns[at] < column:
            square += points.values[at] ** 2
            at += 1
        if at < end and points.columns[at] == column:
            gap -= points.values[at]
            at += 1
        square += gap * gap
    for rest in range(at, end):
        square += points.values[rest] ** 2
    return -square / 2


@kernel
def sparse_benefits(items: Compressed, points: Compressed, out: np.ndarray) -> None:
    """``out[i, w]`` = −|x − w|²/2."""
    for item in range(out.shape[0]):
        for point in range(out.shape[1]):
            out[item, point] = _sparse_benefit(items, item, points, point)


class DenseDifferences(NamedTuple):
    """A `Similarity`."""

    items: np.ndarray  # float64[items, d]
    points: np.ndarray  # float64[d, points]
    scale: float
    gaussian: bool

    @kernel
    def forget(self) -> None:
        pass

    @kernel
    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        _write(self, items, slots, out)

    @kernel
    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        written_sums(self, items, states, weights, rule, out)

    @kernel
    def pair(self, one: int, other: int) -> float:
        """The Gaussian similarity of two items."""
        square = 0.0
        for feature in range(self.items.shape[1]):
            square += ((self.items[one, feature] - self.items[other, feature]) * self.scale) ** 2
        return float(np.exp(-square / 2))


@allocating
def _write(
    similarity: DenseDifferences, items: np.ndarray, slots: np.ndarray, out: np.ndarray
) -> None:
    benefits = np.empty(similarity.points.shape[1])
    for j, item in enumerate(items):
        _benefits(similarity.items[item], similarity.points, similarity.scale, benefits)
        row = out[slots[j]]
        for point in range(len(benefits)):
            row[point] = max(benefits[point], _LOWEST)
        finish_row(row, len(benefits), similarity.gaussian)


class SparseDifferences(NamedTuple):
    """A `Similarity`."""

    items: Compressed
    points: Compressed
    gaussian: bool

    @kernel
    def forget(self) -> None:
        pass

    @kernel
    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        count = len(self.points.terms)
        for j, item in enumerate(items):
            row = out[slots[j]]
            for point in range(count):
                row[point] = max(_sparse_benefit(self.items, item, self.points, point), _LOWEST)
            finish_row(row, count, self.gaussian)

    @kernel
    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        written_sums(self, items, states, weights, rule, out)

    @kernel
    def pair(self, one: int, other: int) -> float:
        """The Gaussian similarity of two items."""
        return float(np.exp(_sparse_benefit(self.items, one, self.items, other)))
