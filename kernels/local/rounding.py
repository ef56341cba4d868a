"""Rows rounded to bytes, as the two sides of `byte_tile`."""

import numpy as np

from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.bytes import LARGEST, longest_row

_LEAST_STEP = 1e-10  # so that its square is a normal float32


@kernel
def round_rows(
    items: np.ndarray, bits: np.ndarray, coordinates: np.ndarray, words: np.ndarray
) -> float:
    """Count the items in the smallest step for which no sum of `byte_tile` is lost. Return it.

    ``bits`` views the items as int32. ``coordinates`` and ``words`` view the two sides, which start
    as zeros, as int8 and int32. With these terms, a tile gives half a squared distance, in steps.
    """
    count, d = len(items), items.shape[1] - 1
    largest, longest = np.int32(0), 0.0
    for item in range(count):
        longest = max(longest, -2.0 * items[item, d])
        for at in range(d):  # floats compare as their bits do, and those are vectorized
            largest = np.int32(max(largest, np.int32(bits[item, at] & 0x7FFFFFFF)))
    by_length = np.sqrt(longest) / longest_row(d)
    by_coordinate = np.int32(largest).view(np.float32) / LARGEST
    step = max(by_length, by_coordinate, _LEAST_STEP)
    scale = np.float32(1 / step)
    for item in range(count):
        total = squares = np.int32(0)
        for at in range(d):
            whole = np.int32(np.rint(items[item, at] * scale))
            coordinates[0, item, at] = whole
            coordinates[1, item, at] = whole + LARGEST  # unsigned
            total = np.int32(total + whole)
            squares = np.int32(squares + whole * whole)
        words[0, item, -1] = (squares + 1) // 2 + LARGEST * total  # undoes the points' shift
        words[1, item, -1] = (squares + 1) // 2
    return float(step)
