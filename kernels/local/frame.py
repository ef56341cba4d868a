"""An origin and a unit for some points. Medians keep an outlier from moving either."""

import numpy as np

from mpisub.kernels.jit import kernel


@kernel
def median_offsets(pilot: np.ndarray, ordered: np.ndarray, offsets: np.ndarray) -> None:
    """Sort each column of the few ``pilot`` points, of which ``ordered`` starts as a copy.

    Each point's offset is its largest gap to the median of a column.
    """
    count, d = pilot.shape
    for sweep in range(count):  # odd-even transposition sort, of all columns at once
        for row in range(sweep % 2, count - 1, 2):
            upper, lower = ordered[row], ordered[row + 1]
            for at in range(d):
                one, other = upper[at], lower[at]
                upper[at] = one if one < other else other
                lower[at] = other if one < other else one
    for row in range(count):
        largest = 0.0
        for at in range(d):
            gap = abs(np.float64(pilot[row, at]) - ordered[count // 2, at])
            largest = gap if gap > largest else largest
        offsets[row] = largest
