"""Centring and scaling rows in float64, before items are compared with points.

Each row is summed from left to right, so its result does not depend on the rows around it.
"""

import numpy as np

from mpisub.kernels.jit import inlined, kernel


@kernel
def shift_and_scale(
    values: np.ndarray,
    bounds: np.ndarray,
    centre: np.ndarray,
    scale: float,
    limit: float,
    squares: np.ndarray,
) -> None:
    """In place and clipped, on the rows ``values[bounds[i]:bounds[i + 1]]``.

    ``centre`` is as long as a row or longer, and ``squares`` gets the squared norms that result.
    """
    for row in range(len(squares)):
        start, square = bounds[row], 0.0
        for at in range(bounds[row + 1] - start):
            place = np.uint64(start + at)
            value = _clipped((values[place] - centre[at]) * scale, limit)
            values[place] = value
            square += value * value
        squares[row] = square


@inlined
def _clipped(value: float, limit: float) -> float:
    value = value if value < limit else limit
    return value if value > -limit else -limit


@kernel
def to_unit_length(values: np.ndarray, bounds: np.ndarray) -> None:
    """Scale such rows in place, however large or small they are. Zero rows stay zero."""
    for row in range(len(bounds) - 1):
        entries = values[bounds[row] : bounds[row + 1]]
        peak = squares = 0.0
        for value in entries:
            peak = max(peak, abs(value))
        if peak == 0:
            continue
        for at in range(len(entries)):
            entries[at] /= peak
        for value in entries:
            squares += value * value
        factor = 1 / np.sqrt(squares)
        for at in range(len(entries)):
            entries[at] *= factor
