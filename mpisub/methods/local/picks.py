"""The end of selection by locality: rank 0 collects the picks, and a sample of the rows' costs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpisub.kernels.rows.counting_sort import radix_order
from mpisub.plan.by_place import usual_part_size
from mpisub.runtime.machines import Machines
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset

LEAST_SCORED, MOST_SCORED = 2048, 2**15  # rows from which the value may be estimated


class Clustering(NamedTuple):
    """The picks, and what is known of each row's cost and benefit with the pick of its cluster.

    They are close to those with its nearest pick, so a sample need only estimate the difference.
    Only rank 0 has the picks and their sums.
    """

    picks: np.ndarray  # sorted
    by_pick: np.ndarray  # the sum of the benefits of each pick's rows
    pairs: int  # distances that the selection computed
    sample: np.ndarray  # positions
    costs: np.ndarray  # of the sample's rows. These and the means are 0 if only some rows took part
    benefits: np.ndarray
    mean_cost: float  # over all rows
    mean_benefit: float
    rows_used: int
    unseen_cost: float = 0.0  # what the rows that cost more than any of the sample add to the mean
    highest_cost: float = math.inf
    least_gain: float = math.inf  # of a pick to greedy
    drawn: int = 0  # of the rows used
    unseen_benefit: float = 0.0  # the same for benefits, beside rows of --initial or --avoid
    stand_ins: int = 0  # for parts without a pick. Their rows' costs say nothing


def scoring_sample(run: Run, swept: int, part: int) -> tuple[int, np.ndarray]:
    """The pairs of that many rows in such parts, and a sample that takes far fewer to score."""
    pairs = swept * part // 3  # half of a usual part, a row
    size = min(max(pairs // (16 * run.k), LEAST_SCORED), MOST_SCORED)
    return pairs, random_subset(run.source.shape.n, size, run.seed, Purpose.SCORING)


def clustering_of(
    run: Run, machines: Machines, drawn: int, swept: int, least_gain: float
) -> Clustering:
    """``swept`` counts each row once for each part that it was in."""
    comm, n = run.comm, run.source.shape.n
    pairs, sample = scoring_sample(
        run, swept, usual_part_size(run.source.shape, run.k, run.capacity)
    )
    own_picks = [np.empty(0, np.int64)]
    own_sums: list[np.ndarray] = [np.empty(0)]
    sampled, highest = np.zeros((2, len(sample))), 0.0
    with comm.agreeing():
        for machine in machines:
            positions, state = machine.rows.positions, machine.state
            new = ~state["fixed"]
            own_picks.append(positions[state["picks"][new]])
            own_sums.append(np.bincount(state["owners"], state["benefits"])[new])
            highest = max(highest, float(state["costs"].max()))
            places = np.searchsorted(sample[:-1], positions)
            seen = sample[places] == positions
            sampled[:, places[seen]] = state["costs"][seen], state["benefits"][seen]
    picks = comm.gatherv(np.concatenate(own_picks))
    order = radix_order(picks)
    picks = picks[order]
    by_pick = comm.gatherv(np.concatenate(own_sums))[order]
    del order
    whole = drawn == n
    costs, benefits = comm.sum(sampled) * whole
    mean_cost, mean_benefit = (machines.total_of(name) / n * whole for name in ("cost", "benefit"))

    def unseen(name: str, highest_seen: float) -> float:
        return machines.total(lambda state, _: state[name][state[name] > highest_seen].sum()) / n

    avoided = run.problem.given - len(run.problem.initial)
    return Clustering(
        picks, by_pick, pairs, sample, costs, benefits, mean_cost, mean_benefit,
        rows_used=int(machines.sizes.sum()) - avoided,
        unseen_cost=unseen("costs", costs.max()),
        highest_cost=comm.allreduce(highest, max),
        least_gain=least_gain,
        drawn=drawn,
        unseen_benefit=unseen("benefits", benefits.max()) if run.problem.given else 0.0,
        stand_ins=int(machines.total_of("fixed")) - run.problem.given,
    )  # fmt: skip
