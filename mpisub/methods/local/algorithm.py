"""Selection by locality, for large k: a pick then matters only to the rows around it."""

from dataclasses import replace
from functools import partial

from mpisub.methods.local.memory import rows_used
from mpisub.methods.local.picks import Clustering, Clusters, Ranking, clustering_of
from mpisub.methods.local.placement import place_clusters, place_rows
from mpisub.methods.local.rounds import local_round
from mpisub.methods.local.steps import pick_in_parts, regroup_and_swap
from mpisub.report.result import RoundReport
from mpisub.runtime.run import Run


def local(run: Run, refine_passes: int) -> Clustering:
    """Minimize the k-medoids loss. Nothing is proven of the result, unless it is certified."""
    count = rows_used(len(run.everything), run.k, run.capacity)

    # 1. Cut the rows by place: into machines, and each machine into parts of about a thousand.
    # 2. Lazy greedy picks in each part, and the k largest gains of all parts are kept.
    ranking, clusters = Ranking(run, count), Clusters(run, count)
    cut_rows = partial(place_rows, run, count)
    report = local_round(run, cut_rows, partial(pick_in_parts, run), ranking.add)
    run.comm.on_root(lambda: ranking.keep_largest_gains(clusters))
    loss = _close(run, report, clusters)

    # 3. Regroup: cut the picks afresh, each with its rows, so that the borders move. Then swap.
    most, least_fall = (7 + 10 * refine_passes, 1e-4) if refine_passes else (7, 5e-3)
    for turn in range(most):
        earlier, clusters = clusters, Clusters(run, count)
        cut_picks = partial(place_clusters, run, earlier.picks, earlier.sizes, earlier.rows, count)
        report = local_round(run, cut_picks, partial(regroup_and_swap, run), clusters.add)
        earlier.rows.close()
        del earlier, cut_picks
        loss, before = _close(run, report, clusters), loss
        if loss == 0 or (turn and loss >= before * (1 - least_fall)):
            break
    return clustering_of(run, clusters)


def _close(run: Run, report: RoundReport, clusters: Clusters) -> float:
    """Add the round to the run's table, and return the loss after it."""
    loss, value = run.comm.on_root(lambda: (clusters.loss, clusters.value))
    run.end_round(replace(report, best_value=value))
    return loss
