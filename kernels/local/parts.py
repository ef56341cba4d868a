"""Several parts in one call: each gets its matrix of costs, and then greedy or a sweep."""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.lazy_greedy import lazy_greedy
from mpisub.kernels.greedy.queue import Queue
from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.local.cost_oracle import CostOracle, medoid
from mpisub.kernels.local.costs import COSINE, SQUARE, fill_costs, in_whole_panels, pitch_for
from mpisub.kernels.local.distances import centre_rows, fill_panels
from mpisub.kernels.local.fasterpam import MOST_ROWS, sweep
from mpisub.kernels.local.frame import find_frame
from mpisub.kernels.local.rounding import round_rows
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.simd.tile import PANEL

_HUGE = 1e250  # the largest finite bonus, so that sums of them stay finite

_floats, _pair = on_stack(np.float32, MOST_ROWS), on_stack(np.int64, 2)
_greedy = kernel(lazy_greedy)


class Parts(NamedTuple):
    """Part i has the rows ``bounds[i]:bounds[i + 1]`` of the other arrays."""

    bounds: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    bonuses: np.ndarray
    marked: np.ndarray  # bool
    to_marked: np.ndarray  # is lowered to what each row pays for any marked row of its part
    curve: int
    bandwidth: float
    rounded: bool  # to bytes, so that a cost may be off by a few percent


class Buffers(NamedTuple):
    """Room for the largest part, as `find_frame`, `round_rows` and `fill_costs` take it."""

    pilot: np.ndarray
    centre: np.ndarray
    items: np.ndarray
    bits: np.ndarray  # a view of the items
    sides: np.ndarray
    coordinates: np.ndarray  # these two view the sides
    words: np.ndarray
    rows: np.ndarray  # 0, 1, 2 and so on
    panels: np.ndarray  # flat
    matrix: np.ndarray  # flat
    weights: np.ndarray  # float32
    bonuses: np.ndarray


@inlined
def _fill(parts: Parts, points: np.ndarray, buffers: Buffers, costs: np.ndarray) -> float:
    """Return what a cost of 1 stands for."""
    count = len(points)
    scale, items = find_frame(points, buffers.pilot, buffers.centre), buffers.items[:count]
    centre_rows(points, buffers.centre, scale, items)
    square = 1 / scale / scale
    factor = square / parts.bandwidth / parts.bandwidth
    factor = square / 2 if parts.curve == COSINE else factor if factor < 1e30 else 1e30
    left, right, step = items, items, 0.0
    if parts.rounded:
        left, right = buffers.sides[0], buffers.sides[1]
        step = round_rows(items, buffers.bits, buffers.coordinates, buffers.words)
    while True:
        padded, depth = in_whole_panels(count), left.shape[1]
        fill_panels(right, buffers.rows[:count], buffers.panels)
        panels = buffers.panels[: padded * depth].reshape(padded // PANEL, depth, PANEL)
        if fill_costs(points, scale, items, left, panels, step, parts.curve, factor, costs):
            return square if parts.curve == SQUARE else 1.0
        left, right, step = items, items, 0.0


@kernel
def _prepare(
    parts: Parts, first: int, count: int, buffers: Buffers
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The costs, weights and bonuses of the part that starts at ``first``, and their unit."""
    costs = buffers.matrix[: count * pitch_for(count)].reshape(count, pitch_for(count))
    weights, bonuses = buffers.weights[: in_whole_panels(count)], buffers.bonuses
    heaviest = 0.0
    for row in range(count):
        weight = parts.weights[first + row]
        heaviest = weight if weight > heaviest else heaviest
    heaviest = heaviest or 1.0
    unit = _fill(parts, parts.points[first : first + count], buffers, costs) * heaviest
    for row in range(len(weights)):
        weights[row] = parts.weights[first + row] / heaviest if row < count else 0.0
    for row in range(count):
        bonus = parts.bonuses[first + row]
        if bonus and bonus < np.inf:
            bonus = bonus / unit if bonus / unit < _HUGE else _HUGE
        bonuses[row] = bonus
        if parts.marked[first + row]:
            for other in range(count):
                paid = np.float64(costs[row, other]) * weights[other] * unit
                old = parts.to_marked[first + other]
                parts.to_marked[first + other] = paid if paid < old else old
    return costs, weights, bonuses, unit


@inlined
def _start(oracle: CostOracle, eligible: np.ndarray) -> int:
    """Take the rows whose bonus is infinite, or else the medoid. Count those that are left."""
    costs, weights, bonuses, least, nearest, _ = oracle
    left = 0
    for row in range(len(least)):
        least[row] = np.inf if row < len(costs) else 0
        eligible[row] = row < len(costs) and bonuses[row] < np.inf
        left += eligible[row]
    if left == len(costs):
        eligible[medoid(costs, weights, bonuses)] = False
        left -= 1
    for row in range(len(costs)):
        if not eligible[row]:
            oracle.take(row)
            nearest[row] = row
    return left


@kernel
def rank_parts(
    parts: Parts,
    buffers: Buffers,
    queue: Queue,
    order: tuple[np.ndarray, np.ndarray],
    gains: np.ndarray,
    parents: np.ndarray,
    first_costs: np.ndarray,
) -> int:
    """Let greedy pick all rows of each part, and count the gains that it evaluates.

    ``order`` is room for `lazy_greedy`'s items and gains. For the last three arrays, see `Ranking`.
    """
    least, own_bounds, calls = _floats(), _pair(), 0
    for part in range(len(parts.bounds) - 1):
        first, end = parts.bounds[part], parts.bounds[part + 1]
        costs, weights, bonuses, unit = _prepare(parts, first, end - first, buffers)
        oracle = CostOracle(costs, weights, bonuses, least[: len(weights)], parents[first:end], 1)
        left = _start(oracle, queue.eligible)
        for row in range(end - first):
            first_costs[first + row] = np.float64(least[row]) * weights[row] * unit
            gains[first + row] = np.inf
        own_bounds[0], own_bounds[1] = 0, end - first
        calls += _greedy(oracle, None, queue, own_bounds, None, 0, order[0], order[1]) + end - first
        for pick in range(left):
            gains[first + order[0][0, pick]] = order[1][0, pick] * unit
        for row in range(first, end):
            parents[row] += first
    return calls


@kernel
def sweep_parts(
    parts: Parts,
    buffers: Buffers,
    medoids: np.ndarray,
    medoid_bounds: np.ndarray,
    every_row: bool,
    nearest: np.ndarray,
    paid: np.ndarray,
    falls: np.ndarray,
) -> None:
    """`sweep` each part i, whose own are ``medoids[medoid_bounds[i]:medoid_bounds[i + 1]]``."""
    for part in range(len(falls)):
        first, end = parts.bounds[part], parts.bounds[part + 1]
        costs, weights, bonuses, unit = _prepare(parts, first, end - first, buffers)
        own = medoids[medoid_bounds[part] : medoid_bounds[part + 1]]
        for at in range(len(own)):
            own[at] -= first
        fall = sweep(costs, weights, bonuses, own, every_row, nearest[first:end], paid[first:end])
        for at in range(len(own)):
            own[at] += first
        for row in range(first, end):
            nearest[row] += medoid_bounds[part]
            paid[row] *= unit
        falls[part] = fall * unit
