"""The distances from new rows to the picks, by the objective's own measure."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Source
from mpisub.cluster.team import team_of
from mpisub.compat import earlier_result_d
from mpisub.data import open_dataset
from mpisub.data.dataset import Dataset
from mpisub.data.store import spans
from mpisub.errors import InputError
from mpisub.job.inputs.arguments import own_parts
from mpisub.job.inputs.other_data import open_items
from mpisub.job.inputs.result_weights import with_result_weights
from mpisub.job.inputs.survey import survey
from mpisub.methods.auto import method_named
from mpisub.methods.base import LEAST_INDEXED
from mpisub.neighbours.searches import by_index, by_product, none_near
from mpisub.normalize import Normalizer
from mpisub.objectives.registry import REGISTRY
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.objectives.support.distances import (
    DOUBTFUL,
    products,
    squared_distances,
    squared_norms,
    unit_rows,
)
from mpisub.objectives.support.option_rules import compares
from mpisub.objectives.support.terms import is_builtin, terms_of
from mpisub.report.console import Console
from mpisub.report.result import Result
from mpisub.rows import BLOCK_BYTES, Rows, Shape
from mpisub.selector.reading import ColumnLayout, complete, filled, surveyed
from mpisub.settings import Settings

MATRICES = ("precomputed", "distance")  # similarities for which the data is no features


def options_read(settings: Settings) -> set[str]:
    """The options that the objective's terms read."""
    terms = (term for term, _ in terms_of(settings.objective.objective) if is_builtin(term))
    return {option for term in terms for option in REGISTRY[term][2:]}


def measure_of(settings: Settings) -> str:
    """The similarity that ranks the picks for a row, or "euclidean"."""
    similarity = settings.objective.similarity
    if similarity in MATRICES:
        return similarity
    return similarity if compares(settings.objective) and similarity != "gaussian" else "euclidean"


def for_reading(settings: Settings) -> Settings:
    """What `FittedPicks.read` needs. It pickles, which a caller's functions and classes may not."""
    named = [(term, 1) for term, _ in terms_of(settings.objective.objective) if is_builtin(term)]
    keywords = settings.keywords() | {"objective": named or None}
    unread: dict[str, Any] = dict.fromkeys(
        ("constraint", "avoid", "query", "initial", "element_weights")
    )
    if settings.task.represent is not None:
        unread["represent"] = "other data"
    return Settings.from_keywords(**keywords | unread)


def _column_sums(rows: Rows) -> np.ndarray:
    return np.asarray(rows.features.sum(axis=0, dtype=float))


@dataclass(frozen=True)
class FittedPicks:
    layout: ColumnLayout
    normalize: Normalizer
    measure: str
    numbers: np.ndarray
    features: Any  # normalized; None if the data is one of the `MATRICES`
    means: np.ndarray | None = None  # of the columns, for missing values
    least_indexed: int = LEAST_INDEXED  # the picks from which the run searches with an index

    @classmethod
    def read(
        cls, data: Any, settings: Settings, result: Result, comm: Communicator | None = None
    ) -> FittedPicks:
        """From the data that ``result`` was selected from. All ranks of ``comm`` take part."""
        comm, mode, missing = comm or Communicator(), settings.normalization, settings.read.missing
        opened: list[Dataset] = []  # on rank 0

        def open_data() -> None:
            clean = missing == "error"  # the run has found no missing value
            opening = partial(
                open_dataset, scratch=settings.run.scratch, saved_d=earlier_result_d(result),
                keep_missing=clean, team=team,
            )  # fmt: skip
            dataset = open_items(data, with_result_weights(settings), opening)
            opened.append(datasets.enter_context(closing(dataset)))
            if dataset.kind != "table":
                refuse_sets()
            if dataset.first_index is not None and dataset.shape.d < result.d:
                dataset.widen(dataset.first_index, result.d)  # as other data widened it
            if (dataset.shape.n, dataset.shape.d) != (result.n, result.d):
                raise InputError(f"{dataset.name} has changed since it was fitted; fit it again")

        def of_picks() -> FittedPicks:
            dataset, measure, features = source.dataset, measure_of(settings), None
            if measure not in MATRICES:
                features = normalize(dataset.take(dataset.positions_of(result.indices))).features
                features = features.copy()  # it may be a view of the caller's array
            layout = ColumnLayout.of(data, dataset, settings).of_features()
            least = method_named(result.settings["algorithm"]).least_indexed
            return cls(layout, normalize, measure, result.indices, features, means, least)

        with ExitStack() as datasets, team_of(comm, own_parts(data, settings)) as team:
            team.lead(open_data)
            source = Source.spread(comm, opened[0] if opened else None)
            datasets.callback(source.close)
            moments = means = None
            if mode == "columns":
                moments = survey(
                    comm, source, Console(False), 1, nonnegative=False, moments=True, checksum=False
                ).moments
            if missing == "mean":
                means = reduce_blocks(comm, source, _column_sums, operator.add) / source.shape.n
            normalize = Normalizer(mode, moments, metric=settings.objective.metric)
            return comm.on_root(of_picks)

    def transform(self, data: Any) -> np.ndarray:
        """A row with a missing value is all NaN."""
        with self.layout.opened(data) as dataset:
            distances = np.full((dataset.shape.n, len(self.numbers)), np.nan)
            for rows in self._usable(dataset):
                for some in self._normalized(rows, len(self.numbers)):
                    distances[some.positions] = self._distances(some)
        return distances

    def predict(self, data: Any) -> np.ndarray:
        """A row with a missing value gets -1."""
        with self.layout.opened(data) as dataset:
            labels = np.full(dataset.shape.n, -1, np.int64)
            nearest = self.search(dataset.shape.n)
            for rows in self._usable(dataset):
                labels[rows.positions] = nearest(rows)
        return labels

    def search(self, count: int) -> Callable[[Rows], np.ndarray]:
        """It gives each row's nearest pick, and suits ``count`` rows in all."""
        if not len(self.numbers):
            raise InputError("no row was picked, so none is nearest; fit with looser limits")
        nearest, room = self._as_a_run_does(count), 0
        if nearest is None:
            nearest, room = lambda rows: self._distances(rows).argmin(axis=1), len(self.numbers)
        return lambda rows: np.concatenate([*map(nearest, self._normalized(rows, room))])

    def _as_a_run_does(self, count: int) -> Callable[[Rows], np.ndarray] | None:
        """The searches behind ``labels_``. They are quicker, and settle near ties in its way."""
        shape = self.layout.shape
        if shape.sparse or not shape.d or self.measure not in ("euclidean", "cosine"):
            return None
        if count >= len(self.numbers) >= self.least_indexed:
            from mpisub.neighbours.ball_index import BallIndex

            place = Dissimilarity("cosine" if self.measure == "cosine" else "distance").coordinates
            picks = place(Rows(self.numbers, self.features))
            search = by_index(BallIndex(picks, np.arange(len(picks))), place)
        elif self.measure == "cosine":
            return None
        else:
            search = by_product(self.features)

        def labels(rows: Rows) -> np.ndarray:
            nearest = none_near(len(rows))
            search(rows, nearest)
            return nearest["label"]

        return labels

    def _usable(self, dataset: Dataset) -> Iterator[Rows]:
        shape = self.layout.shape
        if not shape.d:
            raise InputError("the fitted data has only a score, and distances need features")
        if self.measure in MATRICES and shape.n != shape.d and "row" not in shape.extras:
            raise InputError(
                f"the fitted matrix is {shape.n:,} × {shape.d:,}, and only in a square one does "
                "each pick have a column; take the rows of the picks from your matrix instead"
            )
        if self.layout.options.missing == "error":
            surveyed(dataset)
        for rows in self.layout.blocks(dataset):
            if self.means is not None:
                yield filled(rows, self.means)
            elif (whole := complete(rows)).any():
                yield rows if whole.all() else rows[np.flatnonzero(whole)]

    def _normalized(self, rows: Rows, room: int) -> Iterator[Rows]:
        """In pieces that leave room for that many more values a row."""
        self.normalize.check_directions(rows, "X")
        filled_in = self.layout.shape.d * (self.normalize.mode != "none")
        step = Shape(1, filled_in + room).rows_in(BLOCK_BYTES)
        return (self.normalize(rows[start:stop]) for start, stop in spans(len(rows), step))

    def _distances(self, rows: Rows) -> np.ndarray:
        features = rows.features.astype(np.float64)
        if self.measure in MATRICES:
            columns = features[:, self.numbers]
            columns = columns if isinstance(columns, np.ndarray) else columns.toarray()
            return np.asarray(columns if self.measure == "distance" else -columns)
        if self.measure == "euclidean":
            distances = np.sqrt(squared_distances(self.features, features)).T
            return self.normalize.distance(np.asarray(distances))
        similarities = products(features, self.features)
        if self.measure == "dot":
            return -similarities
        lengths = np.outer(*(np.sqrt(squared_norms(each)) for each in (features, self.features)))
        distances = np.asarray((1 - similarities / np.where(lengths > 0, lengths, 1)).clip(0, 2))
        doubtful = distances < DOUBTFUL
        if len(some := np.flatnonzero(doubtful.any(axis=1))):
            squares = squared_distances(unit_rows(features[some]), unit_rows(self.features))
            distances[doubtful] = squares[doubtful[some]] / 2
        return distances


def refuse_sets() -> NoReturn:
    raise InputError(
        "sets and graphs have no fixed columns, so new rows cannot be compared with the picks; "
        "give the rows as a sparse matrix, and leave out format"
    )
