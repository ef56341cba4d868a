"""ThresholdMR, after Kumar, Moseley, Vassilvitskii and Vattani (2013)."""

import math
from dataclasses import replace
from itertools import pairwise, zip_longest

from mpisub.errors import InputError
from mpisub.methods.baselines.random import filled
from mpisub.methods.baselines.support.broadcast_rounds import NOTHING
from mpisub.methods.baselines.support.sample_and_prune import add, prune_and_sample
from mpisub.methods.baselines.support.size_limit import ForSizeLimit
from mpisub.methods.baselines.support.thresholding import ByThresholds
from mpisub.methods.tree.memory import Requirements
from mpisub.plan.task import Task
from mpisub.report.result import RoundReport
from mpisub.runtime.run import Run
from mpisub.solution import Answer, Solution

MOST_GUESSES = 10_000


def _guesses(k: int, epsilon: float) -> float:
    return 1 + math.log(k) / math.log1p(epsilon)


class ThresholdMR(ByThresholds, ForSizeLimit):
    def requirements(self, task: Task) -> Requirements:
        epsilon = task.optimizer.epsilon
        if _guesses(task.k, epsilon) > MOST_GUESSES:
            raise InputError(
                f"--epsilon {epsilon:g} would make threshold-mr try over "
                f"{MOST_GUESSES:,} guesses of the optimum; raise it"
            )
        return Requirements()

    def search(self, run: Run) -> Answer:
        """For each guess of the optimum, take items that gain at least guess/2k. Keep the best set.

        The optimum lies between the best single gain and k times that, so one guess is within 1 + ε
        below it. That guess either finds k items, worth half of it, or leaves less than half to
        gain.
        """
        epsilon = run.problem.optimizer.epsilon
        best_single = prune_and_sample(run, NOTHING, lambda score: score).threshold
        best, starts, first_turn = Solution(), [], run.turn
        for power in range(int(_guesses(run.k, epsilon))):
            starts.append(len(run.rounds))
            guess = best_single * (1 + epsilon) ** power
            best = best.or_better(_at_threshold(run, guess / (2 * run.k)))

        # No guess waits for another, so their rounds count side by side, like a round's machines.
        each = [run.rounds[start:stop] for start, stop in pairwise([*starts, len(run.rounds)])]
        side_by_side = ([*filter(None, rounds)] for rounds in zip_longest(*each))
        run.rounds[starts[0] :] = map(_joint, side_by_side)
        run.turn = first_turn + max(map(len, each))
        return Answer(filled(run, best), 1 / (2 * (1 + epsilon)))


def _at_threshold(run: Run, threshold: float) -> Solution:
    solution = NOTHING
    while len(solution) < run.k:
        sample = prune_and_sample(run, solution, lambda _: threshold)
        if sample.reaching:
            solution = add(run, solution, sample)
        if sample.reaching <= run.capacity:  # the machine has seen all that was left
            break
    return solution


def _joint(rounds: list[RoundReport]) -> RoundReport:
    summed = ("items", "machines", "oracle_calls", "bytes_moved", "seconds")
    fields = {name: sum(each[name] for each in rounds) for name in summed}
    fields |= {name: max(each[name] for each in rounds) for name in vars(rounds[0]).keys() - summed}
    return replace(rounds[0], **fields)
