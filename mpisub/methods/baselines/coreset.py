"""Randomized composable core-sets, after Mirrokni and Zadimoghaddam (2015).

The second stage here is greedy, not their PseudoGreedy, so their 0.545 is not claimed.
"""

import math
from dataclasses import replace

import numpy as np

from mpisub.methods.baselines.support.candidates import gains_in_order
from mpisub.methods.baselines.support.independent_partition import (
    IndependentPartition,
    less_risk,
)
from mpisub.methods.baselines.support.size_limit import ForSizeLimit
from mpisub.methods.baselines.support.two_rounds import two_rounds
from mpisub.methods.tree.memory import Requirements
from mpisub.plan.task import Task
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.solution import Answer, Picks


def _kept(n: int, k: int) -> int:
    return min(n, math.ceil(2 * math.sqrt(2) * k))


class CoreSets(ForSizeLimit):
    on_whole_machines = False

    def requirements(self, task: Task) -> Requirements:
        kept = _kept(task.shape.n, task.k)
        capacity = IndependentPartition(task.shape.n, gathered=kept).least_capacity
        return Requirements(capacity, picks=kept, listed=capacity)

    def search(self, run: Run) -> Answer:
        """RandGreeDi in which each machine passes on 2√2·k items, and competes with its first k.

        Those first k are RandGreeDi's picks, so its guarantee holds.
        """
        n, problem = len(run.everything), run.problem
        generous = replace(problem, k=_kept(n, run.k))

        def core_sets(rows: Rows, bounds: np.ndarray, seeds: np.ndarray, threads: int) -> Picks:
            picks = generous.solve(rows, bounds, seeds, threads)
            order = np.argsort(rows.positions)
            items = order[np.searchsorted(rows.positions, picks.positions, sorter=order)]
            firsts = [each[: run.k] for each in np.split(items, picks.counts.cumsum()[:-1])]
            values = [gains_in_order(problem, rows[:0], rows[each]).sum() for each in firsts]
            calls = picks.oracle_calls + sum(map(len, firsts))
            return replace(picks, values=np.array(values), oracle_calls=calls)

        partition = IndependentPartition(n, gathered=generous.k).partition(run.capacity, run.seed)
        if partition.machines == 1:
            return Answer(two_rounds(run, partition), problem.tree_guarantee(1))
        return Answer(two_rounds(run, partition, core_sets), less_risk(problem.tree_guarantee(2)))
