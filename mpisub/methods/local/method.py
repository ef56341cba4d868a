"""Selection by locality as a method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from mpisub.errors import InputError
from mpisub.methods.base import Method
from mpisub.methods.local.memory import LocalMemoryModel, Regroupings
from mpisub.methods.local.workload import LocalWorkload, usual_rounds
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.protocols import ByDistance
from mpisub.plan.memory import Plan
from mpisub.plan.task import Task
from mpisub.solution import Certificate, Scores

if TYPE_CHECKING:
    from mpisub.runtime.run import Run


@dataclass(frozen=True)
class Local(Method):
    eval_sample: int | str | None  # "all" asks for exact scores
    refine: bool
    refine_passes: int
    certify: bool

    serves = ("sample_weight",)

    def obstacle(self, changed: Iterable[str], objective: Objective) -> str | None:
        if objective.options.on_distances:
            return "--similarity distance"
        if dissimilarity_of(objective) is None and "query" not in changed:
            return "an objective other than exemplar, or facility-location with cosine or gaussian"
        if isinstance(self.eval_sample, int):
            return "--eval-sample"
        return super().obstacle(changed, objective)

    def plan(self, task: Task) -> Plan:
        if task.shape.sparse:
            raise InputError(self.refusal("sparse rows"))
        model = LocalMemoryModel(
            task.shape, task.k, reader=task.reader, ids=task.has_ids, certifying=self.certify
        )
        capacity, saved = self.capacity, task.saved and task.saved.capacity
        if capacity is None and saved and model.fits(saved, task.memory):
            capacity = saved
        plan = model.plan(capacity, task.memory, task.threads, task.available)
        return replace(plan, eval_sample=self.eval_sample)

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> LocalWorkload:
        return LocalWorkload(task, plan, usual_rounds(task.shape.n, task.k, plan.capacity, rounds))

    def prepared(self, run: Run) -> Run:
        from mpisub.methods.local.part import compile_for
        from mpisub.runtime.ground_set import with_prepared_objective

        def compile_kernels() -> None:
            problem = run.problem
            compile_for(problem.coordinates(run.source.dataset.read(0, 1)), problem.dissimilarity)

        settle = cast(ByDistance, run.problem.objective).settle
        return with_prepared_objective(run, settle, compile_kernels)

    def select(self, run: Run) -> Scores:
        from mpisub.methods.local.rare_rows import select_and_score
        from mpisub.methods.local.scoring import with_random_loss

        regroupings = Regroupings.of(self.refine_passes if self.refine else 0)
        return with_random_loss(run, select_and_score(run, regroupings, self.eval_sample == "all"))

    def score(self, run: Run, positions: np.ndarray) -> Scores:
        from mpisub.methods.local.scoring import scores_of_picks

        return scores_of_picks(run, positions)

    def prove(self, run: Run, scores: Scores) -> Certificate | None:
        if not self.certify:
            return None
        from mpisub.methods.local.certify import certify_by_neighbours

        return certify_by_neighbours(run, scores.positions)
