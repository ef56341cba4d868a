"""The trade between a score and an objective: the weight for --score-share, and the outcome."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpisub.methods.base import Method
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.terms import apart_from_score, score_in
from mpisub.runtime.checkpoint import Journal, Record
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import TopScores, scores_at, top_scores
from mpisub.solution import Scores, Trade

_MOST_ODDS = 2.0**30  # for a share of 1. The objective then only breaks ties
_LEAST_GAIN = 2.0**-100  # for an objective that gains nothing over random rows


def traded(
    method: Method, run: Run, work: Callable[[Run], Scores], found: float | None = None
) -> Scores:
    """What ``work`` gives, with the `Trade` if the objective has a score beside other terms.

    ``found`` is the weight that an earlier run has found for --score-share.
    """
    objective = run.problem.objective
    share, (score, weight) = objective.options.score_share, score_in(objective)
    if share is None and (score is None or not apart_from_score(objective)):
        return work(run)
    top = top_scores(run, run.k)
    if share:
        weight = _weight_for(share, method, run, top) if found is None else found
        run.problem = replace(run.problem, objective=_beside_score(objective, weight, top.lowest))
    scores = work(run)
    own = scores_at(run, scores.positions)
    above = np.count_nonzero(own - top.lowest > top.least_of_top.value)
    mean = float(own.mean()) if len(own) else top.mean
    trade = Trade(weight, mean, top.mean, top.top_mean, (above + 1) / max(1, len(own)))
    return replace(scores, trade=trade)


def _weight_for(share: float, method: Method, run: Run, top: TopScores) -> float:
    """T / (1 − T) · D / Q: the objective alone gains D over random rows, and the top scores Q."""

    def measure() -> Record:
        alone = replace(run.problem, objective=_beside_score(run.problem.objective, 0.0, 0.0))
        alone = replace(alone, smaller_sizes=())
        trial = replace(run, problem=alone, journal=Journal(), rounds=[])
        return {"gain": run.comm.broadcast(method.gain_over_random(trial))}

    score_gain = run.k * (top.top_mean - top.mean)
    if top.top_mean == top.lowest or score_gain <= 0:
        return 0.0
    objective_gain = max(float(run.remember("score's weight", measure)["gain"]), 0.0)
    odds = share / max(1 - share, 1 / _MOST_ODDS)
    return odds * (objective_gain or _LEAST_GAIN) / score_gain


def _beside_score(objective: Objective, weight: float, lowest: float) -> Objective:
    """With this weight for the score. Negative scores count from the lowest."""
    from mpisub.objectives.score_column import Score  # these load kernels
    from mpisub.objectives.weighted_sum import sum_of

    score = Score(objective.options)
    score.zero = min(0.0, lowest)
    return sum_of(objective.options, [*apart_from_score(objective), (score, weight)])
