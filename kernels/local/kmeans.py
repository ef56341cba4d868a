"""Lloyd's algorithm, for a few centres."""

import numpy as np

from mpisub.kernels.jit import allocating, kernel
from mpisub.kernels.local.distances import LIMIT, panel_distances, set_term, squared_distance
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


@kernel
def upper_distances(
    items: np.ndarray, centres: np.ndarray, labels: np.ndarray, distances: np.ndarray
) -> None:
    """From each item to its centre, with room for all that float32 has rounded or cut off."""
    d = items.shape[1] - 1
    for item in range(len(items)):
        own, centre = items[item], centres[labels[item]]
        first = second = third = fourth = np.float32(0)  # sums that do not wait for each other
        for at in range(0, d - 3, 4):
            first += (own[at] - centre[at]) ** 2
            second += (own[at + 1] - centre[at + 1]) ** 2
            third += (own[at + 2] - centre[at + 2]) ** 2
            fourth += (own[at + 3] - centre[at + 3]) ** 2
        for at in range(d - d % 4, d):
            first += (own[at] - centre[at]) ** 2
        distance = np.sqrt(np.float64(first + second + third + fourth))
        reach = distance + np.sqrt(-2.0 * own[d])
        distances[item] = distance + 2.0**-14 * reach + 2.0**-50 if reach < LIMIT / 2 else np.inf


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
