"""The rule within the machines of a few cuts by place, which takes linear time.

A pair that every cut parts is missed. But a row is dropped only for one that stays, and that lies
within the radius.

It makes three cuts, and up to five more while each adds 3% to the dropped rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mpisub.cluster.passes import read_blocks
from mpisub.cluster.source import Items, Source
from mpisub.methods.dedup.points import coordinates_of
from mpisub.neighbours.placement import RowsToPlace, place_rows
from mpisub.neighbours.within_radius import AxisIndex, Looking, RadiusSearch
from mpisub.rows import Rows
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.machines import Machine, Machines, on_machines
from mpisub.runtime.run import Run
from mpisub.solution import Merged

LEAST_CUTS, MOST_CUTS = 3, 8
LEAST_ADDED = 0.03  # the share of the dropped rows that a cut must add, for another to follow
_DROPPED = "rows", "keepers", "distances"


@dataclass(frozen=True)
class RowsStillKept(RowsToPlace):
    bits: np.ndarray  # one for each row

    def outside(self, run: Run) -> Source | None:
        return run.problem.avoided

    def counts(self, run: Run) -> tuple[int, int]:
        """With the dropped rows, since the cut is fitted to a sample of all."""
        return run.source.shape.n, run.problem.given

    def positions(self, run: Run) -> None:
        return None

    def extras(self, run: Run) -> tuple[str, ...]:
        return ("score",)

    def among(self, run: Run, rows: Rows) -> Rows:
        if len(rows) and rows.positions[0] >= run.source.shape.n:
            return rows.with_extras({"score": np.full(len(rows), np.inf)})
        rows = rows.with_extras({"score": rows.extras.get("score", np.zeros(len(rows)))})
        kept = self.bits[rows.positions >> 3] >> (rows.positions & 7) & 1
        return rows if kept.all() else rows[np.flatnonzero(kept)]


def remove_approximately(run: Run, search: RadiusSearch, order: np.ndarray) -> Merged:
    """Rank 0 has the rows' ``order``, and gets the outcome."""
    comm, merged = run.comm, Merged(order, np.arange(len(order)), np.zeros(len(order)))
    for cuts in range(1, MOST_CUTS + 1):
        kept = merged.keepers == np.arange(len(order))
        used = RowsStillKept(comm.broadcast(np.packbits(kept, bitorder="little")))
        if not (used.bits.any() or run.problem.given):
            break
        record = on_machines(run, "cut", partial(_one_cut, run, search, used), _DROPPED)
        rows = record["rows"]
        merged.keepers[rows], merged.distances[rows] = record["keepers"], record["distances"]
        _follow_keepers(run, search, merged)
        settled = len(rows) <= LEAST_ADDED * np.count_nonzero(~kept)
        if cuts >= LEAST_CUTS and comm.broadcast(settled):
            break
    return merged


def _one_cut(run: Run, search: RadiusSearch, used: RowsStillKept, machines: Machines) -> Record:
    place_rows(run, machines, used)
    machines.solve(run.round_name, partial(_apply_rule, run, search))
    machines.end_round(run.source.shape.n)
    record = {}
    for name, kind in zip(_DROPPED, (np.int64, np.int64, np.float64), strict=True):
        own = [outcome[name] for _, outcome in machines.outcomes()]
        record[name] = run.comm.gatherv(np.concatenate([np.empty(0, kind), *own]))
    return record


def _apply_rule(run: Run, search: RadiusSearch, machine: Machine) -> Record:
    rows = machine.rows[np.argsort(-machine.rows.extras["score"], kind="stable")]
    n, turns = run.source.shape.n, np.arange(len(rows))
    points, inside = search.projected(coordinates_of(run, rows), turns), rows.positions < n
    if inside.any() and not inside.all():
        avoided = AxisIndex.of(points, turns[~inside])
        search.look(Looking.of(points, turns[inside]), avoided, machine.threads)
    search.apply_rule(points, turns[inside], machine.threads)
    names = np.where(inside, rows.positions, rows.positions - n - run.problem.given)
    dropped = points.found != turns
    return {
        "rows": names[dropped],
        "keepers": names[points.found[dropped]],
        "distances": search.distances(points.squares[dropped]),
        "calls": np.int64(len(rows) * len(points.kept) // 2),
    }


def _follow_keepers(run: Run, search: RadiusSearch, merged: Merged) -> None:
    """A row whose keeper was dropped goes with it. If that is too far, the row is kept again."""
    keepers = merged.keepers
    rows = np.flatnonzero((keepers >= 0) & (keepers[keepers.clip(min=0)] != keepers))
    later = keepers[keepers[rows]]
    for source, own in (run.source, later >= 0), (run.problem.avoided, later < 0):
        if source is not None:
            distances = _distances(run, search, rows[own], source, later[own] % source.shape.n)
            near = distances <= search.euclidean
            keepers[rows[own]] = np.where(near, later[own], rows[own])
            merged.distances[rows[own]] = np.where(near, distances, 0.0)


def _distances(
    run: Run, search: RadiusSearch, rows: np.ndarray, source: Source, others: np.ndarray
) -> np.ndarray:
    """On rank 0, from each of its rows to the other at the same place, a row of ``source``."""
    comm = run.comm
    count = run.comm.broadcast(len(rows))
    step = run.block_rows(run.source)
    ours = read_blocks(comm, run.source, Items(count, rows), step)
    theirs = read_blocks(comm, source, Items(count, others), step)
    squares = [np.empty(0)]
    for (_, one), (_, other) in zip(ours, theirs, strict=True):
        gaps = coordinates_of(run, one).astype(np.float64) - coordinates_of(run, other)
        squares.append(comm.gatherv(np.square(gaps * search.frame.scale).sum(axis=1)))
    return search.distances(np.concatenate(squares))
