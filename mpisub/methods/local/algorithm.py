"""Selection by locality, for large k: a pick then matters only to the rows around it."""

from collections.abc import Callable
from functools import partial

from mpisub.methods.local.machines import Machine, Machines
from mpisub.methods.local.memory import Regroupings
from mpisub.methods.local.picks import Clustering, clustering_of
from mpisub.methods.local.placement import place_clusters, place_rows
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.steps import Clusters, first_clusters, regroup_and_swap, shuffled_clusters
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.largest import Threshold
from mpisub.runtime.run import Run


def local(
    run: Run,
    machines: Machines,
    used: RowsUsed,
    rank: Callable[[Machine], Record],
    regroupings: Regroupings,
) -> Clustering:
    """Minimize the k-medoids loss. Nothing is proven of the result, unless it is certified."""
    count = len(used)

    # 1. Cut the rows by place: into machines, and each machine into parts of about a thousand.
    place_rows(run, machines, used)

    # 2. Lazy greedy ranks the rows of each part, and the k largest gains of all parts are kept.
    machines.solve(run.round_name, rank)
    least_gain = machines.threshold("gains", run.k)
    loss = machines.total(partial(_gains_left, least_gain))
    machines.end_round(max(0.0, machines.total_of("phantom_costs") - loss) / count)

    # 3. Regroup: cut the picks afresh, each with its rows, so that the borders move. Then swap.
    #    A machine does that a few times on its own. Between rounds, its own borders move too.
    start: Callable[[Machine], Clusters] = partial(first_clusters, run, least_gain)
    swept = count
    for shuffles, turns in enumerate(regroupings.by_round(count, run.capacity)):
        if shuffles:
            place_clusters(run, machines)
            start = shuffled_clusters
        work = partial(regroup_and_swap, run, start, turns, regroupings.least_fall)
        machines.solve(run.round_name, work)
        machines.end_round(machines.total_of("benefit") / count)
        swept += int(machines.total_of("swept"))
        loss, before = machines.total_of("cost"), loss
        if loss == 0 or (shuffles and loss >= before * (1 - regroupings.least_fall)):
            break
    return clustering_of(run, machines, swept, least_gain.value)


def _gains_left(least_gain: Threshold, outcome: Record, first: int) -> float:
    """Greedy went on until a part cost nothing, so the gains that are not kept are its cost."""
    gains = outcome["gains"]
    return float(gains[~least_gain.passed(gains, first)].sum())
