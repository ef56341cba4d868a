"""Greedy for exemplars in many classes, each of which fits in one panel.

Two rows that serve only each other have the same gain, and rounding decides between them. So the
float32 steps here are those of `DenseSample` and its oracle, bit for bit: the same centre, scale,
order of points and sums. A class for which that sample might take another way is left undone.
"""

import math
from typing import Any

import numpy as np

from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.simd.lanes import four, total
from mpisub.kernels.simd.tile import PANEL, tile, tile_values
from mpisub.kernels.similarity.panels import chain
from mpisub.kernels.similarity.point_sums import ABSENT, IMPROVEMENT, MAXIMUM, panel_sum


@inlined
def _sort(values: np.ndarray) -> None:
    for at in range(1, len(values)):
        value = values[at]
        while at and values[at - 1] > value:
            values[at] = values[at - 1]
            at -= 1
        values[at] = value


@kernel
def _median(values: np.ndarray) -> float:
    _sort(values)
    return float(values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


@kernel
def _square(points: np.ndarray, one: int, other: int) -> float:
    square = 0.0
    for at in range(points.shape[1]):
        square += (points[one, at] - points[other, at]) ** 2
    return square


@kernel
def _centre_and_scale(
    points: np.ndarray, items: np.ndarray, centre: np.ndarray, spare: np.ndarray
) -> float:
    """Fill the items, and return what a benefit of 1 between them is worth."""
    n, d = points.shape
    peak = 0.0
    for at in range(d):
        for row in range(n):
            spare[row] = points[row, at]
        _sort(spare[:n])
        centre[at] = spare[n // 2]
        peak = max(peak, spare[n - 1] - centre[at], centre[at] - spare[0])
    scale = math.ldexp(1.0, max(-500, min(20 - math.frexp(peak)[1], 500)))
    for row in range(n):
        square = 0.0
        for at in range(d):
            value = (points[row, at] - centre[at]) * scale
            items[row, at] = value
            square += value * value
        items[row, d] = square / -2
    return 1 / (scale * scale)


@kernel
def _compare(items: np.ndarray, order: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    """Each item's benefits to the items in this order."""
    values: Any = tile_values()
    for slot in range(PANEL):
        for at in range(items.shape[1]):
            panels[0, at, slot] = items[order[slot], at] if slot < len(order) else 0
        if slot >= len(order):
            panels[0, items.shape[1] - 1, slot] = ABSENT
    for row in range(len(order)):
        tile(items, (np.int64(row),), panels, 0, None, values)
        for slot in range(PANEL):
            out[row, slot] = values[slot]


@kernel
def _order_points(
    items: np.ndarray, order: np.ndarray, cells: np.ndarray, panels: np.ndarray, near: np.ndarray
) -> None:
    """The points in the order of their nearest pivots. Every point is a pivot."""
    for row in range(len(order)):
        order[row] = row
    _compare(items, order, panels, near)
    chain(near, order)
    for row in range(len(order)):
        cell = 0
        for other in range(len(order)):
            cell = other if near[row, order[other]] > near[row, order[cell]] else cell
        cells[row] = cell * PANEL + row
    _sort(cells)
    for slot in range(len(order)):
        order[slot] = cells[slot] % PANEL


@kernel
def _first_rule(
    points: np.ndarray, items: np.ndarray, floors: np.ndarray, worth: float, spare: np.ndarray
) -> int:
    """The rule of the first pick, as in `Comparison.states`.

    It is -1 if the sample is near to needing differences, or if its sizes are extreme.
    """
    n, d = points.shape
    mean = 0.0
    for row in range(n):
        spare[row] = -2.0 * items[row, d] * worth
        mean += spare[row] / n
    usual = _median(spare[:n]) / 2
    for row in range(0, n, 4):
        nearest = np.inf
        for other in range(n):
            square = _square(points, row, other)
            nearest = square if 0 < square < nearest else nearest
        spare[row // 4] = nearest
    gap = _median(spare[: (n + 3) // 4])  # the usual squared distance between near points
    if not 1e-100 < mean < min(1e100, 99 * gap):
        return -1
    far = 0
    for floor in floors:
        if floor < -1e6 * usual:
            return -1
        far += floor < -16 * usual
    return MAXIMUM if 2 * far > n else IMPROVEMENT


@kernel
def _greedy(benefits: np.ndarray, states: np.ndarray, rule: int, picks: np.ndarray) -> bool:
    """False if a lazy queue could hold a bound that rounding has put under its gain."""
    taken = 0
    for turn in range(len(picks)):
        best = -np.inf
        for row in range(len(benefits)):
            gain = total(panel_sum(four(benefits, row * PANEL), states, None, 0, rule))
            if gain > best and not taken >> row & 1:
                best, picks[turn] = gain, row
        taken |= 1 << picks[turn]
        for slot in range(len(benefits)):
            if rule == MAXIMUM and benefits[picks[turn], slot] <= states[slot]:
                return False
            states[slot] = max(states[slot], benefits[picks[turn], slot])
        rule = IMPROVEMENT
    return True


@kernel
def _score(
    points: np.ndarray, floors: np.ndarray, picks: np.ndarray, gains: np.ndarray
) -> tuple[float, float]:
    """In float64: the gains, the loss, and the share of the points that prefer the origin."""
    n, loss, nearer = len(points), 0.0, 0
    for turn in range(len(picks)):
        gains[turn] = 0.0
    for row in range(n):
        least, phantom = np.inf, -2 * floors[row]
        for turn in range(len(picks)):
            square = _square(points, row, picks[turn])
            gains[turn] += max(0.0, min(least, phantom) - square) / n
            least = min(least, square)
        loss += least
        nearer += phantom < least
    return loss / n, nearer / n


@allocating
def exemplars_by_class(
    points: np.ndarray,
    floors: np.ndarray,
    bounds: np.ndarray,
    pick_bounds: np.ndarray,
    drawn: np.ndarray,
    aligned_room: tuple[np.ndarray, np.ndarray, np.ndarray],
    picks: np.ndarray,
    gains: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Class c has the float64 ``points[bounds[c]:bounds[c + 1]]``, whose floors are -|w|²/2.

    ``pick_bounds`` cuts ``picks``, ``gains`` and the random rows ``drawn`` likewise. A line of
    ``figures`` gets the loss, the share nearer to the origin and the random rows' loss, if the
    class is done.
    """
    panels, benefits, states = aligned_room
    d = points.shape[1]
    items, centre, spare = np.empty((PANEL, d + 1), np.float32), np.empty(d), np.empty(PANEL)
    orders, cells = np.empty(PANEL, np.int64), np.empty(PANEL, np.int64)
    for each in range(len(figures)):
        own, own_floors = points[bounds[each] : bounds[each + 1]], floors[bounds[each] :]
        n, first, end = len(own), pick_bounds[each], pick_bounds[each + 1]
        order = orders[:n]
        worth = _centre_and_scale(own, items, centre, spare)
        single = n == 1 and own_floors[0] > -1e100
        rule = IMPROVEMENT if single else _first_rule(own, items, own_floors[:n], worth, spare)
        if rule < 0:
            continue
        _order_points(items, order, cells[:n], panels, benefits)
        _compare(items, order, panels, benefits)
        for slot in range(PANEL):
            states[slot] = own_floors[order[slot]] / worth if slot < n else 0
        if _greedy(benefits[:n], states, rule, picks[first:end]):
            loss, nearer = _score(own, own_floors, picks[first:end], gains[first:end])
            random_loss, _ = _score(own, own_floors, drawn[first:end], spare)
            figures[each, 0], figures[each, 1], figures[each, 2] = loss, nearer, random_loss
