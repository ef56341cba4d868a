"""What greedy sees of a part's matrix of `costs`. A row pays its weight times its cost.

``weights`` is float32 in whole panels, with zeros after the last row.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.lanes import LANES, fma, load, minimum, splat, total


@kernel
def medoid(costs: np.ndarray, weights: np.ndarray, bonuses: np.ndarray) -> int:
    """The first row i with the least Σ_j weights[j] · costs[i, j] - bonuses[i]."""
    best, least = 0, np.inf
    for row in range(len(costs)):
        sums = splat(0.0)
        for at in range(0, len(weights), LANES):
            sums = fma(load(costs, row * costs.shape[1] + at), load(weights, at), sums)
        paid = total(sums) - bonuses[row]
        if paid < least:
            best, least = row, paid
    return best


class CostOracle(NamedTuple):
    """Row i gains Σ_j weights[j] · max(least[j] - costs[i, j], 0) + bonuses[i]."""

    costs: np.ndarray
    weights: np.ndarray
    bonuses: np.ndarray
    least: np.ndarray  # float32, in whole panels: each row's cost so far
    nearest: np.ndarray  # int32: the pick that it pays for. That of a pick stays as it was before
    batch: int = 1

    @kernel
    def restart(self) -> None:
        """An oracle serves one run, from the costs that it is made with."""

    @kernel
    def gains(self, items: np.ndarray, out: np.ndarray) -> None:
        costs, weights, least = self.costs, self.weights, self.least
        for j in range(len(items)):
            start = items[j] * costs.shape[1]
            even = odd = splat(0.0)  # two sums take turns, which hides the latency of each
            for at in range(0, len(least), LANES):
                old = load(least, at)
                saved = old - minimum(load(costs, start + at), old)
                even, odd = odd, fma(saved, load(weights, at), even)
            out[j] = total(even + odd) + self.bonuses[items[j]]

    @kernel
    def take(self, item: int) -> None:
        line, least, nearest = self.costs[item], self.least, self.nearest
        least[item] = 0
        for row in range(len(nearest)):
            nearest[row] = np.int32(item) if line[row] < least[row] else nearest[row]
            least[row] = line[row] if line[row] < least[row] else least[row]
