"""RandGreeDi, after Barbosa, Ene, Nguyen and Ward (2015)."""

from mpisub.methods.baselines.support.independent_partition import (
    IndependentPartition,
    less_risk,
)
from mpisub.methods.baselines.support.two_rounds import two_rounds
from mpisub.methods.tree.greedy_method import GreedyMethod
from mpisub.methods.tree.memory import Requirements
from mpisub.plan.task import Task
from mpisub.runtime.run import Run
from mpisub.solution import Answer


class RandGreeDi(GreedyMethod):
    def requirements(self, task: Task) -> Requirements:
        partition = IndependentPartition(task.shape.n, gathered=task.k)
        return Requirements(capacity=partition.least_capacity)

    def search(self, run: Run) -> Answer:
        """Two rounds, with each item sent to an independent random machine."""
        parts = IndependentPartition(len(run.everything), gathered=run.k)
        partition = parts.partition(run.capacity, run.seed)
        solution = two_rounds(run, partition)
        if partition.machines == 1:
            return Answer(solution, run.problem.tree_guarantee(1))
        return Answer(solution, less_risk(run.problem.tree_guarantee(2)))
