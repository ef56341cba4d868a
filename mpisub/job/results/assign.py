"""Each row's nearest exemplar, so that a selection serves as a clustering or a weighted coreset."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mpisub.neighbours.losses import nearest_in_matrix
from mpisub.neighbours.nearest import NearestPicks
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.terms import apart_from_score
from mpisub.rows import Rows, weighted
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run

LABELLED = np.dtype([("row", "i8"), ("label", "i8"), ("weight", "f8"), ("distance", "f8")])
"""A row's number in the data, its nearest pick as an index into the selection, its weight, and its
distance to that pick."""


@contextmanager
def labelled_blocks(run: Run, positions: np.ndarray, least_indexed: int) -> Iterator[RowState]:
    """`LABELLED` records of all points. Each block's stay with the rank that has found them."""

    def keep(rows: Rows, labels: np.ndarray, distances: np.ndarray) -> int:
        records = np.empty(len(rows), LABELLED)
        records["row"], records["label"], records["distance"] = rows.numbers, labels, distances
        records["weight"] = weighted(rows, np.ones(len(rows)))
        state[int(rows.positions[0])] = records
        return 0

    def from_matrix(rows: Rows) -> int:
        return keep(rows, *(values[rows.positions] for values in known))

    def from_search(rows: Rows, _: Rows, nearest: np.ndarray) -> int:
        squares = nearest["square"]
        return keep(rows, nearest["label"], squares / 2 if cosine else np.sqrt(squares))

    ((objective, _),) = apart_from_score(run.problem.objective)
    run = replace(run, problem=replace(run.problem, objective=objective))
    measure = dissimilarity_of(objective)
    cosine = "cosine" in (measure and measure.name, objective.options.metric)
    with RowState(run.comm, run.plan.scratch) as state:
        if run.problem.objective.options.on_distances:
            known = run.comm.on_root(lambda: nearest_in_matrix(run, positions))
            run.reduce_rows("assigning", run.points, from_matrix, max)
        else:
            NearestPicks(run, positions, least_indexed).reduce("assigning", from_search, max)
        yield state


@contextmanager
def held_by_root(run: Run, blocks: Iterable[np.ndarray]) -> Iterator[RowState]:
    """Records that arrive in order on rank 0, in the form of `labelled_blocks`."""
    with RowState(run.comm, run.plan.scratch) as state:
        for block, records in enumerate(blocks):
            if len(records):
                state[block] = records
        yield state


def totals(labelled: RowState, picks: int, keep: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """On rank 0, the weight of each pick's rows, and each row's label if they are to be kept."""
    weights, kept = np.zeros(picks), []
    for records in labelled.in_order(LABELLED):
        labels = records["label"].copy()
        np.add.at(weights, labels, records["weight"])
        if keep:
            kept.append(labels)
    if (weights == weights.round()).all() and weights.max(initial=0) < 2**53:
        weights = weights.astype(np.int64)
    return weights, np.concatenate(kept) if kept else None
