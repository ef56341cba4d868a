"""Thresholding greedy with a pool, after the framework of Barbosa, Ene, Nguyen and Ward (2015)."""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from mpisub.methods.baselines.support.independent_partition import (
    IndependentPartition,
    less_risk,
)
from mpisub.methods.baselines.support.thresholding import (
    ByThresholds,
    threshold_factor,
    with_thresholds,
)
from mpisub.methods.tree.algorithm import tree_round
from mpisub.methods.tree.memory import Requirements
from mpisub.plan.task import Task
from mpisub.rows import Rows, concatenate
from mpisub.runtime.problem import Problem
from mpisub.runtime.run import Run
from mpisub.solution import Answer, Picks, Solution


def _parts(n: int, k: int, epsilon: float) -> IndependentPartition:
    rounds = math.ceil(1 / max(epsilon, 1 / (n + 1)))  # beyond that, only one machine works anyway
    return IndependentPartition(n, pooled=(rounds - 1) * k, rounds=rounds)


class DThreshGreedy(ByThresholds):
    def requirements(self, task: Task) -> Requirements:
        capacity = _parts(task.shape.n, task.k, task.optimizer.epsilon).least_capacity
        return Requirements(capacity, listed=2 * capacity)

    def search(self, run: Run) -> Answer:
        """In each of ⌈1/ε⌉ rounds, every machine solves a new random part plus all earlier picks.

        An item of the optimum can enter the pool only once. So in an average one of the r rounds, a
        machine misses an item that it would have picked with a chance of at most 1/r.
        """
        problem = with_thresholds(run.problem)
        parts = _parts(len(run.everything), run.k, problem.optimizer.epsilon)
        rounds = parts.rounds if parts.machines(run.capacity) > 1 else 1
        best, pool = Solution(), np.empty(0, np.int64)
        for turn in range(rounds):
            partition = parts.partition(run.capacity, run.seed, turn)
            pooled = run.fetch(pool)
            outcome = tree_round(
                run, run.everything, partition, partial(_solve_with, pooled, problem)
            )
            _count_pool(run, len(pooled))
            best = best.or_better(outcome.best)
            pool = np.union1d(pool, np.asarray(outcome.survivors.positions))

        factor = threshold_factor(problem)
        if factor is not None and rounds > 1:
            factor = less_risk(factor * (1 - 1 / rounds))
        return Answer(run.problem.padded(best, outcome.best), factor)


def _solve_with(
    pool: Rows, problem: Problem, rows: Rows, bounds: np.ndarray, seeds: np.ndarray, threads: int
) -> Picks:
    each = []
    for start, stop in pairwise(bounds):
        held = concatenate([pool, rows[start:stop]])
        held = held[np.unique(held.positions, return_index=True)[1]]  # sorted, for the ties
        each.append(problem.solve(held, np.array([0, len(held)]), seeds[:1], threads))
    return Picks(
        np.concatenate([picks.positions for picks in each]),
        np.concatenate([picks.counts for picks in each]),
        np.concatenate([picks.values for picks in each]),
        sum(picks.oracle_calls for picks in each),
    )


def _count_pool(run: Run, pooled: int) -> None:
    """The last round's machines each held the pool as well as their part."""
    last = run.rounds[-1]
    run.rounds[-1] = replace(
        last,
        largest_part=last.largest_part + pooled,
        bytes_moved=last.bytes_moved + run.bytes_of(last.machines * pooled),
    )
