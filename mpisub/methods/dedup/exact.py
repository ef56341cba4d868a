"""The rule, exactly: keep each row in turn, unless a kept or avoided row lies within the radius.

The ranks take turns to own a block of rows. All look for its rows' near-duplicates, each among its
own kept rows. The owner then applies the rule within the block, and holds on to what is kept.

Rows are compared only with kept ones, so a tight group of any size costs linear time.
"""

import time

import numpy as np

from mpisub.cluster.source import Items, Source
from mpisub.methods.dedup.kept_rows import KeptRows, first_found
from mpisub.methods.dedup.memory import block_rows
from mpisub.methods.dedup.points import projected_blocks
from mpisub.neighbours.within_radius import Projected, RadiusSearch
from mpisub.report.result import RoundReport
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.solution import Merged


def remove_exactly(run: Run, search: RadiusSearch, order: np.ndarray) -> Merged:
    """Rank 0 has the rows' ``order``, and gets the outcome. Avoided rows have negative turns."""
    comm, n, started = run.comm, run.source.shape.n, time.perf_counter()
    found, distances, done = _replayed(run, len(order))
    step = block_rows(n, run.capacity, comm.size)
    with RowState(comm, run.plan.scratch) as scratch:
        kept = KeptRows(run, search, scratch)

        def hold(source: Source, items: Items, first_turn: int) -> None:
            for points in projected_blocks(run, search, source, items, first_turn, step):
                with comm.agreeing():
                    kept.add(points)

        if avoided := run.problem.avoided:
            hold(avoided, avoided.everything, -avoided.shape.n)
        # Rows that a checkpoint has kept take the first turns, in their order.
        earlier = np.flatnonzero(found[:done] == np.arange(done if comm.root else 0))
        count = comm.broadcast(len(earlier))
        hold(run.source, Items(count, order[earlier]), 0)

        left = Items(n - done, order[done:])
        blocks = projected_blocks(run, search, run.source, left, done, step)
        with run.console.progress("comparing", n) as progress:
            for own in blocks:
                for owner in range(min(comm.size, -(-(n - done) // step))):
                    _settle(run, search, kept, own, owner)
                turns, squares = comm.gatherv(own.found), comm.gatherv(own.squares)
                renumbered = (turns >= 0) & (turns < count)
                turns[renumbered] = earlier[turns[renumbered]]
                record = {"found": turns, "distances": search.distances(squares)}
                stop = done + len(turns)
                found[done:stop], distances[done:stop] = turns, record["distances"]
                with comm.agreeing():
                    run.journal.save("rows", record)
                    run.journal.obey_stop()
                done = min(n, done + step * comm.size)
                progress.reach(done * done // n)  # the work grows with the rows before
        pairs = comm.allreduce(kept.pairs, int.__add__)
    merged = Merged.by_turn(order, found, distances)
    run.end_round(_report(run, step, merged, pairs, time.perf_counter() - started))
    return merged


def _settle(run: Run, search: RadiusSearch, kept: KeptRows, own: Projected, owner: int) -> None:
    comm = run.comm
    points: Projected = comm.broadcast(own, owner)
    kept.let_look(points)
    points.found[:], points.squares[:] = comm.allreduce((points.found, points.squares), first_found)
    with comm.agreeing():
        if comm.rank == owner:
            search.apply_rule(own, own.kept, run.plan.workers)
            kept.add(own)


def _replayed(run: Run, count: int) -> tuple[np.ndarray, np.ndarray, int]:
    """By turn, what the checkpoint's rows have found. With that comes their number."""
    found, distances, done = np.arange(count), np.zeros(count), 0
    while (record := run.journal.replay("rows")) is not None:
        stop = done + len(record["found"])
        found[done:stop], distances[done:stop] = record["found"], record["distances"]
        done = stop
    return found, distances, run.comm.broadcast(done)


def _report(run: Run, step: int, merged: Merged, pairs: int, seconds: float) -> RoundReport:
    n = run.source.shape.n
    value = run.comm.broadcast(float(np.count_nonzero(merged.keepers >= 0)))
    blocks = -(-n // step)
    ranks = min(run.comm.size, blocks)
    return RoundReport(n, blocks, ranks, min(n, step), value, pairs, run.bytes_of(n), seconds)
