"""A quick proof that a point has a pick near it."""

import numpy as np

from mpisub.kernels.jit import allocating
from mpisub.kernels.simd.doubles import squared_distance

_ROUNDING = 1 + 2.0**-32  # a sum in another order may come out this much higher


@allocating
def upper_squares(points: np.ndarray, centres: np.ndarray, enough: float) -> np.ndarray:
    """A bound from above on each point's squared distance to the nearest of the float64 centres.

    The centres are tried in order, until one is within the squared distance that is ``enough``.
    """
    d = points.shape[1]
    point, squares = np.empty(d), np.empty(len(points))
    for row in range(len(points)):
        for at in range(d):
            point[at] = points[row, at]
        least = np.inf
        for centre in range(len(centres)):
            least = min(least, squared_distance(point, 0, centres, centre * d, d, 1.0))
            if least <= enough:
                break
        squares[row] = least * _ROUNDING
    return squares
