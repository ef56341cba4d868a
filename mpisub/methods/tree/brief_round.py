"""A round that one machine ends in milliseconds. Waves and messages would add a third to it."""

import time

import numpy as np

from mpisub.cluster.scatter import fetch
from mpisub.cluster.source import Items
from mpisub.methods.tree.totals import Outcome
from mpisub.report.result import RoundReport
from mpisub.runtime.problem import Solve
from mpisub.runtime.run import Run
from mpisub.runtime.workers import seeds_of
from mpisub.solution import Solution


def brief_round(run: Run, items: Items, solve: Solve) -> Outcome:
    """As `tree_round`, for one machine on one rank, with no checkpoint."""
    started, bounds = time.perf_counter(), np.array([0, len(items)])
    rows = fetch(run.comm, run.source, items, bounds[:1], bounds[1:])
    picks = solve(rows, bounds, seeds_of(run, np.arange(1)), run.plan.threads)
    best = Solution(picks.positions, float(picks.values[0]))
    report = RoundReport(
        items=len(items),
        machines=1,
        ranks=1,
        largest_part=len(items),
        best_value=best.value,
        oracle_calls=picks.oracle_calls,
        bytes_moved=run.bytes_of(len(items)) + 8 * len(best),
        seconds=time.perf_counter() - started,
    )
    run.end_round(report)
    return Outcome(Items(len(best), np.sort(best.positions)), best)
