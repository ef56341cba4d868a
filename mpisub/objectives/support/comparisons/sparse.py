"""A sparse evaluation sample, held as an inverted index."""

import numpy as np

from mpisub.kernels.similarity.differences import SparseDifferences, sparse_benefits
from mpisub.kernels.similarity.postings import (
    Compressed,
    SparseSimilarity,
    exact_products,
    postings_of,
)
from mpisub.objectives.support.base import Footprint, Points
from mpisub.objectives.support.comparisons.base import PIECE_BYTES, padded
from mpisub.objectives.support.comparisons.measure import Measure, largest_size
from mpisub.objectives.support.comparisons.sample import PER_POINT, EvaluationSample, rows_in
from mpisub.objectives.support.distances import squared_distances, usual_gap
from mpisub.rows import Rows, Shape

_LEAST_SHARE = 2.0**-42  # a squared distance under this share of the norms keeps less than 3 digits


class SparseSample(EvaluationSample):
    wide: Compressed | None = None  # the points, if the kernels use these for the postings

    @staticmethod
    def footprint(shape: Shape, sample: int) -> Footprint:
        width, step = padded(sample), rows_in(shape, PIECE_BYTES)
        scoring = 17 * step * step + 80 * shape.values_in(step) + 24 * width
        entries = shape.values_in(sample)
        return Footprint(
            shared=28 * entries + max(16 * entries, scoring) + PER_POINT * width + 2**16,
            per_oracle=20 * width + 128 * shape.longest_row + 2**14,
            per_item=16 * min(2 * -(-(shape.entries or 0) // shape.n), shape.longest_row) + 41,
            optional_per_item=4 * width,
        )

    def __init__(self, measure: Measure, shape: Shape, points: Points) -> None:
        super().__init__(measure, shape, points)
        self.slots = slice(0, self.count)
        stored = (b.features.data if b.sparse else b.features for b in points.blocks())
        self._fit_float32(max(largest_size(values) for values in stored))
        self.postings = postings_of(self._joined(points), self.d)
        self.half_norms = -self.postings.terms * self.worth
        if measure.of_distance:
            self._judge_rounding(points)
        if measure.name == "distance":
            self.usual = self._usual_distance(points)

    def _joined(self, points: Points) -> Compressed:
        parts = [self.narrow.sparse(block) for block in points.blocks()]
        bounds = np.concatenate([[0], *(np.diff(part.bounds) for part in parts)]).cumsum()
        _, columns, values, terms = zip(*parts, strict=True)
        return Compressed(bounds, *map(np.concatenate, (columns, values, terms)))

    def _judge_rounding(self, points: Points) -> None:
        norms, gap = -2 * self.postings.terms * self.worth, 1.0
        if not self.gaussian:
            some = next(points.blocks())[: min(32, self.item_step)].features
            gap = usual_gap(squared_distances(some, some)) or np.inf
        self.cancels = self._cancels(norms.max(), gap)
        self.imprecise = int(np.count_nonzero(_LEAST_SHARE * norms > gap)) > 1 + self.count // 1000

    def _usual_distance(self, points: Points) -> float:
        some = next(points.blocks())[: min(32, self.item_step)]
        return abs(float(np.median(self.products(some, some))))

    def widen(self, points: Points) -> None:
        self.wide, self.imprecise = self._joined(points), False

    def similarity(self, rows: Rows) -> SparseSimilarity | SparseDifferences:
        if self.wide is not None:
            return SparseDifferences(self.narrow.sparse(rows), self.wide, self.gaussian)
        return SparseSimilarity(self.narrow.sparse(rows), self.postings, self.gaussian)

    def worth_storing(self, items: int, picks: int) -> bool:
        lengths = np.diff(self.postings.bounds)
        products_per_item = int(lengths @ lengths) / self.count
        return products_per_item > self.count

    def products(self, items: Rows, points: Rows) -> np.ndarray:
        values = np.empty((len(items), len(points)))
        left, right = map(self.measure.sparse, (items, points))
        if self.cancels:
            sparse_benefits(left, right, values)
        else:
            exact_products(left, postings_of(right, self.d), values)
        return values
