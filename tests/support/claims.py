"""Awkward data, and the brute force against which a run's claims are checked."""

import numpy as np


def nearest_squares(points, picks):
    """From each point to each pick, by differences in float64."""
    points = np.asarray(points, np.float64)
    return np.stack([((points - points[pick]) ** 2).sum(axis=1) for pick in picks], axis=1)


def awkward(random, n, d):
    """Far rows, far clusters, an offset, heavy tails and copies, each by the throw of a coin."""
    points = random.standard_t(1.5, (n, d)) if random.random() < 0.3 else random.normal(size=(n, d))
    far_rows, far_clusters, offset, copies = random.random(4) < 0.4
    if far_rows:
        points[random.integers(n, size=3)] *= 10 ** random.uniform(1, 4)
    if far_clusters:
        points += random.integers(-1, 2, (n, 1)) * 10 ** random.uniform(2, 8)
    if offset:
        points += 10 ** random.uniform(1, 7)
    if copies:
        points[random.random(n) < 0.4] = points[0]
    return points.astype(np.float32) if random.random() < 0.3 else points
