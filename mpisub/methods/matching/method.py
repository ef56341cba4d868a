"""Distribution matching as a method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mpisub.methods.base import Method
from mpisub.methods.matching.workload import MatchingWorkload
from mpisub.normalize import filled_in
from mpisub.objectives.support.base import Objective
from mpisub.plan.by_place import DEFAULT_CAPACITY, plan_by_place, rows_used
from mpisub.plan.memory import Plan
from mpisub.plan.place_workload import first_round
from mpisub.plan.task import Task
from mpisub.rows import Shape
from mpisub.solution import Scores

if TYPE_CHECKING:
    from mpisub.runtime.run import Run


@dataclass(frozen=True)
class Matching(Method):
    eval_sample: int | str | None  # "all" asks for the exact distance

    serves = ("sample_weight", "initial", "represent")
    holds_chosen_rows = False
    picks_by_gain = False

    def obstacle(self, changed: Iterable[str], objective: Objective) -> str | None:
        if objective.options.on_distances:
            return "--similarity distance"
        if isinstance(self.eval_sample, int):
            return "number for --eval-sample"
        return super().obstacle(changed, objective)

    def refusal(self, obstacle: str) -> str:
        return f"energy has a method of its own, which takes no {obstacle}; leave that out"

    def assigns(self, objective: Objective) -> bool:
        return True

    def normalization(self, shape: Shape, mode: str, objective: Objective) -> str:
        return filled_in(shape, mode, "energy")

    def plan(self, task: Task) -> Plan:
        self.normalization(task.shape, task.normalize, task.objective)
        plan = plan_by_place(task, "represent", self.capacity)
        return replace(plan, eval_sample=self.eval_sample)

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> MatchingWorkload:
        items = rows_used(task.points.n, task.k + task.given, DEFAULT_CAPACITY)
        items += task.shape.n * ("represent" in task.others)
        return MatchingWorkload(task, plan, [first_round(items, task.k, plan.capacity)])

    def select(self, run: Run) -> Scores:
        from mpisub.methods.matching.selecting import select

        return select(run, exact=self.eval_sample == "all")

    def gain_over_random(self, run: Run) -> float:
        return self.select(run).full_value

    def score(self, run: Run, positions: np.ndarray) -> Scores:
        from mpisub.methods.matching.selecting import score

        return score(run, positions, exact=self.eval_sample == "all")
