"""Centralized greedy's picks (Nemhauser, Wolsey and Fisher, 1978), on data of any size."""

from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.errors import InputError
from mpisub.methods.baselines.support.broadcast_rounds import NOTHING, extended
from mpisub.methods.baselines.support.candidates import by_gain_or_by_cost
from mpisub.methods.baselines.support.lookahead import check, guess_ahead, next_pool, right_picks
from mpisub.methods.tree.algorithm import tree_round
from mpisub.methods.tree.greedy_method import GreedyMethod
from mpisub.methods.tree.memory import Requirements
from mpisub.partition import Partition
from mpisub.plan.task import Task
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset
from mpisub.solution import Answer, Solution

LEAST_HORIZON = 32  # steps that a guess looks ahead; more when the last one went far


class Greedy(GreedyMethod):
    draws = False

    def requirements(self, task: Task) -> Requirements:
        n, objective = task.shape.n, task.objective
        if self.optimizer != "lazy" and (self.capacity or n) < n:
            raise InputError(
                f"--algorithm greedy runs --optimizer {self.optimizer} only on one machine, which "
                f"needs --capacity {n}; leave --optimizer out, or use --algorithm tree"
            )
        looks_ahead = self.optimizer == "lazy" and objective.monotone and objective.submodular
        return Requirements(capacity=0 if looks_ahead else n)

    def search(self, run: Run) -> Answer:
        n = len(run.everything)
        if n <= run.capacity:
            solution = tree_round(run, run.everything, Partition(np.array([0, n]))).best
        else:
            solution = by_gain_or_by_cost(run.problem, partial(_distributed, run))
        return Answer(solution, run.problem.tree_guarantee(1))


def _distributed(run: Run, per_cost: bool) -> Solution:
    """k distributed arg-max steps, many to a pass over the data.

    One machine guesses the next picks from a pool. A pass finds the true arg-max at every step of
    the guess, which settles the steps up to and including the first wrong one. The pool, the seed
    and the capacity bear on the number of passes, and not on the picks.
    """
    settled, horizon = NOTHING, LEAST_HORIZON
    pool = random_subset(len(run.everything), run.capacity, run.seed, Purpose.ALGORITHM)
    while len(settled) < run.k:
        guess = guess_ahead(run, settled, pool, min(horizon, run.k - len(settled)), per_cost)
        rivals = check(run, settled, guess, per_cost)
        positions, gains, more_allowed = right_picks(guess, rivals)
        settled = extended(settled, positions, gains)
        run.rounds[-1] = replace(run.rounds[-1], best_value=settled.value)
        if not more_allowed:
            break
        pool = next_pool(run.capacity, settled, rivals, pool)
        horizon = max(LEAST_HORIZON, 4 * len(positions))
    return settled
