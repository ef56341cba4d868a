"""A dense evaluation sample, packed once into panels in which near points lie together."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.kernels.simd.arrays import aligned, plain
from mpisub.kernels.simd.tile import HEIGHT, PANEL
from mpisub.kernels.similarity import screen
from mpisub.kernels.similarity.differences import DenseDifferences, dense_benefits
from mpisub.kernels.similarity.panels import DenseSimilarity, chain, dense_similarity
from mpisub.kernels.similarity.point_sums import ABSENT, IMPROVEMENT, MAXIMUM, SPAN
from mpisub.kernels.similarity.rounded import MOST_FEATURES, rounded_rows, squared_error, words
from mpisub.objectives.support.base import Footprint, Points
from mpisub.objectives.support.comparisons.base import PIECE_BYTES, PointStates, padded, pieces
from mpisub.objectives.support.comparisons.measure import Measure, densified
from mpisub.objectives.support.comparisons.sample import (
    PER_POINT,
    EvaluationSample,
    half_norms,
    rows_in,
)
from mpisub.objectives.support.distances import squared_distances, usual_gap
from mpisub.rows import Rows, Shape, concatenate

_MOST_ERROR = 2.0**-14  # of a rounded point, over the usual squared distance between near points
_MOST_ERROR_IN_BYTES = 2.0**-5  # the same, for the mean over the points
_IN_CACHE = 2**18  # bytes of rows widened at once on their way to float32
_EVERY_EIGHTH = 0x0101  # of the panels in a span
_PIVOTS = 256  # the points are grouped by the nearest of this many
_SCREENED_FROM = 2**24  # pairs of an item and a point; fewer take only milliseconds without it
_STORED_FROM = 96  # features; with fewer, computing benefits again beats storing them


class DenseSample(EvaluationSample):
    batch = 2 * HEIGHT
    wide: np.ndarray | None = None  # float64[d, points], if the kernels use these for the panels
    suits_bytes = False  # rounding to them would not blur the distances between near points
    in_bytes = False  # the panels are those of `rounded_tile`

    @staticmethod
    def footprint(shape: Shape, sample: int) -> Footprint:
        width, row = padded(sample), 4 * (shape.d + 1)
        step, spans = rows_in(shape, PIECE_BYTES), -(-width // (SPAN * PANEL))
        scoring = 8 * step * (2 * shape.d + 2 * step) + step * (row + 2 * spans) + 8 * width
        pivots = min(_PIVOTS, step)
        ordering = 32 * pivots * max(shape.d, pivots) + padded(pivots) * row
        rounded = (shape.d + 3) * (shape.d < _STORED_FROM)  # a row's bytes in a screen
        working = max(scoring, ordering) + pivots * row // 4 + 2 * _IN_CACHE
        return Footprint(
            shared=width * (row + 2 * rounded + PER_POINT) + working,
            per_oracle=8 * width + 2 * max(_IN_CACHE, 2 * row),
            per_item=row + 2 * spans + 17 + (rounded + 32 if rounded else 0),
            optional_per_item=4 * width if shape.d >= _STORED_FROM else 0,
        )

    @staticmethod
    def may_round(d: int) -> bool:
        return _STORED_FROM <= d <= MOST_FEATURES

    def __init__(self, measure: Measure, shape: Shape, points: Points) -> None:
        super().__init__(measure, shape, points)
        self.small_step = rows_in(replace(shape, entries=None), _IN_CACHE)
        self.large = shape.n * self.count >= _SCREENED_FROM
        pivots = self._survey(points)
        self.panels = _empty_panels(self.count, self.d)
        self.half_norms = np.zeros(self.count)
        self.positions = np.empty(self.count, np.int64)  # of the points, in the panels' order
        cells = self._fill(points, pivots)
        terms = self.panels[:, -1]
        present = terms > ABSENT / 2
        norms = -2 * terms[present].astype(np.float64)  # squared, from the centre
        if measure.name == "distance":
            self.usual = float(np.median(norms)) / 2 * self.worth
        gap = 1.0  # the Gaussian's unit
        if measure.name == "distance":
            gap = usual_gap(squared_distances(pivots[::4], pivots))
        self.differences = measure.of_distance and self._needs_differences(norms, gap)
        if self.differences:
            terms[present] = 0
            self.cancels = self._cancels(norms.max(), gap)
            self.imprecise = self.cancels and self._moves_many(points, gap)
        elif measure.name == "distance" and self.may_round(self.d):
            error = squared_error(self.d) * norms.mean()
            self.suits_bytes = bool(error < _MOST_ERROR_IN_BYTES * gap)
        self._sort(cells)
        self.longest = float(np.sqrt(norms.max()))  # 2²⁰ or so, unless the points are all alike
        self.trial = _with_terms(pivots[::4])  # stand-ins for the items

    def _survey(self, points: Points) -> np.ndarray:
        """Fix the centre and the scale. Return some evenly spread points, placed."""
        stride = -(-self.count // min(_PIVOTS, self.item_step))

        def survey(first: int, block: Rows) -> tuple[np.ndarray, np.ndarray, Rows]:
            extremes = []
            for _, piece in pieces(block, self.item_step):
                features = densified(piece).features
                extremes += [features.min(axis=0), features.max(axis=0)]
            drawn = densified(block[np.arange(-first % stride, len(block), stride)])
            return np.min(extremes, axis=0), np.max(extremes, axis=0), drawn

        low, high, spread = np.full(self.d, np.inf), np.full(self.d, -np.inf), []
        for lowest, highest, drawn in points.each_block(survey):
            low, high = np.minimum(low, lowest), np.maximum(high, highest)
            spread.append(drawn)
        pilot = concatenate(spread)
        centre = np.zeros(self.d)
        if self.measure.of_distance:  # the median, since one outlier could drag a mean far off
            centre[:] = np.sort(pilot.features, axis=0)[len(pilot) // 2]
            self.measure = replace(self.measure, centre=centre)
        self._fit_float32(2 * float(np.maximum(high / 2 - centre / 2, centre / 2 - low / 2).max()))
        return self.narrow.dense(pilot)[0]

    def _fill(self, points: Points, pivots: np.ndarray) -> np.ndarray:
        """Put the points in the panels as they come. Return each one's nearest pivot."""
        guide = _empty_panels(len(pivots), self.d)
        _put(guide, 0, _chained(pivots))

        def fill(first: int, block: Rows) -> np.ndarray:
            near = aligned((self.small_step, len(guide) * PANEL), zeroed=False)
            cells = np.empty(len(block), np.int16)
            self.positions[first : first + len(block)] = block.positions
            for where, piece in pieces(block, self.small_step):
                items, each = self._encoded(piece), np.arange(len(piece))
                dense_similarity(items, guide).write(each, each, near)
                cells[where] = near[: len(piece)].argmax(axis=1)
                _put(self.panels, first + where.start, items)
                if self.measure.name == "distance":
                    self.half_norms[first:][where] = half_norms(piece)
            return cells

        return np.concatenate(list(points.each_block(fill)))

    def _needs_differences(self, norms: np.ndarray, gap: float) -> bool:
        """Whether tiles must subtract features, which takes twice the instructions.

        The cheaper x·w - |x|²/2 - |w|²/2 errs by float32's precision times the squared norms.
        That must be small beside the Gaussian's unit, or the distances between near points.
        """
        return bool(norms.max() > 300 if self.gaussian else norms.mean() > 100 * gap)

    def _moves_many(self, points: Points, gap: float) -> bool:
        """Whether rounding to float32 moves more than a few outliers by a share of that gap."""
        moved = 0
        for block in points.blocks():
            for _, piece in pieces(block, self.small_step):
                errors = self.narrow.dense(piece)[0]
                errors -= errors.astype(np.float32)
                moved += int(np.sum(np.einsum("ij,ij->i", errors, errors) > _MOST_ERROR * gap))
        return moved > 1 + self.count // 1000

    def widen(self, points: Points) -> None:
        self.wide, self.imprecise = np.empty((self.d, self.count)), False
        slots, done = np.arange(self.count)[self.slots], 0
        for block in points.blocks():
            for _, piece in pieces(block, self.small_step):
                self.wide[:, slots[done : done + len(piece)]] = _doubles(piece).T
                done += len(piece)

    def _sort(self, cells: np.ndarray) -> None:
        """Bring each cell's points together, a few features at a time to need no second copy."""
        order = np.argsort(cells, kind="stable")
        self.slots = np.empty_like(order)
        self.slots[order] = np.arange(self.count)
        self.positions = self.positions[order]
        order = np.append(order, np.arange(self.count, padded(self.count)))
        by_feature, step = self.panels.transpose(1, 0, 2), _IN_CACHE // (8 * len(order)) + 1
        for first in range(0, len(by_feature), step):
            some = by_feature[first : first + step]
            some[:] = some.reshape(len(some), -1).take(order, axis=1).reshape(some.shape)

    def _encoded(self, rows: Rows) -> np.ndarray:
        items = np.empty((len(rows), self.d + 1), np.float32)
        for where, piece in pieces(rows, _IN_CACHE // (8 * self.d + 8) + 1):
            items[where, :-1], items[where, -1] = self.narrow.dense(piece)
        return items

    def similarity(self, rows: Rows) -> DenseSimilarity | DenseDifferences:
        if self.wide is not None:
            return DenseDifferences(_doubles(rows), self.wide, self.narrow.scale, self.gaussian)
        if self.in_bytes:
            return dense_similarity(self._bytes(rows), self.panels)._replace(in_bytes=True)
        return dense_similarity(self._encoded(rows), self.panels, self.differences, self.gaussian)

    def _bytes(self, rows: Rows) -> np.ndarray:
        items = np.empty((len(rows), words(self.d)), np.float32)
        centre, scale = np.asarray(self.narrow.centre), self.narrow.scale
        for where, piece in pieces(rows, self.item_step):
            features = plain(piece.features, np.promote_types(piece.features.dtype, np.float32))
            items[where] = rounded_rows(features, centre, scale, as_items=True)
        return items

    def as_bytes(self) -> "DenseSample":
        """For oracles that multiply bytes."""
        sample = copy(self)
        sample.in_bytes = True
        sample.panels = aligned((len(self.panels), words(self.d), PANEL), zeroed=False)
        for panel, floats in zip(sample.panels, self.panels, strict=True):
            points = floats[:-1].T.copy()
            panel[:] = rounded_rows(points, np.zeros(self.d), 1.0, as_items=False).T
            panel[-1] = floats[-1]  # the terms, which mark the padding too
        return sample

    def states(self, values: np.ndarray, fills: bool = False) -> PointStates:
        states = super().states(values, fills)
        suits = (
            self.measure.name == "distance" and not self.differences and states.rule == IMPROVEMENT
        )
        if screen.AVAILABLE and suits and self.large and self.d < _STORED_FROM and self.longest > 1:
            rounded = screen.rounded_sample(self.panels, states.start, self.longest)
            if self._closes_most_panels(rounded):
                return replace(states, rounded=rounded)
        return states

    def _closes_most_panels(self, rounded: screen.RoundedSample) -> bool:
        live = dense_similarity(self.trial, self.panels).live
        screen.open_panels(rounded.screen(self.trial), np.arange(len(live)), live)
        return bool(2 * np.unpackbits(live.view(np.uint8)).sum() < len(live) * len(self.panels))

    def oracle(
        self, rows: Rows, states: PointStates, picks: int, caching: bool, weight: float = 1
    ) -> Any:
        oracle = super().oracle(rows, states, picks, caching, weight)
        if states.rounded is None:
            return oracle
        similarity = oracle.similarity
        return oracle._replace(
            similarity=similarity._replace(screen=states.rounded.screen(similarity.items))
        )

    def subsample(
        self, states: PointStates, size: int, phase: float
    ) -> tuple["DenseSample", PointStates]:
        """Points at even steps. Near ones lie together, so every region gets its share of them."""
        slots, small = (
            ((np.arange(size) + phase) * (self.count / size)).astype(np.int64),
            copy(self),
        )
        small.count, small.panels = size, _some_points(self.panels, slots)
        small.positions = self.positions[slots]
        if self.wide is not None:
            small.wide = self.wide.take(slots, axis=1)
        start, rounded = aligned(size), states.rounded
        start[:] = states.start[slots]
        if self.shares is not None:
            small.slots = slice(0, size)
            small.weigh(self.shares[slots].astype(np.float64) * self.heaviest)
        offset = -self.worth * small.mean_of(start.astype(np.float64)) * (states.rule == MAXIMUM)
        rounded = rounded and rounded._replace(panels=_some_points(rounded.panels, slots))
        return small, PointStates(start, states.rule, offset, rounded)

    def worth_storing(self, items: int, picks: int) -> bool:
        return self.d >= _STORED_FROM

    def least_means(self, rows: Rows, zero: PointStates) -> np.ndarray:
        if self.wide is not None:
            return super().least_means(rows, zero)
        oracle, means = self.oracle(rows, zero, 0, False), np.empty(len(rows))
        oracle.similarity.live[:], oracle.similarity.runs[:] = _EVERY_EIGHTH, oracle.similarity.run
        oracle.gains(np.arange(len(rows)), means)
        return means

    def products(self, items: Rows, points: Rows) -> np.ndarray:
        if self.cancels:
            benefits, columns = np.empty((len(items), len(points))), _doubles(points).T.copy()
            dense_benefits(_doubles(items), columns, self.measure.scale, benefits)
            return benefits
        (left, left_terms), (right, right_terms) = map(self.measure.dense, (items, points))
        values: np.ndarray = left @ right.T
        if self.measure.of_distance:
            values += left_terms[:, None]
            values += right_terms
        if self.gaussian and self.differences:  # what is left of equal rows is rounding
            values[values > 1e-14 * left_terms[:, None]] = 0
        return values


def _doubles(rows: Rows) -> np.ndarray:
    return plain(densified(rows).features, np.float64)


def _empty_panels(count: int, d: int) -> np.ndarray:
    panels = aligned((padded(count) // PANEL, d + 1, PANEL))
    panels[:, -1] = ABSENT
    return panels


def _some_points(panels: np.ndarray, slots: np.ndarray) -> np.ndarray:
    some = aligned((len(slots) // PANEL, *panels.shape[1:]), panels.dtype, zeroed=False)
    for panel, own in zip(some, slots.reshape(-1, PANEL), strict=True):
        panel[:] = panels[own // PANEL, :, own % PANEL].T
    return some


def _put(panels: np.ndarray, first: int, rows: np.ndarray) -> None:
    at = np.arange(first, first + len(rows))
    panels[at // PANEL, :, at % PANEL] = rows


def _with_terms(pivots: np.ndarray) -> np.ndarray:
    rows = np.empty((len(pivots), pivots.shape[1] + 1), np.float32)
    rows[:, :-1], rows[:, -1] = pivots, np.einsum("ij,ij->i", pivots, pivots) / -2
    return rows


def _chained(pivots: np.ndarray) -> np.ndarray:
    """The pivots with their terms, each followed by the nearest that is left."""
    rows, panels = _with_terms(pivots), _empty_panels(*pivots.shape)
    _put(panels, 0, rows)
    each, near = np.arange(len(rows)), aligned((len(rows), len(panels) * PANEL))
    dense_similarity(rows, panels).write(each, each, near)
    chain(near, each)
    return rows[each]
