"""Reading more rows as the first were read. The rule that chooses the features guesses from the
values, so on other rows it might choose others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.source import Source
from mpisub.data import ReadOptions, open_dataset
from mpisub.data.dataset import Dataset
from mpisub.data.store import spans
from mpisub.data.wording import listing
from mpisub.errors import InputError
from mpisub.job.inputs.survey import Survey, survey
from mpisub.report.console import Console
from mpisub.rows import BLOCK_BYTES, Rows, Shape
from mpisub.selector.containers import width_of
from mpisub.settings import Settings


@dataclass(frozen=True)
class ColumnLayout:
    """The columns of the data that was fitted, and their roles."""

    options: ReadOptions  # they leave nothing to guess
    extras: Mapping[str, int]
    scratch: str | None
    shape: Shape
    width: int | None  # of the array or frame, with the columns that are no features
    names: list[str] | None  # of the features
    first_index: int | None  # of svmlight
    listed: bool  # the options list the features, and nothing else

    @classmethod
    def of(cls, data: Any, dataset: Dataset, settings: Settings) -> ColumnLayout:
        schema, roles, options = dataset.table.schema, dataset.roles, settings.read
        if listed := _feature_names(dataset) is not None or bool(schema.types):
            features = roles.feature_columns(schema).tolist() or None
            named = roles.id if options.id_column is not None else None
            options = replace(options, columns=features, exclude=None, id_column=named)
        return cls(
            options, roles.extras, settings.run.scratch, dataset.shape, width_of(data),
            _feature_names(dataset), dataset.first_index, listed,
        )  # fmt: skip

    def of_features(self) -> ColumnLayout:
        """For rows whose other columns, such as their class, may hold anything."""
        return replace(self, extras={}) if self.listed and self.shape.d else self

    @contextmanager
    def opened(self, data: Any, more: Mapping[str, Any] | None = None) -> Iterator[Dataset]:
        """Missing values are refused, or else left in for the caller, who knows the other rows."""
        vector = isinstance(data, np.ndarray) and data.ndim == 1 and data.dtype != object
        if vector and self.shape.d > 1:
            raise InputError(
                f"X is a vector, but a row has {self.shape.d:,} features. Reshape your data with "
                "X.reshape(1, -1) if it is one row"
            )
        if (width := width_of(data)) and self.width and width != self.width:
            raise _other_width(width, self.width)
        dataset = open_dataset(
            data, self.options, extras={**self.extras, **(more or {})}, scratch=self.scratch,
            check=True, keep_missing=self.options.missing != "error",
        )  # fmt: skip
        with closing(dataset):
            self._check(dataset)
            yield dataset

    def _check(self, dataset: Dataset) -> None:
        d, first, own = self.shape.d, self.first_index, dataset.first_index
        if first is not None and own is not None:  # svmlight ends at its highest index
            if own < first:
                raise InputError(f"{dataset.name} has an index 0, which the fitted file has not")
            dataset.widen(first, max(d, dataset.shape.d + own - first))
        if dataset.shape.d != d:
            raise _other_width(dataset.shape.d, d)
        names = _feature_names(dataset)
        if self.names and names and names != self.names:
            raise InputError(
                f"the features of {dataset.name} are {listing(names)}, but those that were fitted "
                f"are {listing(self.names)}; give the same columns in the same order"
            )

    def blocks(self, dataset: Dataset) -> Iterator[Rows]:
        """Dense or sparse, as the fitted rows are."""
        if dataset.shape.sparse == self.shape.sparse:
            yield from dataset.blocks()
            return
        for span in spans(dataset.shape.n, Shape(1, self.shape.d).rows_in(BLOCK_BYTES)):
            rows = dataset.read(*span)
            values = rows.features.astype(np.float64)
            yield rows.with_features(values.toarray() if rows.sparse else csr_array(values))


def _feature_names(dataset: Dataset) -> list[str] | None:
    """None for columns that are only numbered."""
    if dataset.shape.sparse or not dataset.table.schema.names:
        return None
    schema = dataset.table.schema
    columns = dataset.roles.feature_columns(schema).tolist()
    return [schema.names.get(column, str(column)) for column in columns]


def _other_width(given: int, fitted: int) -> InputError:
    return InputError(
        f"X has {given} features, but SubsetSelector is expecting {fitted} features as input; "
        "give the columns that it was fitted on"
    )


def surveyed(dataset: Dataset, nonnegative: bool = False) -> Survey:
    """The first pass of a run, on this rank alone."""
    alone = Communicator(None)
    return survey(
        alone, Source.spread(alone, dataset), Console(False), 1,
        nonnegative=nonnegative, moments=False, checksum=False,
    )  # fmt: skip


def complete(rows: Rows) -> np.ndarray:
    """Whether each row has no missing value."""
    whole = np.ones(len(rows), bool)
    for values in rows.extras.values():
        whole &= np.isfinite(values)
    if rows.sparse:
        gaps = np.flatnonzero(~np.isfinite(rows.features.data))
        whole[np.searchsorted(rows.features.indptr, gaps, "right") - 1] = False
        return whole
    return np.asarray(whole & np.isfinite(rows.features).all(axis=1))


def filled(rows: Rows, means: np.ndarray) -> Rows:
    """With each missing value replaced by its column's mean."""
    features = rows.features.astype(np.float64)
    if not rows.sparse:
        return rows.with_features(np.where(np.isfinite(features), features, means))
    features.data = np.where(np.isfinite(features.data), features.data, means[features.indices])
    return rows.with_features(features)
