"""Similarities that the user computed: row i holds item i's similarity to each point."""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.similarity.point_sums import Weights, finish_row, written_sums

_LARGEST = 2.0**100  # sums of these stay finite in float32


class MatrixSimilarity(NamedTuple):
    """Dense rows, read where they lie."""

    matrix: np.ndarray  # float32 or float64
    scale: float
    own_columns: np.ndarray  # int64[items]: where each item stands as a point

    @kernel
    def forget(self) -> None:
        pass

    @kernel
    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        scale = self.scale
        for j, item in enumerate(items):
            similarities, row = self.matrix[item], out[slots[j]]
            for point in range(len(similarities)):
                value = similarities[point] * scale
                row[point] = value if value < _LARGEST else _LARGEST
            finish_row(row, len(similarities), False)

    @kernel
    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        written_sums(self, items, states, weights, rule, out)

    @kernel
    def pair(self, one: int, other: int) -> float:
        """The smaller of two items' similarities to each other."""
        there = self.matrix[one, self.own_columns[other]]
        return float(max(min(there, self.matrix[other, self.own_columns[one]]), 0)) * self.scale


@inlined
def _given(benefit: float, state: float, fills: bool) -> float:
    """What one point adds to a gain: see SATURATION and IMPROVEMENT in `point_sums`."""
    return min(max(benefit, 0.0), state) if fills else max(benefit - state, 0.0)


@inlined
def _after(benefit: float, state: float, fills: bool) -> float:
    """The point's state once the item is picked."""
    return state - min(max(benefit, 0.0), state) if fills else max(benefit, state)


class NeighbourOracle(NamedTuple):
    """`PointSumOracle` for sparse rows, in float64. A gain reads only its row."""

    bounds: np.ndarray  # int64[items + 1]
    columns: np.ndarray  # int64
    values: np.ndarray  # float64
    own_columns: np.ndarray
    start: np.ndarray  # float64[points]
    states: np.ndarray
    taken: np.ndarray  # int64: how many picks there are, and then the picks
    fills: bool
    unit: float
    batch: int = 1

    @kernel
    def restart(self) -> None:
        for item in self.taken[1 : 1 + self.taken[0]]:
            for point in self.columns[self.bounds[item] : self.bounds[item + 1]]:
                self.states[point] = self.start[point]
        self.taken[0] = 0

    @kernel
    def gains(self, items: np.ndarray, out: np.ndarray) -> None:
        for j, item in enumerate(items):
            gain = 0.0
            for at in range(self.bounds[item], self.bounds[item + 1]):
                gain += _given(self.values[at], self.states[self.columns[at]], self.fills)
            out[j] = gain * self.unit

    @kernel
    def take(self, item: int) -> None:
        for at in range(self.bounds[item], self.bounds[item + 1]):
            point = self.columns[at]
            self.states[point] = _after(self.values[at], self.states[point], self.fills)
        self.taken[0] += 1
        self.taken[self.taken[0]] = item

    @kernel
    def pair(self, one: int, other: int) -> float:
        """The smaller of two items' similarities to each other."""
        there = _entry(self, one, self.own_columns[other])
        return min(there, _entry(self, other, self.own_columns[one])) if there else 0.0


@kernel
def _entry(oracle: NeighbourOracle, item: int, column: int) -> float:
    start, end = oracle.bounds[item], oracle.bounds[item + 1]
    at = start + np.searchsorted(oracle.columns[start:end], column)
    return max(oracle.values[at], 0.0) if at < end and oracle.columns[at] == column else 0.0
