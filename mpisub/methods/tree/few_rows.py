"""Exemplars in classes so small that a run's set-up would take far longer than its one machine."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpisub.kernels.simd.arrays import aligned, plain
from mpisub.kernels.simd.tile import PANEL
from mpisub.kernels.similarity.few_rows import exemplars_by_class
from mpisub.objectives.exemplar import Exemplar
from mpisub.objectives.support.comparisons.sample import half_norms
from mpisub.plan.task import sample_size
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset
from mpisub.solution import Scores

_MOST_COLUMNS = 4096  # with more, an evaluation sample has fewer pivots than a panel has points


def most_rows(run: Run) -> int:
    """In a class that `exemplars` serves."""
    problem, shape = run.problem, run.source.shape
    served = (
        type(problem.objective) is Exemplar
        and problem.objective.options.phantom != "far"
        and problem.optimizer.optimizer == "lazy"
        and not (shape.sparse or run.weighted or len(problem.initial) or shape.d > _MOST_COLUMNS)
    )
    return min(run.capacity, sample_size(run.plan.eval_sample, PANEL)) if served else 0


def exemplars(run: Run, rows: Rows, bounds: np.ndarray, shares: np.ndarray) -> list[Scores | None]:
    """Each class gets the picks of `tree`, and the scores of `scores_in_order` up to rounding."""
    points, sizes = run.problem.normalize(rows), np.diff(bounds).tolist()
    cuts = np.append(0, shares.cumsum())
    drawn = [_random_rows(n, k, run.seed) for n, k in zip(sizes, shares.tolist(), strict=True)]
    room = aligned((1, run.source.shape.d + 1, PANEL)), aligned((PANEL, PANEL)), aligned(PANEL)
    picks, gains = np.empty(cuts[-1], np.int64), np.empty(cuts[-1])
    figures = np.full((len(sizes), 3), np.nan)
    exemplars_by_class(
        plain(points.features, np.float64), -half_norms(points), bounds, cuts,
        np.concatenate(drawn), room, picks, gains, figures,
    )  # fmt: skip
    guarantees = {
        binds: replace(run.problem, k_binds=binds).tree_guarantee(1) for binds in (False, True)
    }

    def scores(at: int, loss: float, nearer: float, by_chance: float) -> Scores | None:
        own = slice(cuts[at], cuts[at + 1])
        if math.isnan(loss):
            return None
        return Scores(
            picks[own], gains[own], float(gains[own].sum()), loss=loss, random_loss=by_chance,
            nearer_to_phantom=nearer, guarantee=guarantees[shares[at] < sizes[at]],
        )  # fmt: skip

    return [scores(at, *line) for at, line in enumerate(figures.tolist())]


@lru_cache(maxsize=PANEL**2)
def _random_rows(n: int, k: int, seed: int) -> np.ndarray:
    return random_subset(n, k, seed, Purpose.RANDOM_LOSS)
