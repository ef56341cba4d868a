"""After a selection from a sample, the rows that are served worst get their chance."""

from dataclasses import replace
from typing import cast

import numpy as np

from mpisub.methods.local.picks import Clustering
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.resuming import resumed_local
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.scoring import scores_of_clusters
from mpisub.neighbours.worst_served import MOST_PASSES, Worst, best_gain
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import ScoreTerm, scores_at
from mpisub.solution import Scores, WorstServed

_MOST_RARE = 2**16  # rows from one pass


def select_and_score(
    run: Run, term: ScoreTerm | None, regroupings: Regroupings, exact: bool
) -> Scores:
    """If a row would gain more than the last pick did, select again with the costliest rows."""

    def loss_less_bonus(scores: Scores) -> float:
        bonus = 0.0 if term is None else term.of(scores_at(run, scores.positions)).sum()
        return cast(float, scores.loss) - run.comm.broadcast(bonus)

    used = RowsUsed.of(run, term, run.k + run.problem.given)
    best, with_missed = _selected(run, used, regroupings, exact)
    for _ in range(MOST_PASSES):
        if with_missed is None:
            break
        scores, with_missed = _selected(run, with_missed, regroupings, exact)
        if loss_less_bonus(scores) >= loss_less_bonus(best):
            break
        best = scores
    return best


def _selected(
    run: Run, used: RowsUsed, regroupings: Regroupings, exact: bool
) -> tuple[Scores, RowsUsed | None]:
    """With the rows to use next, if one of those that are served worst deserves a pick."""
    n, clusters = run.source.shape.n, resumed_local(run, used, regroupings)
    if clusters.drawn == n or clusters.highest_cost == np.inf:  # the second from an old journal
        return scores_of_clusters(run, clusters, exact, Worst(0)), None
    if clusters.drawn < used.drawn:
        used = RowsUsed.of(run, used.term, run.k)
    worst = Worst(min(4 * run.k, len(used) // 8 + 1, _MOST_RARE))
    scores = replace(
        scores_of_clusters(run, clusters, exact, worst), sampled_rows=int(clusters.rows_used)
    )
    missed = _deserving(run, cast(WorstServed, scores.worst_served), clusters, used)
    return scores, None if missed is None else used.with_rare(run, missed)


def _deserving(
    run: Run, worst: WorstServed, clusters: Clustering, used: RowsUsed
) -> np.ndarray | None:
    unlike = worst.costs > clusters.highest_cost  # the sample holds others like the rest
    rare = WorstServed(worst.positions[unlike], worst.costs[unlike])
    to_all_rows = run.source.shape.n / used.drawn
    gain = best_gain(run, rare, lambda rows: used.bonuses(rows) * to_all_rows)
    return rare.positions if gain > clusters.least_gain * to_all_rows else None
