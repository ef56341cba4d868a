"""What the algorithms that pick by thresholds have in common."""

from dataclasses import replace

from mpisub.optimizers import one_machine_factor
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
