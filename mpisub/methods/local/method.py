"""Selection by locality as a method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from mpisub.errors import InputError
from mpisub.methods.base import Method
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.workload import LocalWorkload, usual_rounds
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.protocols import ByDistance
from mpisub.objectives.support.terms import apart_from_score
from mpisub.plan.by_place import plan_by_place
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

    serves = ("sample_weight", "initial", "avoid")
    holds_chosen_rows = False

    def obstacle(self, changed: Iterable[str], objective: Objective) -> str | None:
        terms = [term for term, _ in apart_from_score(objective)]
        if objective.options.on_distances:
            return "--similarity distance"
        if (len(terms) != 1 or dissimilarity_of(terms[0]) is None) and "query" not in changed:
            return "an objective other than exemplar, or facility-location with cosine or gaussian"
        if isinstance(self.eval_sample, int):
            return "--eval-sample"
        if self.certify and (terms != [objective] or {"initial", "avoid"} & {*changed}):
            return "--certify beside a score, --initial or --avoid"
        return super().obstacle(changed, objective)

    def plan(self, task: Task) -> Plan:
        if task.shape.sparse:
            raise InputError(self.refusal("sparse rows"))
        plan = plan_by_place(task, "avoid", self.capacity, self.certify)
        return replace(plan, eval_sample=self.eval_sample)

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> LocalWorkload:
        n = task.shape.n + task.given - task.initial
        regroupings = Regroupings.of(0).suited_to(task.shape, task.k, plan.capacity)
        planned = usual_rounds(n, task.k + task.given, plan.capacity, regroupings, rounds)
        return LocalWorkload(task, plan, planned)

    def prepared(self, run: Run) -> Run:
        from mpisub.methods.local.compiling import compile_for
        from mpisub.runtime.ground_set import with_prepared_objective
        from mpisub.runtime.score_term import split_off_score

        problem = split_off_score(run)[0].problem

        def compile_kernels() -> None:
            compile_for(problem.coordinates(run.source.dataset.read(0, 1)), problem.dissimilarity)

        settle = cast(ByDistance, problem.objective).settle
        return with_prepared_objective(run, settle, compile_kernels)

    def select(self, run: Run) -> Scores:
        from mpisub.methods.local.compiling import compile_later_ones
        from mpisub.methods.local.selecting import select
        from mpisub.runtime.compiling_ahead import compiling_ahead

        regroupings = Regroupings.of(self.refine_passes if self.refine else 0)
        with compiling_ahead(run, compile_later_ones):
            return select(run, regroupings, exact=self.eval_sample == "all")

    def gain_over_random(self, run: Run) -> float:
        from mpisub.methods.local.selecting import gain_over_random

        return gain_over_random(run)

    def score(self, run: Run, positions: np.ndarray) -> Scores:
        from mpisub.methods.local.selecting import score

        return score(run, positions)

    def prove(self, run: Run, scores: Scores) -> Certificate | None:
        if not self.certify:
            return None
        from mpisub.methods.local.certify import certify_by_neighbours

        return certify_by_neighbours(run, scores.positions)
