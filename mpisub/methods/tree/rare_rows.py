"""After TREE on its default sample, the rows that are served worst compete with the picks."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from mpisub.neighbours.worst_served import best_gain
from mpisub.objectives.support.base import Points
from mpisub.rows import Rows, weighted
from mpisub.runtime.ground_set import with_prepared_objective
from mpisub.runtime.run import Run
from mpisub.solution import Scores, Solution


def rival_of(run: Run, scores: Scores) -> tuple[Run, Solution] | None:
    """Greedy's picks among these and the worst served rows, on a sample that has those too.

    None if no such row would gain more than the last pick did.
    """
    worst, n = scores.worst_served, run.points.shape.n
    if worst is None or not scores.on_sample or best_gain(run, worst) <= n * scores.gains.min():
        return None
    objective = copy(run.problem.objective)
    problem = replace(run.problem, objective=objective, sample=_sample_with(run, worst.positions))
    rival = replace(run, problem=problem)
    rival = with_prepared_objective(rival, objective.prepare, lambda: None, weighted=True)

    def solve() -> Solution:
        rows = run.source.dataset.take(np.union1d(scores.positions, worst.positions))
        return rival.problem.solve_alone(rows)

    return rival, run.comm.on_root(solve)


def beats(rival: Scores, scores: Scores) -> bool:
    """On all rows. Far from the origin, the value's rounding would hide a change in the loss."""
    if rival.loss is None or scores.loss is None or scores.loss >= 1e-10 * scores.full_value:
        return rival.full_value > scores.full_value
    return rival.loss < scores.loss


def _sample_with(run: Run, positions: np.ndarray) -> Points:
    """Each of these rows stands for itself alone, and the sample for all others."""
    sample = run.problem.sample
    assert sample is not None
    count = sample.count + len(positions)

    def reweighted(rows: Rows, factors: np.ndarray) -> Rows:
        return rows.with_extras({**rows.extras, "weight": weighted(rows, factors)})

    def blocks() -> Iterator[Rows]:
        for rows in sample.blocks():
            yield reweighted(rows, ~np.isin(rows.positions, positions) * (count / sample.count))
        rows = run.problem.normalize(run.source.dataset.take(positions))
        yield reweighted(rows, np.full(len(rows), count / run.points.shape.n))

    return Points(count, blocks)
