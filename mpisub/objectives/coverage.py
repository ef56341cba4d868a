"""f(S) = Σ_e w_e (1 − Π_{i∈S} (1 − p_ie)): the weight of the elements that S covers.

Elements are columns. In `Coverage` p is 1 wherever the data is not zero; in
`ProbabilisticCoverage` the data is p. A graph's node also covers itself.
"""

from abc import abstractmethod
from copy import copy
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mpisub.errors import InputError
from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.sets.coverage import CoverageOracle
from mpisub.kernels.sets.separable import CHANCE
from mpisub.kernels.simd.arrays import plain
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.columns import (
    entries_by_row,
    local_columns,
    nonzeros,
    separable_oracle,
    values_per_item,
)
from mpisub.objectives.support.protocols import CostModel, SparseBenefits
from mpisub.rows import Features, Rows, Shape

_FEW_ELEMENTS = 2**17
_WEIGHT_RANGE = 1e-20, 1e30  # of the largest weight, for the probabilistic kernel's float32


class _Cover(Objective):
    cost_model = CostModel("columns")
    reads_zeros = information_is_submodular = True
    graph = False
    weights: np.ndarray | None = None  # by column

    @abstractmethod
    def _chances(self, features: Features) -> Features:
        """p for these rows of the data."""

    def _covers(self, rows: Rows) -> Features:
        chances = self._chances(rows.features)
        if not self.graph:
            return chances
        ones = np.ones(len(rows), np.uint8)
        own = rows.positions.astype(chances.indices.dtype)
        bounds = np.arange(len(rows) + 1, dtype=own.dtype)
        return chances.maximum(csr_array((ones, own, bounds), chances.shape))

    def _shared_bytes(self, shape: Shape, picks: int) -> int:
        weights = self.options.element_weights
        named = 2 * 200 * len(weights) if hasattr(weights, "items") else 0
        return 80 * shape.values_in(picks) + named + (0 if weights is None else 56 * shape.d)

    def prepare(self, ground_set: GroundSet) -> None:
        self.graph = ground_set.kind == "graph"
        if self.options.element_weights is not None:
            self.weights = _weights_by_column(self.options.element_weights, ground_set)

    @abstractmethod
    def _left(self, weights: np.ndarray, rows: Rows) -> np.ndarray:
        """What an oracle leaves of the elements' weights once it has taken these rows."""

    def _weighing(self, weights: np.ndarray) -> Objective:
        other = copy(self)
        other.weights = weights
        return other

    def _all_weights(self, rows: Rows) -> np.ndarray | None:
        """None where there are too many elements to list."""
        d = rows.features.shape[1]
        return np.ones(d) if self.weights is None and d <= _FEW_ELEMENTS else self.weights

    def after(self, rows: Rows) -> Objective | None:
        weights = self._all_weights(rows)
        return None if weights is None else self._weighing(self._left(weights, rows))

    def information(self, query: Rows) -> Objective | None:
        """An element is worth as much of its weight as the query covers."""
        if (weights := self._all_weights(query)) is None:
            return None
        used, rows = entries_by_row(self._covers(query))
        covered, shares = np.zeros(len(used)), np.zeros(len(weights))
        for places, chances in rows:
            covered[places] += (1 - covered[places]) * chances
        shares[used] = covered
        return self._weighing(weights * shares)


class Coverage(_Cover, SparseBenefits):
    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        return Footprint(
            shared=self._shared_bytes(shape, picks),
            per_oracle=shape.d + 8 * picks,
            per_item=64 + (24 if shape.sparse else 40) * values_per_item(shape),
        )

    def _chances(self, features: Features) -> csr_array:
        matrix = nonzeros(features)
        return csr_array(
            (np.ones(matrix.nnz, np.uint8), matrix.indices, matrix.indptr), matrix.shape
        )

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        covers = self._covers(rows)
        elements, used, count = local_columns(covers)
        bounds = plain(covers.indptr, np.uint64)
        return CoverageOracle(
            bounds[:-1],
            bounds[1:],
            elements,
            np.empty(0) if self.weights is None else plain(self.weights[used], np.float64),
            unit=1.0,
            covered=np.zeros(count, np.uint8),
            picks=np.zeros(1 + picks, np.int64),
        )

    def _left(self, weights: np.ndarray, rows: Rows) -> np.ndarray:
        left = weights.copy()
        left[self._covers(rows).indices] = 0
        return left

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        covers = self._covers(chosen)
        elements, firsts = np.unique(covers.indices, return_index=True)
        weights = np.ones(len(elements)) if self.weights is None else self.weights[elements]
        picks = covers.indptr.searchsorted(firsts, "right") - 1
        return np.bincount(picks, weights, len(chosen)).astype(np.float64)

    def benefits(self, items: Rows) -> csr_array:
        covers = self._covers(items)
        values = np.ones(covers.nnz) if self.weights is None else self.weights[covers.indices]
        return csr_array((values, covers.indices, covers.indptr), covers.shape)


class ProbabilisticCoverage(_Cover):
    nonnegative = True

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        return Footprint(
            shared=self._shared_bytes(shape, picks),
            per_oracle=12 * shape.d + 8 * picks + 4096,
            per_item=96 + (32 if shape.sparse else 4) * values_per_item(shape),
        )

    def prepare(self, ground_set: GroundSet) -> None:
        super().prepare(ground_set)
        if self.weights is not None and not (
            _WEIGHT_RANGE[0] < self.weights.max() < _WEIGHT_RANGE[1]
        ):
            raise InputError(
                f"--element-weights of about {self.weights.max():.0e} are out of range for "
                "probabilistic-coverage; multiply them by a constant that brings them nearer to 1"
            )
        for block in ground_set.items.blocks():
            check_chances(
                block,
                ground_set,
                "probabilistic-coverage",
                "rescale the data, or use --objective coverage, where any value but 0 covers",
            )

    def _chances(self, features: Features) -> Features:
        return features

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        weights = 1.0 if self.weights is None else self.weights
        return separable_oracle(CHANCE, self._covers(rows), weights, picks)

    def _left(self, weights: np.ndarray, rows: Rows) -> np.ndarray:
        covers, left = self._covers(rows), weights.copy()
        oracle = separable_oracle(CHANCE, covers, weights, len(rows))
        for item in range(len(rows)):
            oracle.take(item)
        used = local_columns(covers)[1] if rows.sparse else slice(None)
        left[used] = oracle.factors[: len(left[used])]
        return left

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        used, rows = entries_by_row(self._covers(chosen))
        left = np.ones(len(used)) if self.weights is None else self.weights[used]
        gains = np.zeros(len(chosen))
        for pick, (places, chances) in enumerate(rows):
            gains[pick] = np.sum(left[places] * chances)
            left[places] *= 1 - chances
        return gains


def check_chances(block: Rows, ground_set: GroundSet, objective: str, way_out: str) -> None:
    """Refuse values outside [0, 1]."""
    values = block.features.data if block.sparse else block.features
    # Read as unsigned, bits keep the order of numbers from 0 up and put negative ones last.
    if values.itemsize <= 8:
        bits = f"u{values.itemsize}"
        if values.view(bits).max(initial=0) <= np.ones(1, values.dtype).view(bits)[0]:
            return
    entries = nonzeros(block.features).tocoo()
    wrong = np.flatnonzero((entries.data < 0) | (entries.data > 1))
    if not len(wrong):  # −0.0 gets this far
        return
    at = wrong[0]
    row, column = entries.row[at], ground_set.column_name(int(entries.col[at]))
    if ground_set.kind == "graph":
        place = f"the edge from {ground_set.column_name(int(block.positions[row]))} to {column}"
    else:
        place = f"row {block.numbers[row]}, column {column}"
    raise InputError(
        f"{objective} needs probabilities from 0 to 1, but {place} has {entries.data[at]:g}; "
        + way_out
    )


def _weights_by_column(given: Any, ground_set: GroundSet) -> np.ndarray:
    """From a mapping by name, in which other elements weigh 1, or from one weight per column."""
    d = ground_set.shape.d
    if hasattr(given, "items"):
        by_name = {str(name): weight for name, weight in given.items()}
        if not any(ground_set.column_name(column) in by_name for column in range(d)):
            raise InputError(
                "--element-weights names none of the data's elements; "
                f"call them as the data does, such as {ground_set.column_name(0)!r}"
            )
        given = [by_name.get(ground_set.column_name(column), 1.0) for column in range(d)]
    try:
        weights = np.array(given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"--element-weights must be numbers: {error}") from None
    if weights.shape != (d,):
        raise InputError(
            f"--element-weights has shape {weights.shape}, but the data has {d} elements; "
            "give one weight per column, or a mapping from names to weights"
        )
    wrong = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if len(wrong):
        raise InputError(
            f"--element-weights gives {ground_set.column_name(int(wrong[0]))!r} the weight "
            f"{weights[wrong[0]]:g}; weights must be finite and at least 0"
        )
    if not weights.any():
        raise InputError("--element-weights are all 0, so nothing has value; raise some of them")
    return weights
