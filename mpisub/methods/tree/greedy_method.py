"""What TREE shares with the other algorithms that run greedy on machines."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mpisub.errors import InputError
from mpisub.methods.base import LEAST_INDEXED, Method
from mpisub.methods.tree.memory import Requirements, TreeMemoryModel, memory_model
from mpisub.methods.tree.sizing import grown_sample
from mpisub.methods.tree.workload import TreeWorkload
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.option_rules import has_automatic_width
from mpisub.plan.memory import Plan
from mpisub.plan.task import Task
from mpisub.solution import Answer, Certificate, Scores, Solution

if TYPE_CHECKING:
    from mpisub.runtime.run import Run

OTHER_ROWS = ("initial", "represent", "avoid", "query")
CONSTRAINTS = ("cost_column", "budget", "group_column", "per_group", "constraint")


@dataclass(frozen=True)
class GreedyMethod(Method):
    """It asks an objective's oracle for gains on an evaluation sample."""

    eval_sample: int | str | None
    optimizer: str
    refine: bool
    refine_passes: int
    certify: bool

    serves: ClassVar[tuple[str, ...]] = (*OTHER_ROWS, "sample_weight", *CONSTRAINTS)
    least_indexed = LEAST_INDEXED
    asks_oracle = True
    on_whole_machines: ClassVar[bool] = True  # each machine runs the optimizer to its end
    draws: ClassVar[bool] = True  # its parts or its rows, at random

    @abstractmethod
    def search(self, run: Run) -> Answer:
        """The algorithm itself."""

    def requirements(self, task: Task) -> Requirements:
        return Requirements()

    def check(self, objective: Objective) -> None:
        """Most ways to search, and every bound, rest on a monotone and submodular objective."""
        lacks = "monotone" if objective.submodular else "submodular"
        cause = f"this objective, which is not {lacks}"
        if objective.monotone and objective.submodular:
            if self.optimizer != "random-greedy":
                return
            cause = "--optimizer random-greedy"
        elif self.refine or self.certify:
            name = "--refine" if self.refine else "--certify"
            raise InputError(f"{name} cannot serve {cause}; leave it out")
        if self.optimizer in ("stochastic", "threshold"):
            raise InputError(
                f"--optimizer {self.optimizer} cannot serve {cause}; use lazy or random-greedy"
            )
        if not self.on_whole_machines:
            raise InputError(super().refusal(cause))

    def unread(self, task: Task) -> dict[str, str]:
        reasons = super().unread(task)
        if self.optimizer in ("stochastic", "threshold"):
            del reasons["epsilon"]
        if not any(term.sampled or term.draws_own_sample for term, _ in task.objective.terms):
            reasons["eval_sample"] = "this objective is computed exactly, without a sample"
            drawing = self.draws or self.refine or self.optimizer in ("stochastic", "random-greedy")
            if not (drawing or has_automatic_width(task.objective.options)):
                reasons["seed"] = f"--algorithm {self.name} draws nothing for this objective"
        return reasons

    def _model(self, task: Task, eval_sample: int | str | None) -> TreeMemoryModel:
        searches = self.refine or self.certify
        return memory_model(task, self.name, self.requirements(task), eval_sample, searches)

    def _plan(self, task: Task, capacity: int | None, eval_sample: int | str | None) -> Plan:
        plan = self._model(task, eval_sample).plan(
            capacity, task.memory, task.threads, task.available
        )
        as_in_paper = self.eval_sample is not None and not self.refine
        mends = not as_in_paper and (task.saved is None or task.saved.mends_rounding)
        return replace(plan, eval_sample=eval_sample, mends_rounding=mends)

    def _capacity(self, task: Task) -> int | None:
        if task.saved is None:
            return self.capacity
        return self._model(task, self.eval_sample).settled_capacity(self.capacity, task)

    def plan(self, task: Task) -> Plan:
        capacity, eval_sample = self._capacity(task), self.eval_sample
        if eval_sample is None and (task.saved is None or task.saved.grown_sample):
            grown = grown_sample(task)
            if grown and self._model(task, grown).fits(capacity, task.memory):
                eval_sample = grown
        return self._plan(task, capacity, eval_sample)

    def plan_scoring(self, task: Task) -> Plan:
        return replace(self._plan(task, self.capacity, self.eval_sample), mends_rounding=True)

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> TreeWorkload:
        raise InputError(
            f"--algorithm {self.name} is a baseline, and has no model of its time; plan for tree"
        )

    def prepared(self, run: Run) -> Run:
        from mpisub.methods.tree.small_samples import problem_for_machines
        from mpisub.runtime.ground_set import evaluation_sample, with_prepared_objective

        run = replace(run, problem=replace(run.problem, sample=evaluation_sample(run)))

        def compile_kernels() -> None:
            problem_for_machines(run).solve_alone(run.source.dataset.read(0, 1))

        return with_prepared_objective(run, run.problem.objective.prepare, compile_kernels)

    def select(self, run: Run) -> Scores:
        from mpisub.methods.tree.rare_rows import beats, rival_of
        from mpisub.neighbours.worst_served import MOST_PASSES

        solution, guarantee = self.search(run)
        scores = self._refined(run, solution)
        for _ in range(MOST_PASSES if run.plan.rare_rows else 0):
            rival = rival_of(run, scores)
            if rival is None:
                break
            rival_scores = self._refined(*rival)
            if not beats(rival_scores, scores):
                break
            scores, run.problem = rival_scores, rival[0].problem  # a proof needs the same sample
        return replace(scores, guarantee=guarantee)

    def _refined(self, run: Run, solution: Solution) -> Scores:
        if self.refine:
            from mpisub.search.refine.passes import refine

            solution = refine(run, solution, self.refine_passes)
        return self.score(run, solution.positions)

    def score(self, run: Run, positions: np.ndarray) -> Scores:
        from mpisub.methods.tree.scoring import scores_in_order

        return scores_in_order(run, positions, self.least_indexed)

    def prove(self, run: Run, scores: Scores) -> Certificate | None:
        if not self.certify:
            return None
        from mpisub.search.certify.passes import certify

        return certify(run, Solution(scores.positions))
