"""Selection by locality, for large k: a pick then matters only to the rows around it.

Greedy ranks all rows of a part, and not a multiple of its share of k, so that a sparse region takes
as many picks as it deserves. Each part keeps its first pick, unless there is a score or fixed rows.
"""

from collections.abc import Callable
from functools import partial

from mpisub.methods.local.picks import Clustering, clustering_of
from mpisub.methods.local.placement import place_clusters
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.steps import (
    FIRST_GAIN,
    Clusters,
    first_clusters,
    regroup_and_swap,
    shuffled_clusters,
)
from mpisub.neighbours.placement import place_rows
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.largest import Threshold
from mpisub.runtime.machines import Machine, Machines
from mpisub.runtime.run import Run

FirstRound = Callable[[RowsUsed, Machine], Record]


def local(
    run: Run, machines: Machines, used: RowsUsed, first_round: FirstRound, regroupings: Regroupings
) -> Clustering:
    """Minimize the k-medoids loss. Nothing is proven of the result, unless it is certified."""
    used, least_gain, _ = ranked(run, machines, used, first_round)
    count, scale = int(machines.sizes.sum()), used.term.scale if used.term else 1.0

    # 3. Regroup: cut the picks afresh, each with its rows, so that the borders move. Then swap.
    #    A machine does that a few times on its own. Between rounds, its own borders move too.
    regroupings = regroupings.suited_to(run.source.shape, run.k, run.capacity)
    start: Callable[[Machine], Clusters] = partial(first_clusters, least_gain)
    swept, turns = count, regroupings.next_round(count, run.capacity, done=0)
    while turns:
        if turns.start > 1:
            place_clusters(run, machines)
            start = shuffled_clusters
        work = partial(regroup_and_swap, run, start, turns, regroupings, count <= run.capacity)
        machines.solve(run.round_name, work)
        machines.end_round(scale * machines.total_of("value") / used.drawn)
        swept += int(machines.total_of("swept"))
        cost, fall = machines.total_of("cost"), machines.total_of("fall")
        if cost == 0 or (turns.start > 1 and regroupings.is_last(fall / cost)):
            break
        turns = regroupings.next_round(count, run.capacity, turns[-1], fall / cost)
    return clustering_of(run, machines, used.drawn, swept, least_gain.value)


def ranked(
    run: Run, machines: Machines, used: RowsUsed, first_round: FirstRound
) -> tuple[RowsUsed, Threshold, float]:
    """The first round. It gives the rows that it used, the least gain of a pick, and the cost."""
    # 1. Cut the rows by place: into machines, and each machine into parts of some hundreds.
    place_rows(run, machines, used)

    # 2. Lazy greedy ranks the rows of each part, and the k largest gains of all parts are kept.
    machines.solve(run.round_name, partial(first_round, used))
    least_gain = machines.threshold("gains", run.k + run.problem.given)
    cost = machines.total(partial(_gains_left, least_gain))
    scale = used.term.scale if used.term else 1.0
    machines.end_round(scale * max(0.0, machines.total_of("all_gains") - cost) / used.drawn)

    # Where the given rows leave many parts without a medoid, the picks need larger parts.
    if run.problem.given and machines.total_of("medoids") > run.k / 2:
        fewer = RowsUsed.of(run, used.term, run.k)
        if fewer.drawn < used.drawn:
            return ranked(run, machines, fewer, first_round)
    return used, least_gain, cost


def _gains_left(least_gain: Threshold, outcome: Record, first: int) -> float:
    """Greedy went on until a part cost nothing, so the gains that are not kept are its cost."""
    gains = outcome["gains"]
    return float(gains[~least_gain.passed(gains, first) & (gains < FIRST_GAIN)].sum())
