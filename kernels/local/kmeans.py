"""Lloyd's algorithm, for a few centres."""

import numpy as np

from mpisub.kernels.jit import allocating, kernel
from mpisub.kernels.local.distances import panel_distances, set_term, squared_distance
from mpisub.kernels.simd.tile import PANEL


@allocating
def nearest_centres(centres: np.ndarray, panels: np.ndarray, labels: np.ndarray) -> None:
    """Label each point of the panels with the first of its nearest centres."""
    ways = np.arange(len(centres))
    squares, nearest = np.empty(len(centres) * PANEL, np.float32), np.empty(PANEL, np.int32)
    for panel in range(len(panels)):
        panel_distances(centres, ways, panels, panel, squares, PANEL)
        least = squares[:PANEL]
        nearest[:] = 0
        for way in range(1, len(centres)):
            line = squares[way * PANEL : (way + 1) * PANEL]
            for lane in range(PANEL):
                nearest[lane] = way if line[lane] < least[lane] else nearest[lane]
                least[lane] = line[lane] if line[lane] < least[lane] else least[lane]
        for lane in range(min(PANEL, len(labels) - panel * PANEL)):
            labels[panel * PANEL + lane] = nearest[lane]


@allocating
def lloyd(items: np.ndarray, panels: np.ndarray, centres: np.ndarray, steps: int) -> None:
    """Move the centres. ``panels`` holds the items, and a centre that has none stays."""
    labels = np.empty(len(items), np.int64)
    for _ in range(steps):
        nearest_centres(centres, panels, labels)
        sums, counts = np.zeros(centres.shape, np.float32), np.zeros(len(centres), np.float32)
        for item in range(len(items)):
            way = np.uint64(labels[item])
            counts[way] += 1
            for at in range(items.shape[1]):
                sums[way, at] += items[item, at]
        for centre in range(len(centres)):
            if counts[centre]:
                for at in range(items.shape[1]):
                    centres[centre, at] = sums[centre, at] / counts[centre]
                set_term(centres, centre)


@kernel
def chain(centres: np.ndarray, order: np.ndarray) -> None:
    """Rearrange ``order`` so that each centre is followed by the nearest that is left."""
    for at in range(1, len(order)):
        least = np.inf
        for other in range(at, len(order)):
            square = squared_distance(centres, order[at - 1], order[other])
            if square < least:
                least, order[at], order[other] = square, order[other], order[at]
