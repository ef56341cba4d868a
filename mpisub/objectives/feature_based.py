"""f(S) = Σ_j φ(Σ_{i∈S} x_ij), where φ(t) is √t or log(1 + t)."""

import numpy as np

from mpisub.errors import InputError
from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.sets.separable import LOG, SQRT, TINY
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.columns import entries_by_row, separable_oracle, values_per_item
from mpisub.objectives.support.protocols import ConcaveOfTotals, CostModel
from mpisub.rows import Rows, Shape

_SAFE_RANGE = 1e-20, 1e25  # of the largest value, for sums and ratios in float32


class FeatureBased(Objective, ConcaveOfTotals):
    cost_model = CostModel("columns", steady=True)
    nonnegative = information_is_submodular = True

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        return Footprint(
            shared=80 * shape.values_in(picks),
            per_oracle=12 * shape.d + 8 * picks + 4096,
            per_item=16 + (8 if shape.sparse else 4) * values_per_item(shape),
        )

    def prepare(self, ground_set: GroundSet) -> None:
        if ground_set.shape.dtype not in ("float32", "float64"):
            return
        features = ground_set.draw(min(256, ground_set.shape.rows_in(2**20))).features
        largest = float((features.data if ground_set.shape.sparse else features).max(initial=0))
        if largest and not _SAFE_RANGE[0] < largest < _SAFE_RANGE[1]:
            raise InputError(
                f"feature-based works in float32, and values of about {largest:.0e} are out of "
                "its range; multiply the data by a constant that brings them nearer to 1"
            )

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        curve, factor = (SQRT, TINY) if self.options.concave == "sqrt" else (LOG, 1.0)
        return separable_oracle(curve, rows.features, factor, picks)

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        used, rows = entries_by_row(chosen.features)
        totals, gains = np.zeros(len(used)), np.zeros(len(chosen))
        for pick, (places, values) in enumerate(rows):
            before = totals[places]
            if self.options.concave == "sqrt":
                gains[pick] = np.sum(values / (np.sqrt(before + values) + np.sqrt(before)))
            else:
                gains[pick] = np.sum(np.log1p(values / (1 + before)))
            totals[places] += values
        return gains

    @property
    def steep_at_zero(self) -> bool:
        return self.options.concave == "sqrt"

    def curve(self, totals: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(totals) if self.steep_at_zero else np.log1p(totals))

    def slopes(self, totals: np.ndarray) -> np.ndarray:
        return np.asarray(0.5 / np.sqrt(totals) if self.steep_at_zero else 1 / (1 + totals))
