"""Notices for data on which rounding has had a say in greedy's picks. The scores stay exact."""

import numpy as np

from mpisub.job.setup import Job
from mpisub.methods.base import Method
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.solution import Scores

MATTERS = 0.01  # a gain's rounding error, as a share of the loss
FEW_PICKS = 0.025  # as a share of all; later picks make up for so few that are badly placed
SAME_DIRECTION = 1e-6  # a mean cosine distance, which is some ten steps of float32


def tell_of_rounding(job: Job, scores: Scores) -> None:
    method, console = job.method, job.run.console
    if not (method.asks_oracle and method.picks_by_gain and len(scores.gains)):
        return
    if _is_imprecise(job):
        console.alert(
            "some rows lie so far out, beside the distances to their neighbours, that rounding "
            f"hid those distances from the picks; {_way_to_differences(method)}"
        )
    elif not getattr(method, "refine", False) and (coarse := _coarse_picks(job, scores)):
        console.notice(
            f"the gains of {coarse:,} of the {len(scores.gains):,} picks are so large beside the "
            "loss that rounding may have chosen among near rows; --refine compares the loss itself"
        )
    elif _all_point_one_way(job, scores):
        console.notice(
            "all rows point in so nearly the same direction that their cosines cannot rank the "
            "picks; --normalize columns centres them"
        )


def _is_imprecise(job: Job) -> bool:
    """Under --stratify, only the classes' objectives were prepared, and the gains must tell."""
    comparisons = (getattr(term, "comparison", None) for term, _ in job.run.problem.objective.terms)
    return any(each is not None and each.imprecise for each in comparisons)


def _way_to_differences(method: Method) -> str:
    if getattr(method, "eval_sample", None) and not getattr(method, "refine", False):
        return "leave out --eval-sample, and the run takes differences in float64"
    return "a run with a new --checkpoint folder takes differences in float64"


def _coarse_picks(job: Job, scores: Scores) -> int:
    """How many have a gain whose rounding matters, unless they are few."""
    if not scores.loss:
        return 0
    errors = 2.0**-23 * scores.gains
    start = getattr(job.run.problem.objective, "start", None)
    if start is None or start.offset:  # the first gain's large part is added in float64
        errors[scores.first_picks] *= 2.0**-29
    coarse = np.count_nonzero(errors > MATTERS * scores.loss)
    return int(coarse) if coarse > FEW_PICKS * len(errors) else 0


def _all_point_one_way(job: Job, scores: Scores) -> bool:
    measure = dissimilarity_of(job.run.problem.objective)
    by_cosine = measure is not None and measure.name == "cosine"
    return by_cosine and len(scores.gains) > 1 and scores.gains[0] > 1 - SAME_DIRECTION
