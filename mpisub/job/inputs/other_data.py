"""The data sets beside DATA: the rows to represent, to avoid, and to be relevant to."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.data.columns import only_columns
from mpisub.data.dataset import Dataset
from mpisub.data.pipes import is_pipe
from mpisub.errors import InputError
from mpisub.objectives.support.terms import terms_of
from mpisub.options import flag
from mpisub.rows import Rows
from mpisub.settings import Settings, is_path

OTHER_DATA = ("represent", "avoid", "query")
_BY_ELEMENT = ("coverage", "probabilistic-coverage", "feature-based", "score")


def given_data(settings: Settings) -> dict[str, Any]:
    """By option. An array of no rows avoids nothing, as in the first turn of active learning."""
    given = {name: getattr(settings.task, name) for name in OTHER_DATA}
    if getattr(given["avoid"], "shape", (1,))[:1] == (0,):
        given["avoid"] = None
    return {name: data for name, data in given.items() if data is not None}


def open_items(data: Any, settings: Settings, opening: Callable[..., Dataset]) -> Dataset:
    """If the weights are a column of --represent, a column of that name is no feature of DATA."""
    column = only_columns(settings.weights)
    if column and settings.task.represent is not None and not _is_piped(data):
        with suppress(InputError):
            return opening(data, settings.read, extras=settings.extras | column)
    return opening(data, settings.read, extras=settings.extras)


def _is_piped(data: Any) -> bool:
    return is_path(data) and is_pipe(os.fsdecode(data))


def open_other(
    name: str, data: Any, items: Dataset, settings: Settings, opening: Callable[..., Dataset]
) -> Dataset:
    """It need not have the columns that are no features."""
    if name != "represent" and items.kind == "graph":
        raise InputError(
            f"{flag(name)} takes outside rows, and a graph's rows are its own nodes; give nodes "
            "that are already chosen with --initial"
        )
    if isinstance(data, np.ndarray) and data.shape == (items.shape.d,) and items.shape.d > 1:
        data = data[None]
    read, columns = settings.read, only_columns(settings.extras)  # an array belongs to DATA's rows
    own = settings.weights if name == "represent" else {}
    if _is_piped(data):  # it cannot be tried twice
        return opening(data, read, extras=columns | own)
    plain = replace(read, id_column=None, exclude=None)
    trials = [(read, columns | own)] * bool(columns) + [(read, own)] * (read != plain)
    for options, extras in trials:
        with suppress(InputError):
            other = opening(data, options, extras=extras)
            if other.shape.d >= items.shape.d or other.first_index is not None:
                return other
            other.close()  # a column's number has taken one of its features
    return opening(data, plain, extras=own)


def check_features(items: Dataset, others: dict[str, Dataset], settings: Settings) -> None:
    """Files of sets may differ in their elements, where only those of DATA bear on a gain."""
    by_element = all(term in _BY_ELEMENT for term, _ in terms_of(settings.objective.objective))
    _align_svmlight(items, *others.values())
    for name, other in others.items():
        named = by_element and items.kind == other.kind == "sets"
        if fault := None if named else _mismatch(items, other):
            if name == "avoid" and other.shape.d == 1:
                fault += "; rows of DATA itself go in --initial"
            raise InputError(
                f"{flag(name)} {other.name} must have the features of {items.name}, but {fault}"
            )


def outside_rows(outside: Dataset, items: Dataset) -> Rows:
    """All of them, fit to stand beside the items. Their positions are -1, -2 and so on."""
    features, count = outside.read(0, outside.shape.n).features, outside.shape.n
    if items.kind == outside.kind == "sets":
        features = _in_columns_of(items, outside, features)
    extras = {role: np.zeros(count) for role in items.shape.extras}
    return Rows(-1 - np.arange(count), features, extras)


def _in_columns_of(items: Dataset, outside: Dataset, features: Any) -> Any:
    """A file of sets numbers its elements as they come."""
    from scipy.sparse import csr_array

    theirs = {outside.column_name(column): column for column in range(outside.shape.d)}
    ours = np.full(outside.shape.d + 1, -1)  # the last takes the elements that they lack
    for column in range(items.shape.d):
        ours[theirs.get(items.column_name(column), -1)] = column
    entries = features.tocoo()
    kept = ours[entries.col] >= 0
    places = entries.row[kept], ours[entries.col[kept]]
    return csr_array((entries.data[kept], places), (outside.shape.n, items.shape.d))


def _align_svmlight(*datasets: Dataset) -> None:
    """An svmlight file ends at its highest index, so it may lack columns that the others have."""
    firsts = [each.first_index for each in datasets]
    first = min((each for each in firsts if each is not None), default=0)
    starts = [first if each is None else each for each in firsts]
    end = max(start + each.shape.d for start, each in zip(starts, datasets, strict=True))
    for dataset in datasets:
        if dataset.first_index is not None:
            dataset.widen(first, end - first)


def _has_names(dataset: Dataset) -> bool:
    return bool(dataset.table.labels or dataset.table.schema.names or dataset.table.schema.lists)


def _mismatch(items: Dataset, points: Dataset) -> str | None:
    ours, theirs = items.shape, points.shape
    if ours.d != theirs.d:
        return f"it has {theirs.d} and not {ours.d}; choose them with --columns"
    if ours.sparse != theirs.sparse:
        return "only one of them is sparse; store both in the same way"
    if items.kind == "table" and not all(map(_has_names, (items, points))):
        return None
    for feature in range(ours.d):
        names = items.column_name(feature), points.column_name(feature)
        unnamed = items.kind == "table" and any(name.isdigit() for name in names)
        if names[0] != names[1] and not unnamed:
            return f"it has {names[1]!r} in place of {names[0]!r}; put them in the same order"
    return None
