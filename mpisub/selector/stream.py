"""Selection from a stream: TREE's compression, with the machines one after another.

Rows wait in a buffer of one machine's capacity. When it is full, only greedy's picks survive, and
they meet the next rows. A reservoir of the whole stream is the evaluation sample.

Twice k rows survive, or more for an objective with a sample and for k-center, but at most half of
the buffer unless k is more. Rows are kept as they came, and each run normalizes them with the
moments of all rows so far. Those move, so rows can be forgotten before their worth shows. To make
up for that, exemplar and facility location at small k are refined once rows have been forgotten.
TREE's proof needs random parts, so from then on there is no guarantee.
"""

from __future__ import annotations

import warnings
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.errors import InputError, Notice
from mpisub.job import commands
from mpisub.job.checks import check_settings, final_objective
from mpisub.job.inputs.other_data import given_data
from mpisub.methods.auto import method_asked_for, own_method
from mpisub.normalize import Moments, Normalizer, normalized_shape
from mpisub.objectives import build_objective
from mpisub.objectives.support.base import GroundSet, Objective, Points
from mpisub.objectives.support.distances import median_distance
from mpisub.objectives.support.option_rules import has_automatic_width
from mpisub.objectives.support.protocols import MaxOfBenefits
from mpisub.plan.memory import LEAST_DEFAULT_CAPACITY
from mpisub.report.result import Result
from mpisub.rows import Rows, concatenate
from mpisub.seeds import Purpose, random_subset
from mpisub.selector.batches import BatchReader
from mpisub.selector.nearest import FittedPicks, measure_of, options_read
from mpisub.selector.refusals import check_for_streams
from mpisub.selector.reservoir import Reservoir
from mpisub.settings import DEFAULT_SAMPLE, POINTS_PER_PICK, Settings, is_path

SURVIVORS_PER_PICK = 2
LEAST_SURVIVORS = 256  # with a sample: a few picks of a sorted stream's start would suit only that
FEW_PICKS = 32  # each counts for so much that swaps must make up for the rows that were forgotten


class RowStream:
    """All that is kept of a stream. `plus` makes another, so a bad batch changes nothing."""

    def __init__(self, data: Any, weights: Any, settings: Settings) -> None:
        """The first batch gives the columns, and is not added yet."""
        self.settings, task = settings, settings.task
        objective = self._checked(weights)
        assert isinstance(task.k, int)
        self.k, self.sampled = task.k, objective.sampled and settings.objective.relevance is None
        least = 4 * SURVIVORS_PER_PICK * self.k
        self.capacity = task.capacity or max(LEAST_DEFAULT_CAPACITY, least)
        self.reader = BatchReader(data, weights, settings, objective)

        self.buffer: Rows | None = None  # its positions count over the whole stream
        self.moments: Moments | None = None
        self.given = 0  # rows, with those that were dropped
        self.weighted = False
        size = int(task.eval_sample or max(DEFAULT_SAMPLE, POINTS_PER_PICK * self.k))
        self.reservoir = Reservoir(size, task.seed)

        others = given_data(settings)
        self.represented: Reservoir | None = None
        if "represent" in others:
            self.represented = self.reservoir
            for rows in self.reader.outside(others.pop("represent")):
                self.represented = self.represented.plus(rows)
        self.outside = {name: concatenate([*self.reader.outside(others[name])]) for name in others}
        shape = self.reader.layout.shape
        shapes = {name: replace(shape, n=len(rows)) for name, rows in self.outside.items()}
        objective = final_objective(objective, settings, shapes)  # may refuse the way to search
        self._swaps = self.sampled and self.k <= FEW_PICKS and isinstance(objective, MaxOfBenefits)

    def _checked(self, weights: Any) -> Objective:
        """The objective, if `fit` and a stream can both serve the settings."""
        settings = self.settings.with_task(sample_weight=weights)
        objective = build_objective(settings.objective)
        check_for_streams(settings)
        check_settings(settings, objective)
        return objective

    def plus(self, data: Any, weights: Any) -> RowStream:
        """The stream after one more batch."""
        stream = copy(self)
        if weights is not None:
            self._checked(weights)
            stream.weighted = True
        with self.reader.batch(data, weights) as (count, blocks):
            for rows in blocks:
                stream._add(replace(rows, positions=self.given + rows.positions))
        stream.given += count
        return stream

    def _add(self, rows: Rows) -> None:
        """No row counts before it enters the buffer, so the batches' sizes do not matter."""
        if self.settings.task.normalize != "columns":  # whose means are not known yet
            self._normalize.check_directions(rows, "the stream")
        while len(rows):
            if self.buffer is not None and len(self.buffer) == self.capacity:
                self.buffer = self._survivors(self.buffer)
            held = [] if self.buffer is None else [self.buffer]
            room = self.capacity - sum(map(len, held))
            some, rows = rows[:room], rows[room:]
            self.buffer = concatenate([*held, some])
            self.reservoir = self.reservoir.plus(some)
            if self.settings.task.normalize == "columns":
                moments = Moments.of(some)
                self.moments = moments if self.moments is None else self.moments + moments

    def _survivors(self, buffer: Rows) -> Rows:
        """More than k if there is room, since later rows may change which ones are best."""
        limits, half = self.settings.constraint, self.capacity // 2
        if own_method(self.settings):  # a forgotten row adds its distance from them to the radius
            count = half
        elif (limits.budget, limits.per_group, limits.constraint) == (None, None, None):
            count = min(max(SURVIVORS_PER_PICK * self.k, LEAST_SURVIVORS * self.sampled), half)
        else:
            count = self.k
        with warnings.catch_warnings(action="ignore", category=Notice):
            result = self._select(buffer, k=max(count, self.k), refine=False, quiet=True)
        return buffer[np.sort(result.indices)]

    @property
    def _normalize(self) -> Normalizer:
        """As of now. Rows are kept as they came, so all are always on one scale."""
        settings = self.settings
        return Normalizer(settings.normalization, self.moments, metric=settings.objective.metric)

    @property
    def _points(self) -> Reservoir:
        return self.represented or self.reservoir

    def _select(self, buffer: Rows, **changes: Any) -> Result:
        """One run on the buffer, with the keywords that make it stand for the whole stream."""
        settings, normalize = self.settings, self._normalize
        keywords: dict[str, Any] = settings.keywords() | dict.fromkeys(vars(settings.read))
        keywords |= {"normalize": "none", "assign": False}
        keywords["algorithm"] = method_asked_for(settings).name
        keywords |= {f"{role}_column": buffer.extras[role] for role in settings.extras}
        keywords |= {name: normalize(rows).features for name, rows in self.outside.items()}
        keywords["element_weights"] = self.reader.element_weights
        if self.sampled:
            keywords["represent"] = normalize(self._points.sample).features
            keywords["sample_weight"] = self._points.weights if self.weighted else None
            keywords["eval_sample"] = "all"
        if has_automatic_width(settings.objective):
            keywords["bandwidth"] = self._median_distance()
        if "redundancy" in options_read(settings):  # graph cut divides it by the number of rows
            keywords["redundancy"] *= len(buffer) / self.reservoir.seen
        if (allowed := settings.constraint.constraint) is not None:
            keywords["constraint"] = lambda rows: allowed(buffer.positions[rows].tolist())
        return commands.select(Communicator(None), normalize(buffer).features, keywords | changes)

    def _median_distance(self) -> float:
        """In the reservoir, because the buffer's survivors lie further apart than most rows."""
        rows, normalize, seed = self.reservoir.sample, self._normalize, self.settings.task.seed
        shape = replace(self.reader.layout.shape, n=len(rows))
        if rows.sparse:
            shape = replace(shape, entries=rows.features.nnz)

        def draw(count: int) -> Rows:
            return normalize(rows[random_subset(len(rows), count, seed, Purpose.OBJECTIVE)])

        points = Points(len(rows), lambda: iter([normalize(rows)]))
        shape = normalized_shape(shape, normalize.mode)
        return median_distance(GroundSet(shape, points, points, draw, seed))

    def selection(self) -> tuple[Result, FittedPicks]:
        """The best k rows of the buffer, as a result for the whole stream."""
        buffer, settings, points = self.buffer, self.settings, self._points
        if buffer is None:
            raise InputError("every row of the first batch has a missing value; give more at once")
        if not self.reservoir.total:
            raise InputError("sample_weight is zero in every row so far; give more rows at once")
        swapping = self._swaps and self.reservoir.seen > len(buffer)
        result = self._select(buffer, refine=settings.task.refine or swapping)
        chosen = buffer[result.indices]
        picks = FittedPicks(
            self.reader.for_predictions, self._normalize, measure_of(settings),
            chosen.positions, self._normalize(chosen).features,
        )  # fmt: skip
        facts: dict[str, Any] = {"n": self.reservoir.seen, "indices": chosen.positions}
        facts["settings"] = result.settings | self._recorded()
        if "id" in chosen.extras:
            ids = chosen.extras["id"].tolist()
            facts["ids"] = ids if all(isinstance(each, int) for each in ids) else [*map(str, ids)]
        if settings.run.assign and len(chosen):
            labels = picks.search(len(points.sample))(points.sample)
            facts["weights"] = np.bincount(labels, points.weights, len(chosen))
        if self.reservoir.seen > len(buffer):  # these would be of the buffer alone
            facts |= {"guarantee": None, "random_loss": None, "radius": None}
        if self.sampled and points.seen > len(points.sample):
            facts |= {"full_value_error": None, "loss_error": None}  # which 0 would call exact
        return replace(result, **facts), picks

    def _recorded(self) -> dict[str, Any]:
        """The caller's own settings in place of those of `_select`, so `score` can use them."""
        given = self.settings.keywords()
        names = [
            "normalize",
            "eval_sample",
            "redundancy",
            "assign",
            "refine",
            *vars(self.settings.read),
        ]
        names += [f"{role}_column" for role in self.settings.extras]
        recorded = {name: given[name] for name in names} | {"capacity": self.capacity}
        for name in ("represent", "element_weights", *self.outside):
            if given[name] is None or is_path(given[name]):
                recorded[name] = given[name] and str(given[name])
        return recorded | {"data": "<stream>", "read": f"a stream of {self.reservoir.seen:,} rows"}
