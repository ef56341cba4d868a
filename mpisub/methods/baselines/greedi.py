"""GreeDi, after Mirzasoleiman, Karbasi, Sarkar and Krause (2013)."""

import numpy as np

from mpisub.methods.baselines.support.two_rounds import two_rounds
from mpisub.methods.tree.greedy_method import GreedyMethod
from mpisub.methods.tree.memory import Requirements
from mpisub.partition import Partition
from mpisub.plan.rounds import two_round_capacity
from mpisub.plan.task import Task
from mpisub.runtime.run import Run
from mpisub.solution import Answer


class GreeDi(GreedyMethod):
    draws = False

    def requirements(self, task: Task) -> Requirements:
        return Requirements(capacity=two_round_capacity(task.shape.n, task.k))

    def search(self, run: Run) -> Answer:
        """Two rounds over even parts in the file's order.

        The optimum is spread over at most min(m, k) machines, so one of them holds that share of
        it.
        """
        n = len(run.everything)
        machines = -(-n // run.capacity)
        solution = two_rounds(run, Partition(n * np.arange(machines + 1) // machines))
        one_machine = run.problem.tree_guarantee(1)
        return Answer(solution, one_machine and one_machine / min(machines, run.k))
