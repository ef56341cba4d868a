"""The bound for feature-based: each column's curve φ lies below its tangent at any total t > 0.

So f(T) = Σ_j φ(Σ_{i∈T} x_ij) lies below the plane

    c = Σ_j (φ(t_j) − t_j φ′(t_j)),   s_i = Σ_j φ′(t_j) x_ij.

That is loose for sparse rows, so it is mixed with the bound of `prefixes`.
"""

from typing import Any, cast

import numpy as np

from mpisub.objectives.support.marginals import Marginals
from mpisub.objectives.support.protocols import ConcaveOfTotals
from mpisub.rows import Rows
from mpisub.search.certify.base import Bound

LEAST_TOTAL = 1e-3  # as a share of the selection's mean total: √ is infinitely steep at 0


class Tangents(Bound):
    def __init__(self, function: Marginals) -> None:
        self.objective = cast(ConcaveOfTotals, function.objective)
        self.given = _totals(function.initial)

    def start_from(self, chosen: Rows) -> None:
        self.least = (LEAST_TOTAL * _totals(chosen).mean() or 1.0) * self.objective.steep_at_zero
        self.before = self.objective.curve(self.given)

    def set_pool(self, pool: Rows) -> None:
        self.features: Any = pool.features.astype(np.float64)

    def tangent(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        totals = np.maximum(self.given + self.features.T @ weights, self.least)
        curve = self.objective.curve(totals)
        slopes = self.objective.slopes(totals)
        constant = (curve - self.before - slopes * (totals - self.given)).sum()
        return float(constant + 1e-15 * curve.sum()), slopes

    def relaxation(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        constant, slopes = self.tangent(weights)
        scores = self.features @ slopes
        return constant + scores @ weights, scores

    def scores(self, multipliers: np.ndarray, rows: Rows) -> np.ndarray:
        return np.asarray(rows.features @ multipliers, np.float64)


def _totals(rows: Rows) -> np.ndarray:
    return np.asarray(rows.features.astype(np.float64).sum(axis=0))
