"""Lloyd's algorithm, for a few centres."""

import numpy as np

from mpisub.kernels.jit import kernel
from mpisub.kernels.local.distances import set_term, squared_distance
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.simd.tile import HEIGHT, PANEL, six_from, tile, tile_values

_panel_floats, _panel_indices = on_stack(np.float32, PANEL), on_stack(np.int32, PANEL)


@kernel
def nearest_centres(centres: np.ndarray, panels: np.ndarray, labels: np.ndarray) -> None:
    """Label each point of the panels with the first of its nearest centres."""
    nearness, highest, nearest = tile_values(), _panel_floats(), _panel_indices()
    for panel in range(len(panels)):
        for lane in range(PANEL):
            highest[lane], nearest[lane] = -np.inf, 0
        for centre in range(len(centres)):
            if centre % HEIGHT == 0:
                tile(centres, six_from(centre, len(centres)), panels, panel, None, nearness)
            for lane in range(PANEL):
                value = nearness[centre % HEIGHT * PANEL + lane]
                nearest[lane] = np.int32(centre) if value > highest[lane] else nearest[lane]
                highest[lane] = value if value > highest[lane] else highest[lane]
        for lane in range(min(PANEL, len(labels) - panel * PANEL)):
            labels[panel * PANEL + lane] = nearest[lane]


@kernel
def _move_to_means(
    items: np.ndarray, labels: np.ndarray, counts: np.ndarray, sums: np.ndarray, centres: np.ndarray
) -> None:
    for item in range(len(items)):
        label = np.uint64(labels[item])
        for at in range(items.shape[1]):
            sums[label, at] += items[item, at]
    for centre in range(len(centres)):
        if counts[centre]:
            for at in range(items.shape[1]):
                centres[centre, at] = sums[centre, at] / np.float32(counts[centre])
            set_term(centres, centre)


def lloyd(items: np.ndarray, panels: np.ndarray, centres: np.ndarray, steps: int) -> None:
    """Move the centres. ``panels`` holds the items, and a centre that has none stays."""
    labels = np.empty(len(items), np.int64)
    for _ in range(steps):
        nearest_centres(centres, panels, labels)
        counts = np.bincount(labels, minlength=len(centres))
        _move_to_means(items, labels, counts, np.zeros_like(centres), centres)


@kernel
def chain(centres: np.ndarray, order: np.ndarray) -> None:
    """Rearrange ``order`` so that each centre is followed by the nearest that is left."""
    for at in range(1, len(order)):
        least = np.inf
        for other in range(at, len(order)):
            square = squared_distance(centres, order[at - 1], order[other])
            if square < least:
                least = square
                order[at], order[other] = order[other], order[at]
