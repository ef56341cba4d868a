"""GreedyScaling, after Kumar, Moseley, Vassilvitskii and Vattani (2013)."""

import math
from functools import partial

from mpisub.methods.baselines.support.broadcast_rounds import NOTHING
from mpisub.methods.baselines.support.candidates import by_gain_or_by_cost
from mpisub.methods.baselines.support.sample_and_prune import add, prune_and_sample
from mpisub.methods.baselines.support.thresholding import ByThresholds, threshold_factor
from mpisub.runtime.run import Run
from mpisub.solution import Answer, Solution


class GreedyScaling(ByThresholds):
    def search(self, run: Run) -> Answer:
        """At each falling threshold: sample, add, broadcast and prune until nothing is left.

        The thresholds are the powers of 1 + ε, and then zero. Each pass goes straight to the
        highest that any item reaches, so every pick is within 1 + ε of the best, and k passes are
        the most.
        """
        threshold_for = partial(_power_below, 1 + run.problem.optimizer.epsilon)

        def scale(per_cost: bool) -> Solution:
            solution = NOTHING
            while len(solution) < run.k:
                sample = prune_and_sample(run, solution, threshold_for, per_cost)
                if not sample.reaching:
                    break
                solution = add(run, solution, sample, per_cost)
            return solution

        return Answer(by_gain_or_by_cost(run.problem, scale), threshold_factor(run.problem))


def _power_below(base: float, score: float) -> float:
    if score == 0 or base == 1:
        return score
    power = round(math.log(score, base))
    return min(score, base**power if base**power <= score else base ** (power - 1))
