"""Herding (Chen, Welling and Smola, 2010) and swaps, on a part's matrix of distances.

A row's *gain* is its summed distance to the picks, less its summed distance to the target. A pick
lowers the energy distance in proportion to its gain. The float32 vectors have whole panels, and
``barred`` is minus infinity where a row cannot be picked, and else 0.
"""

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.horizontal import at_least, highest
from mpisub.kernels.simd.lanes import LANES, load, maximum, splat, store

_LEAST_CHANGE = 1e-4  # as a share of the distance that a swap moves a pick; less is rounding


@kernel
def weighted_sum(matrix: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add the rows of the matrix, as far as ``out`` is long, in their order and in float64."""
    for row in range(len(matrix)):
        weight, values = weights[row], matrix[row]
        if weight != 0:
            for column in range(len(out)):
                out[column] += weight * values[column]


@inlined
def _first_reaching(values: np.ndarray, least: float) -> int:
    for at in range(0, len(values), LANES):
        lanes = at_least(load(values, at), np.float32(least))
        if lanes:
            return at + lowest_bit(lanes)
    return 0


@kernel
def herd(
    distances: np.ndarray,
    step: np.ndarray,
    gains: np.ndarray,
    barred: np.ndarray,
    work: np.ndarray,
    picks: np.ndarray,
) -> None:
    """Fill ``picks``. Before each, the target grows by one pick's mass, which costs ``step``.

    So each turn is: gains -= step; pick = argmax(gains + barred); gains += distances[pick].
    """
    for slot in range(len(picks)):
        best = splat(-np.inf)
        for at in range(0, len(gains), LANES):
            own = load(gains, at) - load(step, at)
            store(gains, at, own)
            store(work, at, own + load(barred, at))
            best = maximum(best, load(work, at))
        pick = _first_reaching(work, highest(best))
        picks[slot], barred[pick] = pick, -np.inf
        for at in range(0, len(gains), LANES):
            store(gains, at, load(gains, at) + load(distances, pick * distances.shape[1] + at))


@kernel
def swap(
    distances: np.ndarray,
    gains: np.ndarray,
    barred: np.ndarray,
    work: np.ndarray,
    picks: np.ndarray,
) -> int:
    """Let each pick in turn give way to the row that gains most without it. Count the swaps."""
    swaps, pitch = 0, distances.shape[1]
    for slot in range(len(picks)):
        old, best = picks[slot], splat(-np.inf)
        for at in range(0, len(gains), LANES):
            own = load(gains, at) - load(distances, old * pitch + at) + load(barred, at)
            store(work, at, own)
            best = maximum(best, own)
        if not highest(best) > gains[old]:
            continue
        new = _first_reaching(work, highest(best))
        if work[new] - gains[old] <= _LEAST_CHANGE * distances[old, new]:
            continue
        picks[slot] = new
        barred[old], barred[new] = 0, -np.inf
        swaps += 1
        for at in range(0, len(gains), LANES):
            change = load(distances, new * pitch + at) - load(distances, old * pitch + at)
            store(gains, at, load(gains, at) + change)
    return swaps
