"""What a person can check after near-duplicates were removed: a summary, and the dropped rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub.csv_files import write_csv
from mpisub.data.dataset import Dataset
from mpisub.data.store import spans
from mpisub.runtime.largest import largest
from mpisub.runtime.run import Run
from mpisub.solution import Merged, Scores

SHOWN, RADII = 5, 50
_LINES_AT_ONCE = 2**14


def duplicates_of(run: Run, scores: Scores, radius: float) -> dict[str, Any]:
    """As `Result.duplicates` has it. Call on rank 0."""
    merged, dataset = scores.merged, run.source.dataset
    assert merged is not None
    dropped = merged.dropped
    distances, radii = merged.distances[dropped], np.linspace(0, radius, RADII + 1)
    groups = _falling(scores.gains)
    groups = groups[scores.gains[groups] > 1]
    sizes = {"size": scores.gains[groups].astype(int).tolist()}
    counts = np.bincount(np.searchsorted(radii[:-1], distances), minlength=len(radii)).cumsum()
    return {
        "dropped": len(dropped),
        "near_avoided": int(np.count_nonzero(merged.keepers < 0)),
        "groups": int(np.count_nonzero(scores.gains > 1)),
        "largest_groups": _lines(_named("row", dataset, scores.positions[groups]) | sizes),
        "farthest_pairs": _lines(_pairs(run, merged, dropped[_falling(distances)])),
        "dropped_within": [[*pair] for pair in zip(radii.tolist(), counts.tolist(), strict=True)],
    }


def _falling(values: np.ndarray) -> np.ndarray:
    """The places of the few largest."""
    places = largest(values, min(SHOWN, len(values))) if len(values) else np.arange(0)
    return np.asarray(places[np.argsort(-values[places], kind="stable")])


def _lines(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]


def _named(
    name: str, dataset: Dataset, positions: np.ndarray, used: np.ndarray | None = None
) -> dict[str, list[Any]]:
    """A column of row numbers, and one of ids if there are any. Unused lines hold None."""
    used = np.ones(len(positions), bool) if used is None else used
    columns: dict[str, list[Any]] = {name: dataset.row_numbers(positions[used]).tolist()}
    if dataset.row_ids is not None:
        columns["id" if name == "row" else f"{name}_id"] = dataset.ids(positions[used]) or []
    cells = {key: iter(column) for key, column in columns.items()}
    return {key: [next(cells[key]) if use else None for use in used.tolist()] for key in cells}


def _pairs(run: Run, merged: Merged, rows: np.ndarray) -> dict[str, list[Any]]:
    dataset, avoided, keepers = run.source.dataset, run.problem.avoided, merged.keepers[rows]
    columns = _named("row", dataset, rows) | _named("kept", dataset, keepers, keepers >= 0)
    if avoided is not None:
        columns |= _named("avoided", avoided.dataset, keepers + avoided.shape.n, keepers < 0)
    return columns | {"distance": [float(f"{each:.9g}") for each in merged.distances[rows]]}


def write_dropped(run: Run, merged: Merged, path: str) -> None:
    """Call on rank 0."""
    dropped = merged.dropped

    def lines() -> Iterator[tuple[Any, ...]]:
        for start, stop in spans(len(dropped), _LINES_AT_ONCE):
            yield from zip(*_pairs(run, merged, dropped[start:stop]).values(), strict=True)

    write_csv(path, [*_pairs(run, merged, dropped[:0])], lines())


def labels_of(merged: Merged) -> np.ndarray:
    """Each row's keeper as an index into the kept rows, or -1 for an avoided one."""
    kept, places = merged.kept, np.zeros(len(merged.keepers), np.int64)
    places[kept] = np.arange(len(kept))
    return np.where(merged.keepers < 0, -1, places[merged.keepers.clip(min=0)])
