"""The farthest-first traversal of Gonzalez (1985), for k-center: exact, and in a few passes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from mpisub.methods.k_center.distances import Distances
from mpisub.methods.k_center.euclidean import EuclideanDistances
from mpisub.methods.k_center.matrix import MatrixDistances
from mpisub.methods.k_center.memory import GUARANTEE
from mpisub.report.result import RoundReport
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.solution import Scores


@contextmanager
def _distances_of(run: Run) -> Iterator[Distances]:
    if run.problem.objective.options.on_distances:
        yield MatrixDistances(run)
        return
    with RowState(run.comm, run.plan.scratch) as state:
        yield EuclideanDistances(run, state)


def farthest_first(run: Run, enough: float | None) -> Scores:
    """Take the row that is farthest from all picks, until there are k or it is near ``enough``.

    A pick's gain is its distance to the nearest row that was chosen before it. The traversal goes
    one row too far, because that row's distance is the radius.
    """
    with _distances_of(run) as distances:
        first = np.empty(0, np.int64)
        if not distances.any_chosen:
            first = run.remember("first pick", lambda: {"picks": distances.central_row()})["picks"]
            distances.choose(first)
        picks, gains, wanted = first[:0], np.empty(0), run.k - len(first)
        while True:
            one_round = partial(_round, run, distances, wanted + 1 - len(picks), enough or 0.0)
            found = run.remember(run.round_name, one_round)
            picks, gains = np.append(picks, found["picks"]), np.append(gains, found["gains"])
            count = min(wanted, len(gains) if enough is None else int(np.sum(gains > enough)))
            padded = np.append(gains, 0.0)  # the radius, if no row is left
            # The first pick has no earlier one. Its gain is its distance to the farthest row.
            kept = np.append(padded[: len(first)], gains[:count])
            _report(run, found, float(kept.sum()))
            if count < len(picks) or not len(found["picks"]):
                break
            distances.choose(found["picks"])
    proven = not run.problem.objective.options.on_distances  # which may not be a metric
    return Scores(
        np.append(first, picks[:count]),
        kept,
        float(kept.sum()),
        radius=float(padded[count]),
        guarantee=GUARANTEE if proven else None,
    )


def scores_in_order(run: Run, positions: np.ndarray) -> Scores:
    """Of rows that are only scored, as though the traversal had picked them in this order."""
    with _distances_of(run) as distances:
        gains = distances.in_order(positions)
        if not distances.any_chosen:
            distances.choose(positions[:1])
            gains[0] = distances.farthest(1, 0.0).gains.max(initial=0)
        distances.choose(positions)
        radius = float(distances.farthest(1, 0.0).gains.max(initial=0))
    return Scores(positions, gains, float(gains.sum()), radius=radius)


def _round(run: Run, distances: Distances, most: int, enough: float) -> Record:
    """A pass finds the farthest rows. The picks are among them while no other can be further."""
    started = time.perf_counter()
    found = distances.farthest(most, enough)
    seconds = run.comm.broadcast(time.perf_counter() - started)
    return found._asdict() | {"ranks": run.comm.size, "seconds": seconds}


def _report(run: Run, found: Record, value: float) -> None:
    n, pool, picks = len(run.everything), int(found["pool"]), len(found["picks"])
    run.end_round(
        RoundReport(
            items=n,
            machines=1,
            ranks=int(found["ranks"]),
            largest_part=pool,
            best_value=value,
            oracle_calls=n + int(found["calls"]),
            bytes_moved=run.bytes_of(int(found.get("moved", pool)) + picks),
            seconds=float(found["seconds"]),
        )
    )
