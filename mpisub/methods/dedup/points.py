"""The rows as the search takes them."""

from collections.abc import Iterator

import numpy as np

from mpisub.cluster.passes import read_blocks
from mpisub.cluster.source import Items, Source
from mpisub.data.store import spans
from mpisub.neighbours.frame import as_floats
from mpisub.neighbours.within_radius import Projected, RadiusSearch
from mpisub.rows import Rows
from mpisub.runtime.run import Run

_AT_ONCE = 2**16  # values that are normalized


def coordinates_of(run: Run, rows: Rows) -> np.ndarray:
    normalize, rows = run.problem.normalize, rows.with_extras({})
    if normalize.mode == "none":
        return as_floats(rows.features)
    kind = np.float32 if normalize.metric == "cosine" else np.float64
    coordinates = np.empty(rows.features.shape, kind)
    for start, stop in spans(len(rows), _AT_ONCE // rows.features.shape[1] + 1):
        coordinates[start:stop] = normalize(rows[start:stop]).features
    return coordinates


def projected_blocks(
    run: Run, search: RadiusSearch, source: Source, items: Items, first_turn: int, step: int
) -> Iterator[Projected]:
    """This rank's blocks, as of `read_blocks`. The items' turns count on from ``first_turn``."""
    for start, rows in read_blocks(run.comm, source, items, step):
        turns = first_turn + start + np.arange(len(rows))
        yield search.projected(coordinates_of(run, rows), turns)
