"""What a user should know of a selection before relying on it."""

from dataclasses import replace

import numpy as np

from mpisub.job.setup import Job
from mpisub.methods.auto import advice_for_many_picks
from mpisub.plan.task import sample_size
from mpisub.solution import Scores

MANY_ROWS = 0.2  # as a share of all


def with_notices(job: Job, scores: Scores) -> Scores:
    """Give the notices. The guarantee goes if the evaluation sample cannot tell the picks apart."""
    run, count = job.run, len(scores.gains)
    if scores.nearer_to_phantom >= MANY_ROWS:
        run.console.notice(
            f"{scores.nearer_to_phantom:.0%} of the rows are nearer to the origin than to any "
            "pick. The objective has a free exemplar there, so they draw no pick; --phantom far "
            "takes it away"
        )
    if not count and scores.radius is None:
        run.console.notice("no row has a gain above zero, so none is picked")
    idle = np.count_nonzero(scores.gains <= 0)
    if idle == count and not len(run.problem.initial) and run.problem.avoided is None:
        idle -= scores.radius is not None  # without its first pick, no row would have a distance
    if idle <= 0 or not job.method.picks_by_gain:
        return scores
    what = f"{idle:,} of the {count:,} picks {'has' if idle == 1 else 'have'} zero gain"
    if not scores.on_sample:
        run.console.notice(
            f"{what}, because the other picks already give all that they could, as copies of them "
            f"do; lower -k to {max(1, count - idle):,}, or drop them"
        )
        return scores
    sample = sample_size(run.plan.eval_sample, run.points.shape.n)
    run.console.notice(
        f"{what}, because an evaluation sample of {sample:,} rows cannot tell so many picks apart, "
        "or they are copies of others. They are no better than any rows; "
        + advice_for_many_picks(job.settings, job.task)
    )
    return replace(scores, guarantee=None)
