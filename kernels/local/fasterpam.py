"""Swaps of a medoid for another row, after FasterPAM (Schubert and Rousseeuw, 2021).

Each row's costs to its nearest medoid and to its second show what a swap would change, for all
medoids at once. One pass over the matrix finds that for every candidate. Those that promise to
lower the sum are then tried eagerly, the best first. After the first swaps, most no longer do.

``costs``, ``weights`` and ``bonuses`` are as in `cost_oracle`. A medoid's bonus is taken off the
sum, so one whose bonus is infinite stays.
"""

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.horizontal import at_least
from mpisub.kernels.simd.lanes import LANES, fma, load, minimum, prefetch, splat, store, total
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.simd.tile import PANEL

MOST_ROWS = 1280

_LEAST_CHANGE = 1e-6  # of the sums that a change is the difference of
_ROUNDING = 1e-5  # the most by which a sum in float32 errs, as a share of it
_NO_MEDOID = np.float32(1e38)  # the cost without one

_floats, _doubles = on_stack(np.float32, MOST_ROWS), on_stack(np.float64, MOST_ROWS)
_indices = on_stack(np.int32, MOST_ROWS)

_Served = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Each row's nearest medoid and its second, as indices into the medoids, and their costs."""


@inlined
def _offer(served: _Served, row: int, medoid: np.int32, cost: float) -> None:
    """Let the row note a medoid. With no branch, a loop over the rows is vectorized."""
    nearest, second, costs, second_costs = served
    first, least, next_least = nearest[row], costs[row], second_costs[row]
    runner_up = medoid if cost < next_least else second[row]
    second[row] = first if cost < least else runner_up
    nearest[row] = medoid if cost < least else first
    higher = least if cost < least else cost
    second_costs[row] = higher if higher < next_least else next_least
    costs[row] = cost if cost < least else least


@inlined
def _best_changes(
    costs: np.ndarray,
    weights: np.ndarray,
    bonuses: np.ndarray,
    medoids: np.ndarray,
    served: _Served,
    changes: np.ndarray,
) -> None:
    """What each row's best swap adds to the sum. A row of the matrix serves as its column.

    Let row o have the cost c to a candidate, and c₁ and c₂ to its nearest medoid and its second.
    Weights and bonuses aside, swapping the candidate for medoid m adds loss(m) - gain, where

        gain = Σ over all o of c₁ - min(c, c₁)
        loss(m) = Σ over m's rows of min(c, c₂) - min(c, c₁)
    """
    count, pitch = costs.shape
    nearest, _, least, next_least = served
    gains, losses, first_row, next_row = _floats(), _floats(), _indices(), _indices()
    for row in range(len(weights)):
        gains[row] = losses[row] = 0
        changes[row] = np.inf
        first_row[row] = -1
    for row in range(count):  # a linked list of each medoid's rows
        next_row[row] = first_row[nearest[row]]
        first_row[nearest[row]] = row
    for medoid in range(len(medoids)):
        row = first_row[medoid]
        while row >= 0:
            old, second, weight = splat(least[row]), splat(next_least[row]), splat(weights[row])
            ahead = next_row[row] if next_row[row] >= 0 else first_row[(medoid + 1) % len(medoids)]
            for at in range(0, len(weights), LANES):
                prefetch(costs, ahead * pitch + at)  # the processor cannot guess the next row
                without = minimum(load(costs, row * pitch + at), second)
                beside = minimum(without, old)
                store(gains, at, fma(old - beside, weight, load(gains, at)))
                store(losses, at, fma(without - beside, weight, load(losses, at)))
            row = next_row[row]
        bonus = bonuses[medoids[medoid]]
        for at in range(len(weights)):
            loss = losses[at] + bonus
            changes[at] = loss if loss < changes[at] else changes[at]
            losses[at] = 0
    for row in range(count):
        changes[row] -= gains[row] + bonuses[row]


@inlined
def _removal_losses(
    weights: np.ndarray,
    bonuses: np.ndarray,
    medoids: np.ndarray,
    served: _Served,
    losses: np.ndarray,
) -> float:
    """Set each medoid's to just under what the sum rises by without it. Return the lowest."""
    nearest, _, least, next_least = served
    for medoid in range(len(medoids)):
        losses[medoid] = bonuses[medoids[medoid]]
    for row in range(len(weights)):
        loss = (np.float64(next_least[row]) - least[row]) * weights[row]
        losses[np.uint32(nearest[row])] += loss * (1 - _ROUNDING)
    lowest = np.inf
    for medoid in range(len(medoids)):
        lowest = losses[medoid] if losses[medoid] < lowest else lowest
    return lowest


@inlined
def _change_at_least(
    line: np.ndarray, weights: np.ndarray, served: _Served, removal: np.ndarray, lowest: float
) -> float:
    """A bound on what a candidate's best swap adds to the sum, given its ``line`` of the matrix.

    As in FasterPAM, only the few rows that are nearer to it than to their second correct the
    ``removal`` losses. Those differences may cancel, so `_to_replace` has the last word.
    """
    nearest, _, least, next_least = served
    losses, gain = _doubles(), 0.0
    for medoid in range(len(removal)):
        losses[medoid] = removal[medoid]
    for first in range(0, len(weights), PANEL):
        farther = 0
        for lane in range(0, PANEL, LANES):
            gaps = load(line, first + lane) - load(next_least, first + lane)
            farther |= at_least(gaps, np.float32(0)) << lane
        nearer = ~farther
        while nearer:
            row = np.uint64(first + lowest_bit(nearer))
            nearer &= nearer - 1
            cost, old, own = np.float64(line[row]), least[row], np.uint32(nearest[row])
            higher = cost if cost > old else old
            gain += (higher - cost) * weights[row]
            losses[own] -= (next_least[row] - higher) * weights[row]
            lowest = losses[own] if losses[own] < lowest else lowest
    return float(lowest - gain * (1 + _ROUNDING))


@inlined
def _to_replace(
    costs: np.ndarray,
    weights: np.ndarray,
    bonuses: np.ndarray,
    medoids: np.ndarray,
    served: _Served,
    candidate: int,
) -> tuple[int, float]:
    """The medoid whose swap for the candidate lowers the sum most, or -1, and by how much."""
    nearest, _, least, next_least = served
    gains, own_losses, losses = splat(0.0), _floats(), _doubles()
    for at in range(0, len(weights), LANES):
        without = minimum(load(costs, candidate * costs.shape[1] + at), load(next_least, at))
        beside = minimum(without, load(least, at))
        gains = fma(load(least, at) - beside, load(weights, at), gains)
        store(own_losses, at, (without - beside) * load(weights, at))
    for medoid in range(len(medoids)):
        losses[medoid] = bonuses[medoids[medoid]]
    for row in range(len(costs)):
        losses[np.uint32(nearest[row])] += own_losses[row]
    gain = total(gains) + bonuses[candidate]
    best, lowest = -1, gain * (1 - _LEAST_CHANGE)
    for medoid in range(len(medoids)):
        if losses[medoid] < lowest:
            best, lowest = medoid, losses[medoid]
    return best, gain - lowest


@inlined
def _serve_after_swap(costs: np.ndarray, medoids: np.ndarray, served: _Served, new: int) -> None:
    """The rows whose nearest or second has gone look at all medoids again."""
    nearest, second, least, next_least = served
    lost, count, line = _indices(), 0, costs[medoids[new]]
    for row in range(len(costs)):
        lost[count] = row
        count += (nearest[row] == new) | (second[row] == new)
    for row in range(len(costs)):
        _offer(served, row, np.int32(new), line[row])
    for at in range(count):
        row = lost[at]
        least[row] = next_least[row] = _NO_MEDOID
        for medoid in range(len(medoids)):
            cost = costs[np.uint64(row), np.uint64(medoids[medoid])]
            if cost < next_least[row]:
                _offer(served, row, np.int32(medoid), cost)


@inlined
def _serve(costs: np.ndarray, weights: np.ndarray, medoids: np.ndarray, served: _Served) -> None:
    nearest, second, least, next_least = served
    for row in range(len(weights)):
        nearest[row] = second[row] = 0
        least[row] = next_least[row] = _NO_MEDOID if row < len(costs) else 0
    for medoid in range(len(medoids)):
        line = costs[medoids[medoid]]
        for row in range(len(costs)):
            _offer(served, row, np.int32(medoid), line[row])


@inlined
def _rank_candidates(changes: np.ndarray, count: int, candidates: np.ndarray) -> int:
    """List the rows whose change is negative, the lowest first, and count them."""
    rows, values, taken, listed = _indices(), _doubles(), _indices(), 0
    for row in range(count):
        rows[listed], values[listed], taken[row] = row, changes[row], 0
        listed += changes[row] < 0
    for one in range(listed):
        lower = 0
        for other in range(listed):  # this is vectorized, and so beats a sort
            lower += values[other] < values[one]
        candidates[lower + taken[lower]] = rows[one]
        taken[lower] += 1
    return listed


@kernel
def sweep(
    costs: np.ndarray,
    weights: np.ndarray,
    bonuses: np.ndarray,
    medoids: np.ndarray,
    every_row: bool,
    nearest: np.ndarray,
    paid: np.ndarray,
) -> float:
    """Improve ``medoids``, and return the fall in the sum.

    With ``every_row``, all are tried in their order, as in FasterPAM itself. Each row gets its
    ``nearest``, as an index into the medoids, and what it has ``paid`` for that.
    """
    count, first, least = len(costs), _indices(), _floats()
    served = first, _indices(), least, _floats()
    _serve(costs, weights, medoids, served)

    changes, candidates = _doubles(), _indices()
    _best_changes(costs, weights, bonuses, medoids, served, changes)
    if every_row:
        for row in range(count):
            changes[row] = -1
    for medoid in range(len(medoids)):
        changes[medoids[medoid]] = 0
    listed = _rank_candidates(changes, count, candidates)

    fall = 0.0
    removal = _doubles()[: len(medoids)]
    lowest = _removal_losses(weights, bonuses, medoids, served, removal)
    for at in range(listed):
        row = candidates[at]
        if _change_at_least(costs[row], weights, served, removal, lowest) >= bonuses[row]:
            continue
        replaced, saved = _to_replace(costs, weights, bonuses, medoids, served, row)
        if replaced >= 0:
            medoids[replaced] = row
            fall += saved
            _serve_after_swap(costs, medoids, served, replaced)
            lowest = _removal_losses(weights, bonuses, medoids, served, removal)
    for row in range(count):
        nearest[row] = first[row]
        paid[row] = np.float64(least[row]) * weights[row]
    return fall
