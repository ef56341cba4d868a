"""Squared distances in float32, between rows that were centred near them.

``items`` are float32[m, d + 1], as `tile` takes them: the last column is the term -|x|²/2.
"""

import numpy as np

from mpisub.kernels.jit import inlined, kernel
from mpisub.kernels.simd.horizontal import gather
from mpisub.kernels.simd.lanes import LANES, fma, load, maximum, splat, store, total
from mpisub.kernels.simd.tile import HEIGHT, PANEL, six, tile, tile_values

LIMIT = 2.0**48  # coordinates are clipped here, so that sums of squared distances stay finite


@inlined
def relative_error(d: int) -> float:
    """A squared distance from `tile` errs by at most this share of the two squared norms."""
    return (3 * d + 32) * 2.0**-24


@inlined
def squared_distance(items: np.ndarray, one: int, other: int) -> float:
    """From the differences, so it is precise however near the two items are."""
    depth, sums = items.shape[1], splat(0.0)
    whole = (depth - 1) // LANES * LANES
    for at in range(0, whole, LANES):
        gaps = load(items, one * depth + at) - load(items, other * depth + at)
        sums = fma(gaps, gaps, sums)
    squares = total(sums)
    for at in range(whole, depth - 1):
        gap = np.float64(items[one, at] - items[other, at])
        squares += gap * gap
    return float(squares)


@inlined
def set_term(items: np.ndarray, item: int) -> None:
    """To -|x|²/2."""
    depth, sums = items.shape[1], splat(0.0)
    whole = (depth - 1) // LANES * LANES
    for at in range(0, whole, LANES):
        values = load(items, item * depth + at)
        sums = fma(values, values, sums)
    squares = total(sums)
    for at in range(whole, depth - 1):
        squares += np.float64(items[item, at]) * items[item, at]
    items[item, depth - 1] = squares / -2


@kernel
def centre_rows(points: np.ndarray, centre: np.ndarray, scale: float, items: np.ndarray) -> None:
    """Set the items to (points - centre) · scale, clipped at `LIMIT`, with their terms."""
    limit = np.float32(LIMIT)
    for item in range(len(points)):
        for at in range(len(centre)):
            value = np.float32((points[item, at] - centre[at]) * scale)
            value = value if value < limit else limit
            items[item, at] = value if value > -limit else -limit
        set_term(items, item)


@kernel
def fill_panels(items: np.ndarray, rows: np.ndarray, panels: np.ndarray) -> None:
    """Transpose ``items[rows]`` into ``panels``, flat and with `LANES` lines to spare.

    The last panel is filled up with the last row.
    """
    depth = items.shape[1]
    for first in range(0, len(rows), PANEL):
        for column in range(0, depth, LANES):
            for lane in range(0, PANEL, LANES):
                corner = panels[first * depth + column * PANEL + lane :]
                gather(items, rows, first + lane, column, corner, PANEL)


@kernel
def panel_distances(
    items: np.ndarray, rows: np.ndarray, panels: np.ndarray, panel: int, out: np.ndarray, pitch: int
) -> None:
    """From ``items[rows[j]]`` to the points of one panel, into ``out[j * pitch:][:PANEL]``."""
    halves = tile_values()
    for j in range(0, len(rows), HEIGHT):
        tile(items, six(rows, j, len(rows)), panels, panel, None, halves)
        for line in range(min(HEIGHT, len(rows) - j)):
            for at in range(0, PANEL, LANES):
                squares = maximum(load(halves, line * PANEL + at) * splat(-2.0), splat(0.0))
                store(out, (j + line) * pitch + at, squares)
