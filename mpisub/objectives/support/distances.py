"""Distances between a few rows in float64, and the kernel width that `auto` takes from them."""

import math

import numpy as np

from mpisub.objectives.support.base import GroundSet
from mpisub.rows import Features, Rows, Shape

_MOST_ROWS, _LEAST_ROWS = 400, 32
_BYTES = 2**21  # of rows in float64, at a time
_CANCELLED = 1e-4  # a squared distance below this share of the norms is summed term by term

DOUBTFUL = 2.0**-26
"""Products give a squared distance under this share of the squared norms to less than 8 digits."""


def drawn_rows(shape: Shape) -> int:
    """How many rows stand for the data: fewer when they are wide."""
    return min(shape.n, _MOST_ROWS, max(_LEAST_ROWS, shape.rows_in(_BYTES)))


def median_bytes(shape: Shape) -> int:
    """A bound on the memory that `median_distance` takes."""
    rows = drawn_rows(shape)
    values = shape.values_in(rows)
    return 56 * rows**2 + (8 * 12 if shape.sparse else 5 * 8) * values + 2**16


def median_distance(ground_set: GroundSet) -> float:
    """The median distance between unequal rows of a random draw; 1 if all are equal."""
    features = ground_set.draw(drawn_rows(ground_set.shape)).features.astype(np.float64)
    values = features if isinstance(features, np.ndarray) else features.data
    exponent = math.frexp(np.abs(values).max(initial=0))[1]
    np.ldexp(values, -exponent, out=values)  # so that squares neither overflow nor vanish
    squares = squared_distances(features, features)
    squares = squares[np.triu(squares > 0, 1)]
    if len(squares) == 0:
        return 1.0
    middle = [(len(squares) - 1) // 2, len(squares) // 2]
    median = math.ldexp(np.sqrt(np.sort(squares)[middle]).mean(), exponent)
    return float(f"{median:.9g}")  # the last digits depend on the BLAS and its threads


def products(a: Features, b: Features) -> np.ndarray:
    """The dot product of each row of ``a`` with each row of ``b``."""
    if isinstance(a, np.ndarray):
        return np.asarray(a.astype(np.float64, copy=False) @ b.astype(np.float64, copy=False).T)
    from scipy.sparse import csr_array

    # SciPy's product takes memory for every column, so leave out those that are empty.
    used = np.union1d(a.indices, b.indices)
    a, b = (
        csr_array((x.data, used.searchsorted(x.indices), x.indptr), (x.shape[0], len(used)), float)
        for x in (a, b)
    )
    return np.asarray((a @ b.T).toarray())


def squared_norms(features: Features) -> np.ndarray:
    features = features.astype(np.float64, copy=False)
    return np.asarray((features * features).sum(axis=1))


def unit_rows(features: Features) -> Features:
    """In float64. A row of zeros stays one."""
    features = features.astype(np.float64, copy=False)
    lengths = np.sqrt(squared_norms(features))
    units = features * (1 / np.where(lengths > 0, lengths, 1))[:, None]
    return units if isinstance(units, np.ndarray) else units.tocsr()


def usual_gap(squares: np.ndarray) -> float:
    """From some rows' squared distances to others: the median of those to the nearest unequal."""
    return float(np.median(np.where(squares > 0, squares, squares.max()).min(axis=1)))


def squared_reach(first: Rows, rows: Rows) -> float:
    """How far the rows reach from the one row ``first``, or from the origin if they are sparse."""
    centred = rows.features if rows.sparse else rows.features - first.features.astype(np.float64)
    return float(squared_norms(centred).max())


def squared_distances(a: Features, b: Features) -> np.ndarray:
    """Between each row of ``a`` and each of ``b``, to 12 digits; exactly 0 for equal rows."""
    a, b = a.astype(np.float64, copy=False), b.astype(np.float64, copy=False)
    near_a, near_b = (a - a[0], b - a[0]) if isinstance(a, np.ndarray) and len(a) else (a, b)
    norms = squared_norms(near_a)[:, None] + squared_norms(near_b)
    squares = norms - 2 * products(near_a, near_b)
    del near_a, near_b
    left, right = np.nonzero(squares < _CANCELLED * norms)
    step = max(a.shape[0], b.shape[0], 1)
    for at in range(0, len(left), step):
        i, j = left[at : at + step], right[at : at + step]
        squares[i, j] = squared_norms(a[i] - b[j])
    return squares
