"""What a user should know of a selection before relying on it."""

from dataclasses import replace

from mpisub.job.setup import Job
from mpisub.methods.auto import advice_for_many_picks
from mpisub.plan.task import sample_size
from mpisub.solution import Scores

MANY_ROWS = 0.2  # as a share of all
SORTED_BY_SCORE = 0.95  # the share of the picks that are among the k top scores
LEAST_SORTED = 20  # picks; fewer may have the top scores by chance


def with_notices(job: Job, scores: Scores) -> Scores:
    """Give the notices. The guarantee goes if the evaluation sample cannot tell the picks apart."""
    run, count = job.run, len(scores.gains)
    if scores.nearer_to_phantom >= MANY_ROWS:
        run.console.notice(
            f"{scores.nearer_to_phantom:.0%} of the rows are nearer to the origin than to any "
            "pick. The objective has a free exemplar there, so they draw no pick; --phantom far "
            "takes it away"
        )
    if not count and scores.radius is None and job.method.picks_by_gain:
        run.console.notice("no row has a gain above zero, so none is picked")
    _tell_of_radius(job, scores)
    _tell_of_plain_sort(job, scores)
    idle = _idle_picks(job, scores)
    if idle <= 0 or not job.method.picks_by_gain:
        return scores
    what = f"{idle:,} of the {count:,} picks {'has' if idle == 1 else 'have'} zero gain"
    if not scores.on_sample:
        lower = f"lower -k to {max(1, count - idle):,}, or " * (job.classes is None)
        run.console.notice(
            f"{what}, because the other picks already give all that they could, as copies of them "
            f"do; {lower}drop them"
        )
        return scores
    sample = sample_size(run.plan.eval_sample, run.points.shape.n)
    run.console.notice(
        f"{what}, because an evaluation sample of {sample:,} rows cannot tell so many picks apart, "
        "or they are copies of others. They are no better than any rows; "
        + advice_for_many_picks(job.settings, job.task)
    )
    return replace(scores, guarantee=None)


def _idle_picks(job: Job, scores: Scores) -> int:
    """Those with zero gain. Without a traversal's first pick, no row would have a distance."""
    idle, problem = scores.gains <= 0, job.run.problem
    if scores.radius is not None and not len(problem.initial) and problem.avoided is None:
        idle[scores.first_picks] = False
    return int(idle.sum())


def _tell_of_radius(job: Job, scores: Scores) -> None:
    asked = job.settings.objective.radius
    if asked is not None and scores.radius is not None and scores.radius > asked:
        job.run.console.alert(
            f"--radius {asked:g} was not reached: with the {len(scores.gains):,} picks that -k "
            f"allows, the radius is {scores.radius:.7g}. Raise -k, or leave it out"
        )


def _tell_of_plain_sort(job: Job, scores: Scores) -> None:
    trade, count = scores.trade, len(scores.gains)
    if trade is None or job.settings.objective.score_share is not None:
        return
    if trade.share_in_top >= SORTED_BY_SCORE and LEAST_SORTED <= count <= job.run.free_rows / 2:
        job.run.console.alert(
            f"with a weight of {trade.score_weight:g} on the score, this run is a plain sort by "
            f"score: {trade.share_in_top:.0%} of the picks are among the top {count:,}. To trade "
            "the two, leave the score out of --objective and give --score-share 0.5"
        )
