"""The logdet oracle for dense rows, in float32, with an item to each vector lane.

With L the Cholesky factor of K_SS + σ²I and c = L⁻¹ K_Sx, item x has the variance v = 1 − ‖c‖² and
the gain ½ log(1 + v/σ²). A *block* has a column for each of 64 items, and rows for v, the d
coordinates and then c. `gains` builds blocks anew in the cache, and so keeps nothing per item.
`take_best` keeps a machine's blocks, and catches one up only when its old variances could win.
"""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.logdet.covariances import Covariance
from mpisub.kernels.simd.elementary import exp2, log
from mpisub.kernels.simd.horizontal import at_least, gather, highest
from mpisub.kernels.simd.lanes import LANES, fma, four, load, maximum, minimum, splat, sqrt, store
from mpisub.kernels.simd.stack import on_stack, one_index
from mpisub.kernels.target import supports

WIDTH = 4 * LANES  # four independent sums hide the latency of a multiply-add

_AT_ONCE = 2 if supports("avx512f") else 1  # picks, whose sums must fit in the registers
_LOG2_E = 1.4426950408889634
_FLUSH = 2.0**-20  # added and taken away, it zeroes what would breed slow subnormal numbers
_GONE = -2.0  # the variance of a column that is empty, picked or not eligible
_COUNT, _FIRST, _BLOCKS = range(3)  # picks so far; the first item and the blocks of the candidates
_block_of_items = on_stack(np.int64, WIDTH)


class Float32Oracle(NamedTuple):
    points: np.ndarray  # float32[items, d]
    covariance: Covariance  # not the linear one
    state: np.ndarray  # int64[3]
    picked: np.ndarray  # float32[picks * d]: the picks' points
    factor: np.ndarray  # float32: L row after row, negated, but with 1/L on the diagonal
    stride: int  # the floats in a block
    blocks: np.ndarray  # float32[blocks * stride]
    tops: np.ndarray  # float32[blocks]: the highest variance in each
    known: np.ndarray  # int64[blocks]: the picks that each has caught up with
    finds_best: bool
    batch: int = WIDTH

    @kernel
    def restart(self) -> None:
        self.state[_COUNT] = 0

    @kernel
    def gains(self, items: np.ndarray, out: np.ndarray) -> None:
        _gains(self, items, out)

    @kernel
    def take(self, item: int) -> None:
        _take(self, item)

    @kernel
    def set_candidates(self, first: int, end: int, eligible: np.ndarray) -> int:
        count, items = (end - first + WIDTH - 1) // WIDTH, _block_of_items()
        self.state[_FIRST], self.state[_BLOCKS] = first, count
        for number in range(count):
            block, start = self.blocks[number * self.stride :], first + number * WIDTH
            for column in range(WIDTH):
                items[column] = min(start + column, end - 1)
            _fill(self, items, block)
            for column in range(end - start, WIDTH):
                block[column] = _GONE
            self.tops[number], self.known[number] = 1.0, 0
        for number in range(count, count + LANES):
            self.tops[number] = -np.inf
        left = end - first
        for place in range(left if len(eligible) else 0):
            if not eligible[first + place]:
                self.blocks[place // WIDTH * self.stride + place % WIDTH] = _GONE
                left -= 1
        return left

    @kernel
    def take_best(self) -> tuple[int, float, int]:
        leader, best, visits = _best_block(self)
        block, column = self.blocks[leader * self.stride :], 0
        while block[column] < (best if best > 0 else _GONE / 2):
            column += 1
        _extend(self, block[column:])
        block[column] = _GONE
        return self.state[_FIRST] + leader * WIDTH + column, _gain(self, best), visits * WIDTH


def float32_oracle(
    points: np.ndarray, covariance: Covariance, picks: int, caching: bool
) -> Float32Oracle:
    points = points.view()
    points.flags.writeable = False  # so that a caller's read-only array needs no other signature
    n, d = points.shape
    stride = (1 + d + max(picks, LANES - 1)) * WIDTH  # `_fill` writes whole squares of lanes
    blocks = -(-n // WIDTH) * caching
    room = np.empty(blocks * stride + LANES, np.float32)
    return Float32Oracle(
        points,
        covariance,
        state=np.zeros(3, np.int64),
        picked=np.empty(picks * d, np.float32),
        factor=np.empty(picks * (picks + 1) // 2, np.float32),
        stride=stride,
        blocks=room[-room.ctypes.data // 4 % LANES :],  # on a cache line
        tops=np.empty(blocks + LANES, np.float32),
        known=np.empty(blocks, np.int64),
        finds_best=bool(caching),
    )


@kernel
def narrow(rows: np.ndarray, centre: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Set float32 ``out`` to (rows − centre) · scale, kept finite."""
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            out[row, column] = min(max((rows[row, column] - centre[column]) * scale, -1e37), 1e37)


@allocating
def _gains(oracle: Any, items: np.ndarray, out: np.ndarray) -> None:
    block = _new_block(oracle)
    for at in range(0, len(items), WIDTH):
        _solve(oracle, items[at:], block)
        part = out[at:]
        for column in range(min(WIDTH, len(items) - at)):
            part[column] = _gain(oracle, block[column])


@allocating
def _take(oracle: Any, item: int) -> None:
    items, block = one_index(), _new_block(oracle)
    items[0] = item
    _solve(oracle, items, block)
    _extend(oracle, block)


@allocating
def _new_block(oracle: Any) -> np.ndarray:
    room = np.empty(oracle.stride + LANES, np.float32)
    return room[-np.int64(room.ctypes.data) // 4 % LANES :]


@inlined
def _gain(oracle: Any, variance: float) -> float:
    return 0.5 * log(1.0 + max(variance, 0.0) * (1 / oracle.covariance.noise))


@inlined
def _covariance(form: Any, squares: Any) -> Any:
    if form.gaussian:
        return exp2(squares * splat(-_LOG2_E * form.scale * form.scale))
    reach = minimum(sqrt(squares) * splat(form.scale), splat(100.0))
    polynomial = fma(fma(reach, splat(form.bend), splat(form.slope)), reach, splat(1.0))
    return polynomial * exp2(reach * splat(-_LOG2_E))


@inlined
def _fill(oracle: Any, items: Any, block: Any) -> None:
    """Lay out a block for the first 64 ``items``, as before any pick."""
    for at in range(0, WIDTH, LANES):
        store(block, at, splat(1.0))
        for column in range(0, oracle.points.shape[1], LANES):
            gather(oracle.points, items, at, column, block[(1 + column) * WIDTH + at :], WIDTH)


@inlined
def _factor_at(oracle: Any, row: int, column: int) -> Any:
    return splat(oracle.factor[np.uint64((row * (row + 1) >> 1) + column)])


@inlined
def _plus_multiple(sums: Any, x: Any, y: Any) -> Any:
    """Each of the four sums, plus its x times y."""
    a, b, c, e = sums
    return fma(x[0], y, a), fma(x[1], y, b), fma(x[2], y, c), fma(x[3], y, e)


@inlined
def _store_solved(oracle: Any, block: Any, pick: int, rest: Any) -> None:
    """The last step of forward substitution gives this pick's row of c, and lowers v."""
    inverse, to = _factor_at(oracle, pick, pick), (1 + oracle.points.shape[1] + pick) * WIDTH
    for quarter, lanes in enumerate(rest):
        solved, at = fma(lanes, inverse, splat(_FLUSH)) - splat(_FLUSH), quarter * LANES
        store(block, to + at, solved)
        store(block, at, load(block, at) - solved * solved)


@inlined
def _catch_up(oracle: Any, block: Any, known: Any) -> None:
    """Bring a block's c and v from ``known`` picks to all."""
    d, count = oracle.points.shape[1], oracle.state[_COUNT]
    for pick in range(known, count):  # c's new rows first hold squared distances, then covariances
        a = b = c = e = splat(0.0)
        for column in range(d):
            x, y = (
                four(block, (1 + column) * WIDTH),
                splat(oracle.picked[np.uint64(pick * d + column)]),
            )
            p, q, r, s = x[0] - y, x[1] - y, x[2] - y, x[3] - y
            a, b, c, e = fma(p, p, a), fma(q, q, b), fma(r, r, c), fma(s, s, e)
        to = (1 + d + pick) * WIDTH
        for quarter, squares in enumerate((a, b, c, e)):
            store(block, to + quarter * LANES, squares)
    for at in range((1 + d + known) * WIDTH, (1 + d + count) * WIDTH, LANES):
        store(block, at, _covariance(oracle.covariance, load(block, at)))
    for pick in range(known, count, _AT_ONCE):
        later = min(pick + _AT_ONCE - 1, count - 1)
        rest, later_rest = four(block, (1 + d + pick) * WIDTH), four(block, (1 + d + later) * WIDTH)
        for earlier in range(pick):
            solved = four(block, (1 + d + earlier) * WIDTH)
            rest = _plus_multiple(rest, solved, _factor_at(oracle, pick, earlier))
            later_rest = _plus_multiple(later_rest, solved, _factor_at(oracle, later, earlier))
        _store_solved(oracle, block, pick, rest)
        if later > pick:
            solved = four(block, (1 + d + pick) * WIDTH)
            later_rest = _plus_multiple(later_rest, solved, _factor_at(oracle, later, pick))
            _store_solved(oracle, block, later, later_rest)


@inlined
def _solve(oracle: Any, items: Any, block: Any) -> None:
    _fill(oracle, items, block)
    _catch_up(oracle, block, np.int64(0))  # a literal 0 would compile it a second time


@inlined
def _visit(oracle: Any, number: int) -> Any:
    """Catch up a block of candidates, and return its highest variance."""
    block = oracle.blocks[number * oracle.stride :]
    _catch_up(oracle, block, oracle.known[number])
    a, b, c, e = four(block, 0)
    top = highest(maximum(maximum(a, b), maximum(c, e)))
    if _GONE / 2 < top < 0:
        top = np.float32(0)
    oracle.known[number], oracle.tops[number] = oracle.state[_COUNT], top
    return top


@inlined
def _best_block(oracle: Any) -> tuple[int, float, int]:
    """The first block with the highest variance, that variance, and the blocks visited."""
    tops, count, high = oracle.tops, oracle.state[_BLOCKS], splat(_GONE)
    for at in range(0, count, LANES):
        high = maximum(high, load(tops, at))
    favourite, leader, visits = highest(high), 0, 1
    while tops[leader] < favourite:
        leader += 1
    best = _visit(oracle, leader)
    for at in range(0, count, LANES):
        rivals = at_least(load(tops, at), best)
        while rivals:
            number = at + lowest_bit(rivals)
            rivals &= rivals - 1
            if tops[number] > best or (tops[number] == best and number < leader):
                top = _visit(oracle, number)
                visits += 1
                if top > best or (top == best and number < leader):
                    best, leader = top, number
    return leader, best, visits


@inlined
def _extend(oracle: Any, block: Any) -> None:
    """Pick the item in the first column of a block that is caught up."""
    d, count = oracle.points.shape[1], oracle.state[_COUNT]
    row = count * (count + 1) >> 1
    for column in range(d):
        oracle.picked[count * d + column] = block[(1 + column) * WIDTH]
    for earlier in range(count):
        oracle.factor[row + earlier] = -block[(1 + d + earlier) * WIDTH]
    oracle.factor[row + count] = 1 / np.sqrt(max(block[0], 0.0) + oracle.covariance.noise)
    oracle.state[_COUNT] = count + 1
