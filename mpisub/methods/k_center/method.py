"""The farthest-first traversal as a method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mpisub.errors import InputError
from mpisub.methods.base import Method
from mpisub.methods.k_center.memory import TraversalMemoryModel
from mpisub.methods.k_center.workload import TraversalWorkload, usual_passes
from mpisub.normalize import filled_in, normalized_shape
from mpisub.objectives.support.base import Objective
from mpisub.plan.memory import Plan
from mpisub.plan.task import Task
from mpisub.rows import Rows, Shape
from mpisub.solution import Scores

if TYPE_CHECKING:
    from mpisub.runtime.run import Run

_FEW_ROWS = 128


@dataclass(frozen=True)
class FarthestFirst(Method):
    radius: float | None

    serves = ("initial", "avoid")
    serves_streams = True
    holds_chosen_rows = False  # it reads them as it needs them

    def refusal(self, obstacle: str) -> str:
        return (
            "k-center is the exact farthest-first traversal of all rows, which proves its own "
            f"factor of 2 and takes no {obstacle}; leave that out"
        )

    def unread(self, task: Task) -> dict[str, str]:
        reasons = super().unread(task)
        reasons["seed"] = "the traversal draws nothing. To start it elsewhere, use --initial"
        if task.objective.options.on_distances:
            reasons["capacity"] = "on a matrix of distances, it holds one row at a time"
        return reasons

    def assigns(self, objective: Objective) -> bool:
        return True

    def normalization(self, shape: Shape, mode: str, objective: Objective) -> str:
        return mode if objective.options.on_distances else filled_in(shape, mode, "k-center")

    def plan(self, task: Task) -> Plan:
        shape, mode = task.shape, self.normalization(task.shape, task.normalize, task.objective)
        by_matrix = task.objective.options.on_distances
        if by_matrix and shape.n != shape.d:
            raise InputError(
                "k-center needs a square matrix, with a row for each column, and this one is "
                f"{shape.n:,} × {shape.d:,}; for rows of features, leave --similarity out"
            )
        normalized_shape(shape, mode)  # refuses what is too wide to normalize
        model = TraversalMemoryModel(
            shape, task.k, mode != "none", task.initial, task.reader, by_matrix=by_matrix,
            sure_picks=task.k if self.radius is None else 0, result=task.result_bytes,
        )  # fmt: skip
        capacity = model.settled_capacity(self.capacity, task)
        return model.plan(capacity, task.memory, task.threads, task.available)

    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> TraversalWorkload:
        passes = usual_passes(task, plan.capacity, rounds)
        return TraversalWorkload(task, plan, passes, measured=rounds is not None)

    def compile_for_ranks(self) -> None:
        from mpisub.methods.k_center.spread import compile_kernels

        compile_kernels()

    def select(self, run: Run) -> Scores:
        from mpisub.methods.k_center.algorithm import farthest_first

        return _by_metric(run, farthest_first(run, self._enough(run)))

    def most_batched_rows(self, run: Run) -> int:
        return min(_FEW_ROWS, run.block_rows(run.source) // 2) * (run.problem.avoided is None)

    def select_in_batch(
        self, run: Run, rows: Rows, bounds: np.ndarray, shares: np.ndarray
    ) -> list[Scores]:
        from mpisub.methods.k_center.few_rows import plain_traversal

        classes = np.split(run.problem.coordinates(rows), bounds[1:-1])
        return [
            _by_metric(run, plain_traversal(points, k, self._enough(run)))
            for points, k in zip(classes, shares, strict=True)
        ]

    def score(self, run: Run, positions: np.ndarray) -> Scores:
        from mpisub.methods.k_center.algorithm import scores_in_order

        return _by_metric(run, scores_in_order(run, positions))

    def _enough(self, run: Run) -> float | None:
        return None if self.radius is None else run.problem.normalize.euclidean(self.radius)


def _by_metric(run: Run, scores: Scores) -> Scores:
    """1 − cos is half of a squared distance, so under it the factor is squared too."""
    normalize = run.problem.normalize
    if normalize.metric == "euclidean":
        return scores
    gains = normalize.distance(scores.gains)
    return replace(
        scores,
        gains=gains,
        full_value=float(gains.sum()),
        radius=normalize.distance(scores.radius or 0.0),
        guarantee=scores.guarantee and scores.guarantee**2,
    )
