"""The bound for exemplar, facility location, coverage and influence.

For any multipliers λ, the most that T gives a point w is at most λ_w + Σ_{i∈T} (b_iw − λ_w)⁺.

Here f(T) = Σ_w max(0, max_{i∈T} b_iw) and λ ≥ 0, so summing over the points gives the plane

    c = Σ_w λ_w,   s_i = Σ_w (b_iw − λ_w)⁺.

The best λ gives the optimum of the linear relaxation. With initial rows, λ_w is at least their
benefit to w, and c counts only the excess. A point's weight multiplies its benefits.

The same bound limits exemplar's loss from below. Rows outside the evaluation sample then count with
a loss of 0, and a phantom at the origin lowers it further.
"""

import numpy as np

from mpisub.kernels.search.multipliers import balance, by_point
from mpisub.objectives.support.marginals import Marginals
from mpisub.rows import Rows
from mpisub.search.benefit_table import benefit_table
from mpisub.search.certify.base import Bound

REACH = 0.5  # of a multiplier in one step, as a share of the range of the point's useful benefits
DECAY = 0.88  # of that share, per step; it calms multipliers whose weights overflow the pool


class Lagrangian(Bound):
    """A pool does not show all that a lower multiplier would admit, so they move in small steps.

    A proximal term ties each to where it last stood, and makes the relaxation smooth.
    """

    def __init__(self, function: Marginals) -> None:
        self.table = benefit_table(function)

    def start_from(self, chosen: Rows) -> None:
        best, second = self.table.highest(chosen, 2)
        self.multipliers, self.share = (best + second) / 2, REACH
        self.low, self.high = self.table.floor(chosen), best.copy()  # the benefits that matter
        self.reach = REACH * (self.high - self.low)

    def set_pool(self, pool: Rows) -> None:
        base = self.table.base
        floor = np.maximum(self.multipliers - self.reach, base)
        offers = by_point(self.table.above(pool, floor), len(base))
        offered = np.flatnonzero(np.diff(offers.starts))
        self.high[offered] = np.maximum(self.high[offered], offers.values[offers.starts[offered]])
        self.reach = self.share * (self.high - self.low)
        self.share *= DECAY
        self.active = active = np.flatnonzero(self.high > base)
        self.offers = offers._replace(starts=offers.starts[np.append(active, len(base))])
        self.proximal = self.multipliers[active], self.reach[active], floor[active]
        self.balanced = np.empty(len(active))

    def relaxation(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = np.zeros(len(weights))
        moved = balance(self.offers, weights, *self.proximal, self.balanced, scores)
        return self.table.unit * (moved + scores @ weights), self.table.unit * scores

    def tangent(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        self.relaxation(weights)
        self.multipliers[self.active] = self.balanced
        del self.offers
        return self.table.rise(self.multipliers), self.multipliers.copy()

    def scores(self, multipliers: np.ndarray, rows: Rows) -> np.ndarray:
        return self.table.surplus(rows, multipliers)
