"""Rows rounded to bytes, as the two sides of `byte_tile`."""

import numpy as np

from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.bytes import LARGEST

_LONGEST = 181.0  # row: half the squared distance between two such is under 2¹⁶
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
    by_length = np.sqrt(longest) / (_LONGEST - np.sqrt(d) / 2)  # rounding may lengthen a row
    step = max(by_length, np.int32(largest).view(np.float32) / LARGEST, _LEAST_STEP)
    scale = np.float32(1 / step)
    for item in range(count):
        total = squares = np.int32(0)
        for at in range(d):
            whole = np.int32(np.rint(items[item, at] * scale))
            coordinates[0, item, at], coordinates[1, item, at] = whole, whole + LARGEST
            total, squares = np.int32(total + whole), np.int32(squares + whole * whole)
        words[0, item, -1] = (squares + 1) // 2 + LARGEST * total
        words[1, item, -1] = (squares + 1) // 2
    return float(step)
