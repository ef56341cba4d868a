"""Histograms of the rows along many directions, whose bins widen with the distance from 0.

The bits of the float32 |t| + 1 rise with |t|, and evenly between any two powers of two. So a bin is
a run of such bits, and each direction shifts its bins by its own random offset.
"""

import numpy as np

from mpisub.kernels.jit import kernel

SHIFT = 19  # of the 23 bits between two powers of two, which leaves 16 bins there
HALF = 64 << (23 - SHIFT)  # bins on each side of 0. They reach beyond any coordinate of a `Frame`
_ONE = 127 << 23  # the bits of 1


@kernel
def count(
    values: np.ndarray,
    bits: np.ndarray,
    offsets: np.ndarray,
    amounts: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Add each row's amount. ``values`` has a line of t for each direction.

    ``bits`` has those of the float32 |t| + 1.
    """
    for direction in range(len(values)):
        histogram, start = histograms[direction], (HALF << SHIFT) + offsets[direction]
        for row in range(values.shape[1]):
            steps = bits[direction, row] - _ONE
            steps = -steps if values[direction, row] < 0 else steps
            histogram[np.uint64((start + steps) >> SHIFT)] += amounts[row]


def widths(offsets: np.ndarray) -> np.ndarray:
    """The length that the upper edge of each bin stands for. Over random offsets it is unbiased."""
    steps = ((np.arange(2 * HALF) + 1 - HALF) << SHIFT) - offsets[:, None]
    return np.ldexp(1.0, (np.abs(steps) >> 23) + SHIFT - 23)
