"""The rule for near-duplicates as a plain loop, in float64."""

import numpy as np


def distances(row, others, metric):
    if metric == "euclidean":
        return np.sqrt(((others - row) ** 2).sum(axis=1))
    units = others / np.linalg.norm(others, axis=1, keepdims=True)
    return ((units - row / np.linalg.norm([row], axis=1)) ** 2).sum(axis=1) / 2


def rule(points, radius, metric="euclidean", score_column=None, avoid=None, **_):
    """The kept rows, and each row's keeper. Avoided rows count up to -1."""
    points, kept, keepers = np.asarray(points, float), [], np.arange(len(points))
    avoid = points[:0] if avoid is None else np.asarray(avoid, float)
    scores = np.zeros(len(points)) if score_column is None else score_column
    for row in sorted(range(len(points)), key=lambda row: -scores[row]):
        near = distances(points[row], np.vstack([avoid, points[kept]]), metric) <= radius
        if near.any():
            keepers[row] = [*range(-len(avoid), 0), *kept][near.argmax()]
        else:
            kept.append(row)
    return kept, keepers


def awkward_case(seed, most=1500):
    """Rows with some of: ties, a chain, copies, far offsets and odd units. With them, options."""
    random = np.random.default_rng(seed)
    n, d = int(random.integers(1, most)), int(random.choice([1, 2, 5, 40, 150]))
    metric, radius = random.choice(["euclidean", "cosine"]), random.choice([0, 0.3, 1, 2.5])
    points = random.normal(size=(n, d)) * 3 / np.arange(1, d + 1)
    chain = random.random(n) < random.choice([0, 0.3])
    points[chain] = points[0] + np.arange(chain.sum())[:, None] * 0.37 * radius / d**0.5
    points = points[random.integers(random.choice([n, n // 9 + 1]), size=n)]
    points += random.normal(size=(n, d)) * random.choice([0, radius / d**0.5], (n, 1)) / 2
    if metric == "cosine":
        points, radius = points * 2.0 ** random.integers(-9, 9, (n, 1)), radius / 10
    elif random.random() < 0.3:
        points = points.round()  # so that pairs lie exactly at the radius
    elif random.random() < 0.6:
        points += 10.0 ** random.integers(2, 10) * random.integers(1, 3, (n, 1))
    if random.random() < 0.3:
        points = points.astype(np.float32)
    elif metric == "euclidean":
        unit = random.choice([1, 2.0**-200, 2.0**200])
        points, radius = points * unit, radius * unit
    options = {"radius": float(radius), "metric": str(metric)}
    options["capacity"] = int(random.choice([64, 300, 5000]))
    if random.random() < 0.5:
        options["score_column"] = random.integers(-3, random.choice([3, 1000]), n)
    if random.random() < 0.4:
        options["avoid"] = points[random.integers(n, size=n // 7 + 1)].copy()
    return points, options
