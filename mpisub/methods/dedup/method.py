"""Removing near-duplicates as a method. The kept rows are a greedy independent set."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mpisub.errors import InputError
from mpisub.methods.base import Method
from mpisub.methods.dedup.memory import DedupMemoryModel
from mpisub.methods.dedup.workload import USUAL_CUTS, ApproximateDedupWorkload, ExactDedupWorkload
from mpisub.normalize import filled_in
from mpisub.objectives.support.base import Objective
from mpisub.options import flag
from mpisub.plan.by_place import travelling_shape
from mpisub.plan.memory import Plan
from mpisub.plan.place_workload import first_round
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.task import Task
from mpisub.plan.time_model import Workload
from mpisub.rows import Shape
from mpisub.solution import Scores

if TYPE_CHECKING:
    from mpisub.runtime.run import Run


@dataclass(frozen=True)
class IndependentSet(Method):
    radius: float | None
    approximate: bool

    serves = ("avoid",)
    holds_chosen_rows = False
    picks_by_gain = False
    takes_k = False

    def obstacle(self, changed: Iterable[str], objective: Objective) -> str | None:
        refused = [flag(name) for name in changed if name in ("k", "stratify")]
        return refused[0] if refused else super().obstacle(changed, objective)

    def refusal(self, obstacle: str) -> str:
        return (
            f"dedup keeps every row that is no near-duplicate, and takes no {obstacle}; leave that "
            "out, and select from the kept rows afterwards"
        )

    def unread(self, task: Task) -> dict[str, str]:
        reasons = super().unread(task) | {"assign_details": "dedup always writes them"}
        if not self.approximate:
            reasons["seed"] = "only --approximate draws anything"
        return reasons

    def assigns(self, objective: Objective) -> bool:
        return True

    def normalization(self, shape: Shape, mode: str, objective: Objective) -> str:
        return filled_in(shape, mode, "dedup")

    def plan(self, task: Task) -> Plan:
        mode = self.normalization(task.shape, task.normalize, task.objective)
        shape = travelling_shape(task.shape, task.others.get("avoid"), task.shape.extras)
        widened = mode != "none" and task.objective.options.metric != "cosine"
        model = DedupMemoryModel(shape, task.k, widened, reader=task.reader, ids=task.has_ids)
        capacity = model.settled_capacity(self.capacity, task)
        return model.plan(capacity, task.memory, task.threads, task.available)

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> Workload:
        n, capacity = task.shape.n, plan.capacity
        if self.approximate and n + task.given > capacity:
            cut = first_round(n + task.given, n, capacity)
            return ApproximateDedupWorkload(task, plan, [cut] * (rounds or USUAL_CUTS))
        blocks = PlannedRound(n, -(-n // capacity), min(n, capacity), n)
        return ExactDedupWorkload(task, plan, [blocks])

    def select(self, run: Run) -> Scores:
        from mpisub.methods.dedup.selecting import select

        assert self.radius is not None
        return select(run, self.radius, self.approximate)

    def score(self, run: Run, positions: np.ndarray) -> Scores:
        raise InputError("dedup has no value to recompute; name another --objective for these rows")
