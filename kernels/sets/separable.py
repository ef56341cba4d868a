"""The oracle of objectives that are a sum over columns, each with a state of its own.

Curve     column's state                  gain of an entry x
SQRT      total t, factor √t              √(t + x) − √t = x / (√(t + x) + factor)
LOG       total t, factor 1 / (1 + t)     log(1 + t + x) − log(1 + t) = log1p(x · factor)
CHANCE    factor: weight · P(uncovered)   x · factor

The right-hand forms do not cancel, so float32 is accurate however large t grows.
"""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.elementary import log1p
from mpisub.kernels.simd.lanes import LANES, fma, load, splat, sqrt, store, total
from mpisub.kernels.simd.stack import on_stack

SQRT, LOG, CHANCE = range(3)

TINY = 1e-30  # keeps 0 / 0 and slow subnormal numbers out

_PIECE = 16 * LANES
_piece = on_stack(np.float32, _PIECE)


class SeparableOracle(NamedTuple):
    """Row i is ``values[bounds[i]:bounds[i + 1]]``, at those ``columns`` if it is sparse.

    Dense rows and the state are padded with zeros to whole lanes.
    """

    curve: int
    dense: bool
    bounds: np.ndarray  # uint64
    columns: np.ndarray  # uint32
    values: np.ndarray  # float32
    fresh: np.ndarray  # float32, by column: the factors with nothing picked
    factors: np.ndarray  # float32, by column
    totals: np.ndarray  # float32, by column
    picks: np.ndarray  # int64: their count, then the picks
    batch: int

    @kernel
    def restart(self) -> None:
        count = min(1, self.picks[0]) if self.dense else self.picks[0]  # one has every column
        for item in self.picks[1 : 1 + count]:
            for at in range(self.bounds[item], self.bounds[item + 1]):
                column = at - self.bounds[item] if self.dense else self.columns[at]
                self.totals[column], self.factors[column] = 0, self.fresh[column]
        self.picks[0] = 0

    @kernel
    def gains(self, items: np.ndarray, out: np.ndarray) -> None:
        if self.dense:
            _dense_gains(self, items, out)
        elif self.curve == CHANCE:
            _sparse_chances(self, items, out)
        else:
            _gathered_gains(self, items, out)

    @kernel
    def take(self, item: int) -> None:
        self.picks[0] += 1
        self.picks[self.picks[0]] = item
        for at in range(self.bounds[item], self.bounds[item + 1]):
            column = at - self.bounds[item] if self.dense else self.columns[at]
            if self.curve == CHANCE:
                left = self.factors[column] * (1.0 - self.values[at])
                self.factors[column] = left if left > TINY else 0
            else:
                self.totals[column] += self.values[at]
                whole = np.float64(self.totals[column])
                self.factors[column] = (
                    max(np.sqrt(whole), TINY) if self.curve == SQRT else 1 / (1 + whole)
                )


@inlined
def _dense_gains(oracle: SeparableOracle, items: np.ndarray, out: np.ndarray) -> None:
    width = len(oracle.factors)
    for j in range(len(items)):
        start = items[j] * width
        out[j] = _gain(oracle.curve, oracle.values, start, width, oracle.totals, oracle.factors)


@inlined
def _sparse_chances(oracle: SeparableOracle, items: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(items)):
        gain = 0.0
        for at in range(oracle.bounds[items[j]], oracle.bounds[items[j] + 1]):
            gain += oracle.values[at] * oracle.factors[oracle.columns[at]]
        out[j] = gain


@inlined
def _gathered_gains(oracle: SeparableOracle, items: np.ndarray, out: np.ndarray) -> None:
    """Copy a piece of a sparse row and its columns' state side by side, and treat it as dense."""
    values, totals, factors = _piece(), _piece(), _piece()
    for j in range(len(items)):
        first, stop = np.int64(oracle.bounds[items[j]]), np.int64(oracle.bounds[items[j] + 1])
        gain = 0.0
        for start in range(first, stop, _PIECE):
            count = min(_PIECE, int(stop - start))
            last = (count - 1) // LANES * LANES
            store(values, last, splat(0))
            store(totals, last, splat(0))
            store(factors, last, splat(1))
            for at in range(np.uint64(count)):
                column = oracle.columns[np.uint64(start) + at]
                values[at] = oracle.values[np.uint64(start) + at]
                totals[at], factors[at] = oracle.totals[column], oracle.factors[column]
            gain += _gain(oracle.curve, values, 0, count, totals, factors)
        out[j] = gain


@inlined
def _gain(
    curve: int, values: np.ndarray, start: int, width: int, totals: np.ndarray, factors: np.ndarray
) -> float:
    sums = splat(0)
    if curve == SQRT:
        for at in range(0, width, LANES):
            x = load(values, start + at)
            sums = sums + x / (sqrt(load(totals, at) + x) + load(factors, at))
    elif curve == LOG:
        for at in range(0, width, LANES):
            sums = sums + log1p(load(values, start + at) * load(factors, at))
    else:
        for at in range(0, width, LANES):
            sums = fma(load(values, start + at), load(factors, at), sums)
    return total(sums)
