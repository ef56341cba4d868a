"""Rounds that broadcast a solution, in place of scattering a partition: a pass, and one machine.

Each adds a line to the run's rounds and a record to its checkpoint.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mpisub.report.result import RoundReport
from mpisub.rows import Rows
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.run import Run
from mpisub.solution import Solution

NOTHING = Solution(value=0.0)

Findings = dict[str, Any]  # a few small arrays and numbers
Counted = tuple[Findings, int]  # with the oracle calls that they took


def _round(run: Run, items: int, sent: int, value: float, work: Callable[[], Counted]) -> Record:
    """``sent`` rows go to every machine. Findings that hold a ``value`` overrule the one given."""
    machines = -(-items // run.capacity)

    def timed() -> Record:
        started = time.perf_counter()
        findings, calls = work()
        cost = np.array([calls, min(run.comm.size, machines)])
        return findings | {"cost": cost, "seconds": time.perf_counter() - started}

    record = run.remember(f"step {run.turn + 1}", timed)
    calls, ranks = record["cost"].tolist()
    returned = np.asarray(record["positions"]).nbytes
    run.end_round(
        RoundReport(
            items=items,
            machines=machines,
            ranks=ranks,
            largest_part=min(items, run.capacity),
            best_value=float(record.get("value", value)),
            oracle_calls=calls,
            bytes_moved=run.bytes_of(items + machines * sent) + machines * returned,
            seconds=float(record["seconds"]),
        )
    )
    return record


def on_every_machine(
    run: Run,
    sent: Solution,
    look: Callable[[Rows, Rows], Counted],
    merge: Callable[[Findings, Findings], Findings],
) -> Record:
    """Merge ``look(sent rows, block)`` over the whole data. Findings hold ``positions``."""

    def work() -> Counted:
        rows = run.fetch(sent.positions)
        return run.reduce_blocks(
            run.round_name,
            lambda block: look(rows, block),
            lambda first, second: (merge(first[0], second[0]), first[1] + second[1]),
        )

    return _round(run, len(run.everything), len(sent), sent.value, work)


def on_one_machine(
    run: Run, sent: Solution, part: np.ndarray, solve: Callable[[Rows, Rows], Counted]
) -> Record:
    """``solve(sent rows, the part's rows)`` on rank 0. Findings hold ``positions``."""

    def work() -> Counted:
        take = run.source.dataset.take
        return solve(take(sent.positions), take(part))

    return _round(run, len(part), len(sent), sent.value, lambda: run.comm.on_root(work))


def extended(solution: Solution, positions: np.ndarray, gains: np.ndarray) -> Solution:
    return Solution(np.concatenate([solution.positions, positions]), solution.value + gains.sum())
