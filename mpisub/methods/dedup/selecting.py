"""From the rows' scores to the kept rows, with the sizes of their groups as gains."""

from dataclasses import replace

import numpy as np

from mpisub.methods.dedup.approximate import remove_approximately
from mpisub.methods.dedup.axes import fitted_search
from mpisub.methods.dedup.exact import remove_exactly
from mpisub.methods.dedup.recall import measured_recall
from mpisub.report.forecast import duration
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import scores_at
from mpisub.solution import Scores

LONG = 600  # seconds, from which the forecast names the other way


def select(run: Run, radius: float, approximate: bool) -> Scores:
    by_place = approximate and run.source.shape.n + run.problem.given > run.capacity
    search, seconds_per_pair = run.comm.on_root(lambda: fitted_search(run, radius, by_place))
    order = np.arange(run.source.shape.n if run.comm.root else 0)
    if "score" in run.source.shape.extras:
        order = np.argsort(-scores_at(run, order), kind="stable")
    if by_place:
        merged = remove_approximately(run, search, order)
        recall, error = measured_recall(run, search, merged)
        merged = replace(merged, recall=recall, recall_error=error)
    else:
        _forecast(run, seconds_per_pair)
        merged = remove_exactly(run, search, order)
    merged = replace(merged, distances=run.problem.normalize.distance(merged.distances))
    kept = merged.kept
    sizes = np.bincount(merged.keepers[merged.keepers >= 0])[kept].astype(np.float64)
    return Scores(kept, sizes, float(sizes.sum()), merged=merged)


def _forecast(run: Run, seconds_per_pair: float) -> None:
    n, cores = run.source.shape.n, run.comm.size * run.plan.workers
    seconds = seconds_per_pair * n * (n / 2 + run.problem.given) / cores
    if seconds >= 1:
        other_way = "; --approximate takes linear time" if seconds > LONG else ""
        run.console.say(
            f"comparing all rows is predicted to take {duration(seconds)} on {cores} "
            f"core{'s' * (cores > 1)}, or less if many are dropped{other_way}"
        )
