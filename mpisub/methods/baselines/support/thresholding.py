"""What the algorithms that pick by thresholds have in common."""

from dataclasses import replace

from mpisub.errors import InputError
from mpisub.methods.tree.greedy_method import GreedyMethod
from mpisub.objectives.support.base import Objective
from mpisub.optimizers import one_machine_factor
from mpisub.plan.task import Task
from mpisub.runtime.problem import Problem


def with_thresholds(problem: Problem) -> Problem:
    return replace(problem, optimizer=replace(problem.optimizer, optimizer="threshold"))


def threshold_factor(problem: Problem) -> float | None:
    """The share of the optimum reached by picks that are each within 1 + ε of the best allowed."""
    constraint = problem.constraint
    if not constraint:
        return one_machine_factor(with_thresholds(problem).optimizer)
    is_matroid = constraint.budget is None and constraint.test is None
    return 1 / (2 + problem.optimizer.epsilon) if is_matroid else None


class ByThresholds(GreedyMethod):
    """It has thresholds of its own, whatever the optimizer."""

    on_whole_machines = False

    def check(self, objective: Objective) -> None:
        super().check(objective)
        if self.optimizer == "stochastic":
            raise InputError(
                f"--algorithm {self.name} picks by thresholds, whose spacing is "
                "--epsilon; leave --optimizer stochastic out, or use --algorithm tree"
            )

    def unread(self, task: Task) -> dict[str, str]:
        reasons = super().unread(task)
        reasons.pop("epsilon", None)
        return reasons | {"optimizer": "it picks by thresholds of its own; see --epsilon"}
