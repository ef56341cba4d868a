"""The frame that GreeDi, RandGreeDi and randomized core-sets share."""

import numpy as np

from mpisub.methods.tree.algorithm import tree_round
from mpisub.partition import Partition
from mpisub.runtime.problem import Solve
from mpisub.runtime.run import Run
from mpisub.solution import Solution


def two_rounds(run: Run, partition: Partition, solve: Solve | None = None) -> Solution:
    """Solve each part, then the union of the picks on one machine. Keep the best solution."""
    first = tree_round(run, run.everything, partition, solve)
    best = Solution(first.best.positions[: run.k], first.best.value)
    if partition.machines == 1 or not first.survivors:
        return best
    second = tree_round(run, first.survivors, Partition(np.array([0, len(first.survivors)])))
    return run.problem.padded(best.or_better(second.best), second.best)
