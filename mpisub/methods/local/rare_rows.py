"""After a selection from a sample, the rows that are served worst get their chance."""

from dataclasses import replace
from typing import cast

import numpy as np

from mpisub.methods.local.memory import Regroupings, rows_used
from mpisub.methods.local.picks import Clustering
from mpisub.methods.local.resuming import resumed_local
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.scoring import scores_of_clusters
from mpisub.neighbours.worst_served import MOST_PASSES, Worst, best_gain
from mpisub.runtime.run import Run
from mpisub.solution import Scores, WorstServed

_MOST_RARE = 2**16  # rows from one pass


def select_and_score(run: Run, regroupings: Regroupings, exact: bool) -> Scores:
    """If a row would gain more than the last pick did, select again with the costliest rows."""
    n = run.source.shape.n
    used = RowsUsed(rows_used(n, run.k, run.capacity))
    best, missed = _selected(run, used, regroupings, exact)
    for _ in range(MOST_PASSES):
        if missed is None:
            break
        used = used.with_rare(run, missed)
        scores, missed = _selected(run, used, regroupings, exact)
        if cast(float, scores.loss) >= cast(float, best.loss):
            break
        best = scores
    return best


def _selected(
    run: Run, used: RowsUsed, regroupings: Regroupings, exact: bool
) -> tuple[Scores, np.ndarray | None]:
    """With the positions of the rows that are served worst, if one of them deserves a pick."""
    n, clusters = run.source.shape.n, resumed_local(run, used, regroupings)
    if clusters.rows_used == n or clusters.highest_cost == np.inf:  # the second from an old journal
        return scores_of_clusters(run, clusters, exact, Worst(0)), None
    worst = Worst(min(4 * run.k, len(used) // 8 + 1, _MOST_RARE))
    scores = replace(
        scores_of_clusters(run, clusters, exact, worst), sampled_rows=int(clusters.rows_used)
    )
    return scores, _deserving(run, cast(WorstServed, scores.worst_served), clusters, used)


def _deserving(
    run: Run, worst: WorstServed, clusters: Clustering, used: RowsUsed
) -> np.ndarray | None:
    unlike = worst.costs > clusters.highest_cost  # the sample holds others like the rest
    rare = WorstServed(worst.positions[unlike], worst.costs[unlike])
    least_gain = clusters.least_gain * run.source.shape.n / used.drawn  # on all rows
    return rare.positions if best_gain(run, rare) > least_gain else None
