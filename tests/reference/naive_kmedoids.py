"""K-medoids in float64, on the whole matrix of costs."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import eye, hstack, kron
from scipy.spatial.distance import cdist


def costs(points, picks, name="distance", bandwidth=1.0):
    """Of each point to each pick."""
    points, picks = np.asarray(points, float), np.asarray(picks, float)
    if name == "cosine":
        return cdist(points, picks, "cosine").clip(0, 1)
    squares = cdist(points, picks, "sqeuclidean")
    return squares if name == "distance" else 1 - np.exp(-squares / bandwidth**2)


def loss(points, rows, **kind):
    blocks = np.array_split(points, len(points) // 2000 + 1)
    return sum(costs(block, points[rows], **kind).min(axis=1).sum() for block in blocks) / len(
        points
    )


def greedy_gains(matrix):
    """Each row's gain when its turn comes. The medoid is first, and its gain is infinite."""
    gains, first = np.full(len(matrix), np.nan), matrix.sum(axis=1).argmin()
    gains[first], nearest = np.inf, matrix[first]
    for _ in range(len(matrix) - 1):
        now = np.where(np.isnan(gains), (nearest - matrix).clip(min=0).sum(axis=1), -1)
        gains[now.argmax()], nearest = now.max(), np.minimum(nearest, matrix[now.argmax()])
    return gains


def sweep(matrix, medoids, bonuses=None, every_row=False):
    """The rows whose best swap lowers the total make it in turn, the best first, if it still does.

    Row i of the matrix has what each row pays for medoid i. None after a tie.
    """
    medoids, bonuses = list(medoids), np.zeros(len(matrix)) if bonuses is None else bonuses
    free = [at for at, medoid in enumerate(medoids) if bonuses[medoid] < np.inf]

    def total(rows):
        return matrix[rows].min(axis=0).sum() - bonuses[rows][free].sum()

    def swaps(candidate):
        return [[*medoids[:at], candidate, *medoids[at + 1 :]] for at in free]

    best = {row: min(map(total, swaps(row))) for row in range(len(matrix)) if row not in medoids}
    promising = sorted((row for row in best if best[row] < total(medoids)), key=best.get)
    for candidate in best if every_row else promising:
        choices = [medoids, *swaps(candidate)]
        totals = [*map(total, choices)]
        if min(totals) < totals[0] and totals.count(min(totals)) > 1:
            return None
        medoids = choices[np.argmin(totals)]
    return medoids


def least_loss(matrix, k):
    """The optimum, as a mixed-integer program. Row w of the matrix has the costs of point w."""
    n = len(matrix)
    served = hstack([kron(eye(n), np.ones((1, n))), np.zeros((n, n))])
    by_a_pick = hstack([eye(n * n), -kron(np.ones((n, 1)), eye(n))])
    is_pick = np.r_[np.zeros(n * n), np.ones(n)]
    rules = [(served, 1, 1), (by_a_pick, -np.inf, 0), (is_pick, k, k)]
    found = milp(
        np.r_[matrix.ravel(), np.zeros(n)], integrality=is_pick, bounds=Bounds(0, 1),
        constraints=[LinearConstraint(*rule) for rule in rules], options={"mip_rel_gap": 0},
    )  # fmt: skip
    return matrix[:, found.x[n * n :] > 0.5].min(axis=1).mean()
