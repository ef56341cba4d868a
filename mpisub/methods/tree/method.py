"""TREE as a method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpisub.methods.tree.greedy_method import GreedyMethod
from mpisub.methods.tree.sizing import rare_rows, with_small_samples
from mpisub.methods.tree.workload import TreeWorkload
from mpisub.plan.memory import Plan
from mpisub.plan.rounds import plan_rounds
from mpisub.plan.task import Task
from mpisub.rows import Rows
from mpisub.solution import Answer, Scores

if TYPE_CHECKING:
    from mpisub.runtime.run import Run


class Tree(GreedyMethod):
    serves_streams = True

    def search(self, run: Run) -> Answer:
        from mpisub.methods.tree.algorithm import tree

        return tree(run)

    def most_batched_rows(self, run: Run) -> int:
        from mpisub.methods.tree.few_rows import most_rows

        return 0 if self.refine or self.certify else most_rows(run)

    def select_in_batch(
        self, run: Run, rows: Rows, bounds: np.ndarray, shares: np.ndarray
    ) -> list[Scores | None]:
        from mpisub.methods.tree.few_rows import exemplars

        return exemplars(run, rows, bounds, shares)

    def plan(self, task: Task) -> Plan:
        plan = super().plan(task)
        if self.eval_sample is not None or task.one_sample:
            return plan
        if plan.eval_sample is None and (task.saved is None or task.saved.small_samples):
            model_for = partial(self._model, task)
            plan = with_small_samples(task, plan, self._capacity(task), model_for)
        return replace(plan, rare_rows=rare_rows(task, plan))

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> TreeWorkload:
        wide = self._model(task, plan.eval_sample).footprint.optional_per_item > 0
        return TreeWorkload(task, plan, plan_rounds(task.shape.n, plan.capacity, task.k), wide=wide)
