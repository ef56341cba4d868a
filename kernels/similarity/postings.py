"""Benefits of sparse items to sparse points, through an inverted index of the points.

Sparse rows cannot be centred, so products are summed in float64 and only the benefit is rounded.
"""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.similarity.point_sums import Weights, finish_row, written_sums


class Compressed(NamedTuple):
    """Sparse rows, each with a term that is added to its products."""

    bounds: np.ndarray  # int64[rows + 1]
    columns: np.ndarray  # int64, rising within a row
    values: np.ndarray  # float64
    terms: np.ndarray  # float64[rows]


class Postings(NamedTuple):
    """The entries of some points, in buckets by their column's low bits.

    Its size follows the entries and not the number of columns, which may be in the billions.
    """

    bounds: np.ndarray  # int64[a power of two + 1]
    columns: np.ndarray  # int64
    points: np.ndarray  # int32
    values: np.ndarray  # float64
    terms: np.ndarray  # float64[points]


def postings_of(points: Compressed, d: int) -> Postings:
    entries = len(points.values)
    buckets = 1 << (max(1, min(d, entries // 2)) - 1).bit_length()
    columns, owners = np.empty(entries, np.int64), np.empty(entries, np.int32)
    values = np.empty(entries)
    postings = Postings(np.zeros(buckets + 1, np.int64), columns, owners, values, points.terms)
    _sort_into(postings, points)
    return postings


@kernel
def _sort_into(postings: Postings, points: Compressed) -> None:
    ends, mask = postings.bounds, len(postings.bounds) - 2
    for column in points.columns:
        ends[column & mask] += 1
    for bucket in range(mask + 1):
        ends[bucket + 1] += ends[bucket]
    for point in range(len(points.terms) - 1, -1, -1):
        for entry in range(points.bounds[point], points.bounds[point + 1]):
            column = points.columns[entry]
            ends[column & mask] -= 1
            at = ends[column & mask]
            postings.columns[at], postings.points[at] = column, point
            postings.values[at] = points.values[entry]


@inlined
def _multiply(items: Any, item: int, postings: Any, products: np.ndarray) -> None:
    bounds, columns, points, values, _ = postings
    mask = len(bounds) - 2
    for point in range(len(products)):
        products[point] = 0
    for entry in range(items.bounds[item], items.bounds[item + 1]):
        column, value = items.columns[entry], items.values[entry]
        for at in range(np.uint64(bounds[column & mask]), np.uint64(bounds[(column & mask) + 1])):
            if columns[at] == column:
                products[np.uint32(points[at])] += value * values[at]


@kernel
def exact_products(items: Compressed, postings: Postings, out: np.ndarray) -> None:
    """``out[i, w]`` = x·w + both terms, in float64."""
    for item in range(len(out)):
        row, term = out[item], items.terms[item]
        _multiply(items, item, postings, row)
        for point in range(len(row)):
            row[point] += term + postings.terms[point]


class SparseSimilarity(NamedTuple):
    items: Compressed
    postings: Postings
    gaussian: bool

    @kernel
    def forget(self) -> None:
        pass

    @kernel
    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        _write(self, items, slots, out)

    @kernel
    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        written_sums(self, items, states, weights, rule, out)

    @kernel
    def pair(self, one: int, other: int) -> float:
        """The similarity of two items."""
        bounds, columns, values, terms = self.items
        product, at = 0.0, bounds[other]
        for entry in range(bounds[one], bounds[one + 1]):
            while at < bounds[other + 1] and columns[at] < columns[entry]:
                at += 1
            if at < bounds[other + 1] and columns[at] == columns[entry]:
                product += values[entry] * values[at]
        product += terms[one] + terms[other]
        return float(np.exp(min(product, 0.0))) if self.gaussian else max(product, 0.0)


@allocating
def _write(sparse: SparseSimilarity, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    terms = sparse.postings.terms
    products = np.empty(len(terms))
    for j, item in enumerate(items):
        _multiply(sparse.items, item, sparse.postings, products)
        row, term = out[slots[j]], sparse.items.terms[item]
        for point in range(len(terms)):
            row[point] = products[point] + (term + terms[point])
        finish_row(row, len(terms), sparse.gaussian)
