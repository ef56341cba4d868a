"""The batches of a stream, as rows that can be kept and joined."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.data import open_dataset
from mpisub.data.columns import only_columns
from mpisub.data.dataset import Dataset
from mpisub.data.unread import unread_read_options
from mpisub.errors import InputError
from mpisub.job.inputs import side_files
from mpisub.job.inputs.result_weights import with_result_weights
from mpisub.methods.auto import method_asked_for
from mpisub.normalize import normalized_shape
from mpisub.objectives.support.base import Objective
from mpisub.report.console import Console
from mpisub.rows import Rows
from mpisub.selector.reading import ColumnLayout, complete, surveyed
from mpisub.settings import Settings, is_path


class BatchReader:
    def __init__(self, data: Any, weights: Any, settings: Settings, objective: Objective) -> None:
        """The first batch gives the columns."""
        self._settings, self._nonnegative = settings, objective.nonnegative
        dataset = open_dataset(
            data, settings.read, extras=settings.extras | only_columns(self._weights(weights)),
            scratch=settings.run.scratch, keep_missing=True,
        )  # fmt: skip
        with closing(dataset):
            if dataset.kind != "table":
                raise InputError(
                    "partial_fit cannot serve sets or graphs, because their elements grow with "
                    "the stream; give sparse matrices with the same columns, or use fit"
                )
            method, shape = method_asked_for(settings), dataset.shape
            mode = method.normalization(shape, settings.normalization, objective)
            normalized_shape(shape, mode)  # refuses wide rows
            layout = ColumnLayout.of(data, dataset, settings)
            self.for_predictions = layout.of_features()
            # Each batch says anew where its weights are.
            self.layout = replace(layout, extras={r: layout.extras[r] for r in settings.extras})
            self.element_weights = _by_column(settings.objective.element_weights, dataset)
            self._has_ids = dataset.roles.id is not None
            for notice in (*dataset.notices, *unread_read_options([dataset])):
                Console(not settings.run.quiet, warns=True).alert(notice)

    def _weights(self, given: Any) -> dict[str, Any]:
        return with_result_weights(self._settings.with_task(sample_weight=given)).weights

    @contextmanager
    def batch(self, data: Any, weights: Any) -> Iterator[tuple[int, Iterator[Rows]]]:
        """The number of rows, and those that can be used, with their numbers as positions."""
        extras = self._weights(weights)
        with self.layout.opened(data, extras) as dataset:
            last = int(dataset.row_numbers(np.array([dataset.shape.n - 1]))[0])
            count = max(last + 1, np.size(extras.get("weight", 0)))  # a missing one drops its row
            yield count, (self._joinable(rows, dataset) for rows in self._complete(dataset))

    def _joinable(self, rows: Rows, dataset: Dataset) -> Rows:
        extras = {"weight": np.ones(len(rows)), **rows.extras}
        extras.pop("row", None)
        for at in np.flatnonzero(extras["weight"] < 0)[:1]:
            raise InputError(
                f"sample_weight is {extras['weight'][at]:g} in row {rows.numbers[at]}; weights "
                "must be zero or more"
            )
        if "group" in extras:  # the codes differ from batch to batch
            extras["group"] = np.array(dataset.groups, object)[extras["group"].astype(int)]
        if self._has_ids:
            extras["id"] = np.array(dataset.ids(rows.positions) or [""] * len(rows), object)
        return Rows(rows.numbers, rows.features, extras)

    def outside(self, data: Any) -> Iterator[Rows]:
        """Rows that are no part of the stream. They need only have the features."""
        d = self.layout.shape.d
        if isinstance(data, np.ndarray) and data.shape == (d,) and d > 1:
            data = data[None]
        bare = replace(self._settings.read, id_column=None, exclude=None)
        with ExitStack() as stack:
            try:
                dataset = stack.enter_context(self.layout.opened(data))
            except InputError:
                layout = replace(self.layout, options=bare, extras={}, width=None)
                dataset = stack.enter_context(layout.opened(data))
            found = False
            for rows in self._complete(dataset):
                found = True
                yield rows.with_extras({"weight": np.ones(len(rows))})
            if not found:
                raise InputError(f"every row of {dataset.name} has a missing value; fill them in")

    def _complete(self, dataset: Dataset) -> Iterator[Rows]:
        if self._settings.read.missing == "error":  # here a message can name the batch's own row
            surveyed(dataset, nonnegative=self._nonnegative)
        for rows in self.layout.blocks(dataset):
            if len(kept := np.flatnonzero(complete(rows))):
                yield rows[kept]  # a copy, since the caller may fill its array anew


def _by_column(weights: Any, dataset: Dataset) -> Any:
    """Elements' weights by their columns' numbers, since the buffer's columns have no names."""
    weights = side_files.element_weights(weights) if is_path(weights) else weights
    if not hasattr(weights, "items"):
        return weights
    named = {str(name): weight for name, weight in weights.items()}
    names = map(dataset.column_name, range(dataset.shape.d))
    found = {column: named[name] for column, name in enumerate(names) if name in named}
    if not found:
        raise InputError(
            "element_weights names none of the data's columns; call them as the data does, such "
            f"as {dataset.column_name(0)!r}"
        )
    return found
