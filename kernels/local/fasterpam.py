"""FasterPAM's eager swaps (Schubert and Rousseeuw, 2021), on the matrix of `costs`.

A candidate matters only to the rows that are nearer to it than to their second medoid. Vector
comparisons find those, so a candidate takes little more than one reading of its costs.
"""

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import allocating, inlined
from mpisub.kernels.simd.horizontal import at_least
from mpisub.kernels.simd.lanes import LANES, load
from mpisub.kernels.simd.tile import PANEL

_TINY = np.float32(1e-37)
_LEAST_CHANGE = 1e-6  # of the sums that a change is the difference of


@inlined
def _reached(costs: np.ndarray, candidate: int, second: np.ndarray, out: np.ndarray) -> int:
    """List the rows whose cost to the candidate is under ``second``, and count them."""
    count, start = 0, candidate * costs.shape[1]
    for first in range(0, len(second), PANEL):
        lanes = 0
        for lane in range(0, PANEL, LANES):
            gaps = load(second, first + lane) - load(costs, start + first + lane)
            lanes |= at_least(gaps, _TINY) << lane
        while lanes:
            out[count] = first + lowest_bit(lanes)
            lanes &= lanes - 1
            count += 1
    return count


@inlined
def _offer(row: int, medoid: int, cost: float, which: np.ndarray, least: np.ndarray) -> None:
    """Enter a medoid that is nearer to the row than its second."""
    if cost < least[0, row]:
        which[1, row], least[1, row] = which[0, row], least[0, row]
        which[0, row], least[0, row] = medoid, cost
    else:
        which[1, row], least[1, row] = medoid, cost


@inlined
def _removal_losses(
    which: np.ndarray,
    least: np.ndarray,
    medoids: np.ndarray,
    bonuses: np.ndarray,
    losses: np.ndarray,
) -> int:
    """What the removal of each medoid would cost. Returns the cheapest to remove."""
    for medoid in range(len(losses)):
        losses[medoid] = bonuses[medoids[medoid]]
    for row in range(which.shape[1]):
        losses[which[0, row]] += np.float64(least[1, row]) - least[0, row]
    cheapest = 0
    for medoid in range(len(losses)):
        cheapest = medoid if losses[medoid] < losses[cheapest] else cheapest
    return cheapest


@allocating
def sweep(
    costs: np.ndarray, bonuses: np.ndarray, medoids: np.ndarray, above_all: float, symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Let each row in turn replace one of the ``medoids``, if that lowers the sum of the costs.

    ``costs[i, w]`` is what row w pays for medoid i, and ``above_all`` exceeds every cost, or
    else their sum at the start. A medoid's bonus is taken off the sum, so one whose bonus is
    infinite stays. Returns each row's nearest medoid, as an index into ``medoids``, and its cost.
    """
    count = len(costs)
    which = np.zeros((2, count), np.uint32)  # each row's nearest medoid and its second ...
    least = np.zeros((2, -(-count // PANEL) * PANEL), np.float32)  # ... and their costs
    second, reached = least[1], np.empty(count, np.uint32)
    losses, changes = np.empty(len(medoids)), np.zeros(len(medoids))
    is_medoid = np.zeros(count, np.bool_)
    for row in range(count):
        least[0, row] = least[1, row] = above_all
    for medoid in range(len(medoids)):
        is_medoid[medoids[medoid]] = True
        for j in range(_reached(costs, medoids[medoid], second, reached)):
            _offer(reached[j], medoid, costs[medoids[medoid], reached[j]], which, least)
    cheapest = _removal_losses(which, least, medoids, bonuses, losses)

    for candidate in range(count):
        if is_medoid[candidate]:
            continue
        affected, gain = _reached(costs, candidate, second, reached), bonuses[candidate]
        for j in range(affected):
            row = reached[j]
            cost, nearest = np.float64(costs[candidate, row]), np.float64(least[0, row])
            gain += max(nearest - cost, 0.0)
            changes[which[0, row]] += max(nearest, cost) - least[1, row]
        out, loss = cheapest, losses[cheapest]
        for j in range(affected):
            medoid = which[0, reached[j]]
            if losses[medoid] + changes[medoid] < loss:
                out, loss = medoid, losses[medoid] + changes[medoid]
            changes[medoid] = 0
        if loss >= gain * (1 - _LEAST_CHANGE):
            continue

        is_medoid[medoids[out]], is_medoid[candidate], medoids[out] = False, True, candidate
        for j in range(affected):
            _offer(reached[j], len(medoids), costs[candidate, reached[j]], which, least)
        for row in range(count):
            if which[0, row] == out or which[1, row] == out:
                least[0, row] = least[1, row] = above_all
                for medoid in range(len(medoids)):
                    other = medoids[medoid]  # along a row, the costs are quicker to read
                    paid = costs[row, other] if symmetric else costs[other, row]
                    if paid < least[1, row]:
                        _offer(row, medoid, paid, which, least)
            elif which[0, row] == len(medoids):
                which[0, row] = out
            elif which[1, row] == len(medoids):
                which[1, row] = out
        cheapest = _removal_losses(which, least, medoids, bonuses, losses)
    return which[0], least[0, :count]
