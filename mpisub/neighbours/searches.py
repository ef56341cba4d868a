"""Searches for the nearest among as many picks as one rank can hold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.distances import squared_norms
from mpisub.rows import Rows

_IN_CACHE = 2**16  # float64 values

NEAREST = np.dtype([("square", "f8"), ("label", "i8")])
"""A point's squared distance to its nearest pick, and that pick's index. The first wins a tie."""

Search = Callable[[Rows, np.ndarray], int]
"""It lowers the `NEAREST` of normalized points in place, and counts the pairs that it compared.

Any thread may call it.
"""


def none_near(count: int) -> np.ndarray:
    nearest = np.zeros(count, NEAREST)
    nearest["square"] = np.inf
    return nearest


def by_index(index: Any, coordinates: Callable[[Rows], np.ndarray]) -> Search:
    """With a `BallIndex`, which spares most pairs."""

    def search(points: Rows, nearest: np.ndarray) -> int:
        squares, labels = nearest["square"].copy(), nearest["label"].copy()
        pairs: int = index.lower(coordinates(points), squares, labels)
        nearest["square"], nearest["label"] = squares, labels
        return pairs

    return search


def by_product(picks: np.ndarray) -> Search:
    """Among all picks. A matrix product finds the nearest, and differences give the distance."""
    picks = picks.astype(np.float64)
    centre = np.sort(picks, axis=0)[len(picks) // 2]
    factors, terms = (picks - centre).T.copy(), squared_norms(picks - centre) / 2
    step = _IN_CACHE // max(picks.shape) + 1

    def search(points: Rows, nearest: np.ndarray) -> int:
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            values = np.asarray(points.features[some], np.float64)
            nearness = (values - centre) @ factors
            nearness -= terms
            labels = nearness.argmax(axis=1)
            gaps = picks.take(labels, axis=0)
            gaps -= values
            nearest["label"][some] = labels
            nearest["square"][some] = np.einsum("ij,ij->i", gaps, gaps)
        return len(picks) * len(points)

    return search


def by_objective(objective: Any, picks: Rows) -> Search:
    """Among all picks, by the objective's own measure. The distances are between the features.

    Under cosine they are between rows of length 1, as in an index.
    """
    features, measure = picks.features.astype(np.float64), dissimilarity_of(objective)
    cosine = measure is not None and measure.name == "cosine"

    def search(points: Rows, nearest: np.ndarray) -> int:
        labels = objective.nearest(picks, points)
        nearest["label"] = labels
        if cosine:
            nearest["square"] = _unit_squares(features[labels], points.features.astype(np.float64))
        else:
            nearest["square"] = squared_norms(features[labels] - points.features)
        return len(picks) * len(points)

    return search


def _unit_squares(first: Any, second: Any) -> np.ndarray:
    """Row by row. A row of zeros is at right angles to all others."""
    units, zeros = [], []
    for rows in (first, second):
        lengths = np.sqrt(squared_norms(rows))
        units.append(rows * (1 / np.where(lengths > 0, lengths, 1))[:, None])
        zeros.append(lengths == 0)
    return np.asarray(squared_norms(units[0] - units[1]) + (zeros[0] != zeros[1]))
