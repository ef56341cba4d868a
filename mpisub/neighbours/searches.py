"""Searches for the nearest among as many picks as one rank can hold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.distances import (
    DOUBTFUL,
    squared_distances,
    squared_norms,
    unit_rows,
)
from mpisub.rows import Features, Rows

_IN_CACHE = 2**16  # float64 values

_Labels = Callable[[np.ndarray], np.ndarray]  # of the picks that are nearest to float64 points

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


def by_product(picks: np.ndarray, screened: bool = False) -> Search:
    """Among all picks. A matrix product finds the nearest, and differences give the distance.

    If it is ``screened``, the float32 kernels first settle the points that have no close second.
    """
    picks = picks.astype(np.float64)
    centre = np.sort(picks, axis=0)[len(picks) // 2]
    factors, terms = (picks - centre).T.copy(), squared_norms(picks - centre) / 2
    step = _IN_CACHE * (1 + screened) // max(picks.shape) + 1  # the screen has more calls a step

    def in_float64(values: np.ndarray) -> np.ndarray:
        nearness = (values - centre) @ factors
        nearness -= terms
        return np.asarray(nearness.argmax(axis=1))

    labels_of = _screened(picks, centre, in_float64) if screened else in_float64

    def search(points: Rows, nearest: np.ndarray) -> int:
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            values = np.asarray(points.features[some], np.float64)
            labels = labels_of(values)
            gaps = picks.take(labels, axis=0)
            gaps -= values
            nearest["label"][some] = labels
            nearest["square"][some] = np.einsum("ij,ij->i", gaps, gaps)
        doubtful = _doubtful(nearest, 2 * terms)
        if len(doubtful):
            nearest[doubtful] = _by_differences(picks, points.features[doubtful])
        return len(picks) * len(points)

    return search


def _screened(picks: np.ndarray, centre: np.ndarray, exactly: _Labels) -> _Labels:
    from mpisub.kernels.local.distances import LIMIT, panel_distances, relative_error
    from mpisub.kernels.simd.tile import PANEL
    from mpisub.neighbours.frame import Frame, panels_of

    frame = Frame(centre, 1 / (float(np.abs(picks - centre).max()) + 1e-300))
    pick_items = frame.items(picks)
    panels, longest = panels_of(pick_items), -2 * pick_items[:, -1].min()
    error = relative_error(picks.shape[1])

    def labels_of(values: np.ndarray) -> np.ndarray:
        items, each = frame.items(values), np.arange(len(values))
        padded = np.empty((len(values), len(panels) * PANEL), np.float32)
        for panel in range(len(panels)):
            corner = padded.reshape(-1)[panel * PANEL :]
            panel_distances(items, each, panels, panel, corner, padded.shape[1])
        squares, norms = padded[:, : len(picks)], -2 * items[:, -1]
        labels: np.ndarray = squares.argmin(axis=1)
        reach = squares[each, labels] + 2 * error * (norms + longest)
        rivals = np.count_nonzero(squares <= reach[:, None], axis=1) - 1
        unsure = np.flatnonzero((rivals > 0) | (norms >= LIMIT))
        labels[unsure] = exactly(values[unsure])
        return labels

    return labels_of


def by_objective(objective: Any, picks: Rows) -> Search:
    """Among all picks, by the objective's own measure. The distances are between the features.

    Under cosine they are between rows of length 1, as in an index.
    """
    features, measure = picks.features.astype(np.float64), dissimilarity_of(objective)
    cosine = measure is not None and measure.name == "cosine"
    place = unit_rows if cosine else lambda rows: rows
    norms = squared_norms(place(features)) * (measure is not None)

    def search(points: Rows, nearest: np.ndarray) -> int:
        labels = objective.nearest(picks, points)
        nearest["label"] = labels
        if cosine:
            nearest["square"] = _unit_squares(features[labels], points.features.astype(np.float64))
        else:
            nearest["square"] = squared_norms(features[labels] - points.features)
        doubtful = _doubtful(nearest, norms)
        if len(doubtful):
            nearest[doubtful] = _by_differences(place(features), place(points.features[doubtful]))
        return len(picks) * len(points)

    return search


def _doubtful(nearest: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """The points so near their pick, beside its squared norm, that products may miss a nearer."""
    squares = nearest["square"]
    return np.flatnonzero((squares > 0) & (squares < DOUBTFUL * norms[nearest["label"]]))


def _by_differences(picks: Features, points: Features) -> np.ndarray:
    """The points' `NEAREST`."""
    count = points.shape[0]
    nearest, step = none_near(count), _IN_CACHE // picks.shape[0] + 1
    for start in range(0, count, step):
        some = slice(start, start + step)
        squares = squared_distances(*_alike(points[some], picks))
        nearest["label"][some], nearest["square"][some] = squares.argmin(1), squares.min(1)
    return nearest


def _alike(first: Features, second: Features) -> tuple[Features, Features]:
    """Both sparse, if one is."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first, second
    from scipy.sparse import csr_array

    return csr_array(first.astype(np.float64)), csr_array(second.astype(np.float64))


def _unit_squares(first: Any, second: Any) -> np.ndarray:
    """Row by row. A row of zeros is at right angles to all others."""
    one_is_zero = (squared_norms(first) == 0) != (squared_norms(second) == 0)
    return np.asarray(squared_norms(unit_rows(first) - unit_rows(second)) + one_is_zero)
