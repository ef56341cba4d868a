"""A selection's marginal gains, and its value and loss on all rows, in float64."""

import operator
from dataclasses import replace

import numpy as np

from mpisub.neighbours.losses import loss_in_matrix, means_of, random_loss, random_rows
from mpisub.neighbours.nearest import NearestPicks, is_indexed
from mpisub.objectives.support.protocols import HasLoss
from mpisub.rows import Rows, concatenate
from mpisub.runtime.run import Run
from mpisub.solution import Scores, Solution

TOLERANCE = 1e-5  # a machine's value, a sum of float32 gains, says little of a smaller share of it


def unless_by_rounding(run: Run, best: Solution, last: Solution) -> Solution:
    """``best``, or the last machine's picks if they have a lower loss that the values hide."""
    problem = run.problem
    close = best is not last and best.value - last.value <= TOLERANCE * best.value
    if not (close and run.plan.mends_rounding and isinstance(problem.objective, HasLoss)):
        return best
    hidden = TOLERANCE * problem.objective.loss_of_nothing()

    def loss(solution: Solution) -> float:
        rows = run.source.dataset.take(solution.positions)
        return problem.marginals.exact_loss(problem.normalize(rows))

    return last if run.comm.on_root(lambda: hidden > loss(best) > loss(last)) else best


def scores_in_order(run: Run, positions: np.ndarray, least_indexed: int) -> Scores:
    """The gains are those on the evaluation sample, in the order of the picks."""
    problem, k = run.problem, len(positions)
    chosen, initial = run.fetch(positions), problem.initial.positions
    gains = run.comm.on_root(lambda: problem.marginals.gains(problem.normalize(chosen)))
    on_sample = problem.objective.sampled and problem.sample_count < run.points.shape.n
    scores = Scores(positions, gains, float(gains.sum()), on_sample)
    has_loss = isinstance(problem.objective, HasLoss)
    if not (k and (has_loss or on_sample)):
        return scores
    taken = np.append(initial, positions)
    if has_loss and not problem.objective.sampled:
        by_chance = loss_in_matrix(run, random_rows(run, k))
        return replace(scores, loss=loss_in_matrix(run, taken), random_loss=by_chance)

    benefit = None  # of all that is taken, where the nearest picks tell it
    if has_loss or (on_sample and is_indexed(run, k, least_indexed)):
        loss, benefit, nearer, worst = means_of(run, NearestPicks(run, taken, least_indexed))
    if has_loss:
        by_chance = random_loss(run, k, least_indexed)
        scores = replace(scores, loss=loss, random_loss=by_chance, nearer_to_phantom=nearer)
        scores = replace(scores, worst_served=worst)
    if not on_sample:
        return scores
    if benefit is not None and not len(initial):
        return replace(scores, full_value=benefit)
    if benefit is not None and is_indexed(run, len(initial), least_indexed):
        before = means_of(run, NearestPicks(run, initial, least_indexed)).benefit
        return replace(scores, full_value=benefit - before)
    return replace(scores, full_value=_full_value(run, chosen))


def _full_value(run: Run, chosen: Rows) -> float:
    problem = run.problem
    taken = problem.normalize(concatenate([problem.initial, chosen]))

    def total(points: Rows) -> float:
        gains = problem.objective.exact_gains(taken, problem.normalize(points))
        return len(points) * float(gains[len(problem.initial) :].sum())

    return run.reduce_rows("scoring", run.points, total, operator.add) / run.points.shape.n
