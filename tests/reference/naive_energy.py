"""The energy distance, herding and its swaps in float64, on the whole matrix of distances."""

import numpy as np
from scipy.spatial.distance import cdist


def distance(rows, points, weights=None):
    masses = np.ones(len(points)) if weights is None else np.asarray(weights, float)
    signed = np.r_[np.full(len(rows), 1 / len(rows)), -masses / masses.sum()]
    both = np.vstack([rows, points]).astype(float)
    blocks = np.array_split(np.arange(len(both)), len(both) // 1000 + 1)
    return -sum(signed[block] @ cdist(both[block], both) @ signed for block in blocks)


def herding(points, k):
    """Each pick gives the picks so far the least distance."""
    picks = []
    for _ in range(k):
        free = [row for row in range(len(points)) if row not in picks]
        picks.append(min(free, key=lambda row: distance(points[[*picks, row]], points)))
    return picks


def sweep(points, picks):
    """Each pick in turn gives way to the best other row, if that lowers the distance."""
    picks = list(picks)
    for slot in range(len(picks)):
        others = picks[:slot] + picks[slot + 1 :]
        free = [row for row in range(len(points)) if row not in others]
        picks[slot] = min(free, key=lambda row: distance(points[[*others, row]], points))
    return picks
