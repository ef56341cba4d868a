"""The paper's normalization."""

import numpy as np

from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.stack import on_stack

_AT_ONCE = 8  # rows. Each one's sum is taken in order, and several hide the latency of an addition
_sums = on_stack(np.float64, _AT_ONCE)


@inlined
def _add_up(rows: np.ndarray, first: int, squared: bool, sums: np.ndarray) -> None:
    """Of the rows from ``first`` on. The last repeats where they run out."""
    for at in range(_AT_ONCE):
        sums[at] = 0.0
    for j in range(rows.shape[1]):
        for at in range(_AT_ONCE):
            value = rows[np.uint64(min(first + at, len(rows) - 1)), j]
            sums[at] += value * value if squared else value


@kernel
def standardize_rows(rows: np.ndarray) -> None:
    """Give each float64 row zero mean and unit norm, in place. A constant row becomes zeros.

    That is x = (x - mean(x)) / |x - mean(x)|.
    """
    sums, d = _sums(), rows.shape[1]
    for first in range(0, len(rows), _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        for at in range(len(some)):
            origin = some[at, 0]  # measuring from it makes a constant row cancel exactly
            for j in range(d):
                some[at, j] -= origin
        _add_up(rows, first, False, sums)
        for at in range(len(some)):
            mean = sums[at] / d
            for j in range(d):
                some[at, j] -= mean
        _add_up(rows, first, True, sums)
        for at in range(len(some)):
            scale = 1.0 / np.sqrt(sums[at]) if sums[at] > 0.0 else 0.0
            for j in range(d):
                some[at, j] *= scale
