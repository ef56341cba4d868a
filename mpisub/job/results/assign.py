"""Each row's nearest exemplar, so that a selection serves as a clustering or a weighted coreset."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from mpisub import files
from mpisub.cluster.records import records_of
from mpisub.neighbours.losses import nearest_in_matrix
from mpisub.neighbours.nearest import NearestPicks
from mpisub.rows import Rows, weighted
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run

LABELLED = np.dtype([("position", "i8"), ("label", "i8"), ("weight", "f8")])
"""A row's number in the data, its nearest pick as an index into the selection, and its weight."""


def labelled_rows(run: Run, positions: np.ndarray, least_indexed: int) -> Iterator[np.ndarray]:
    """`LABELLED` records of all points, in order, on rank 0. All ranks find them."""

    def keep(rows: Rows, labels: np.ndarray) -> int:
        weights = weighted(rows, np.ones(len(rows)))
        records = records_of(position=rows.numbers, label=labels, weight=weights)
        state[int(rows.positions[0])] = records
        return 0

    with RowState(run.comm, run.plan.scratch) as state:
        if run.problem.objective.options.on_distances:
            known = run.comm.on_root(lambda: nearest_in_matrix(run, positions)[0])
            run.reduce_rows(
                "assigning", run.points, lambda rows: keep(rows, known[rows.positions]), max
            )
        else:
            picks = NearestPicks(run, positions, least_indexed)
            picks.reduce("assigning", lambda rows, _, nearest: keep(rows, nearest["label"]), max)
        yield from state.in_order(LABELLED)


def assign(
    labelled: Iterable[np.ndarray], names: np.ndarray, path: str | None, root: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """On rank 0, the weight of each exemplar's rows, and each row's label.

    With a ``path`` the labels are streamed to it, as CSV of the picks' ``names``, and not kept.
    """
    weights, kept = np.zeros(len(names)), []
    with ExitStack() as stack:
        if root and path is not None:
            file = stack.enter_context(open(stack.enter_context(files.whole(path)), "w"))
            file.write("row,exemplar\n")
        for records in labelled:
            numbers, labels = records["position"], records["label"].copy()
            np.add.at(weights, labels, records["weight"])
            if path is None:
                kept.append(labels)
            elif root:
                file.writelines(map("{},{}\n".format, numbers.tolist(), names[labels].tolist()))
    if (weights == weights.round()).all() and weights.max() < 2**53:
        weights = weights.astype(np.int64)
    return weights, np.concatenate(kept) if kept else None
