"""The loss of some picks, and that of as many random rows, in float64."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from mpisub.data.store import spans
from mpisub.neighbours.nearest import Matches, NearestPicks
from mpisub.neighbours.worst_served import WithWorst, Worst
from mpisub.objectives.support.protocols import TakesWeights
from mpisub.rows import BLOCK_BYTES, Rows
from mpisub.runtime.run import Run
from mpisub.runtime.sampling import sample_of_points
from mpisub.seeds import Purpose, random_subset
from mpisub.solution import WorstServed

CHEAP = 2**32  # multiply-adds: scoring that takes no more than this is always exact
LEAST_RANDOM_POINTS = 2048


class Means(NamedTuple):
    """Over all points, each with its nearest pick."""

    cost: float
    benefit: float
    nearer_to_phantom: float
    worst_served: WorstServed  # as many as the plan lets compete. The phantom serves too


def means_of(run: Run, picks: NearestPicks, label: str = "scoring") -> Means:
    worst = Worst(run.plan.rare_rows)

    def of_block(_: Rows, points: Rows, nearest: np.ndarray) -> WithWorst[np.ndarray]:
        served = Matches.of(run, points, nearest)
        nearer = np.count_nonzero(served.phantom_costs < served.costs)
        sums = np.array([served.costs.sum(), served.benefits.sum(), nearer])
        return sums, worst.of(points.positions, np.minimum(served.costs, served.phantom_costs))

    sums, worst_served = picks.reduce(label, of_block, worst.merge)
    cost, benefit, nearer_to_phantom = (sums / run.points.shape.n).tolist()
    return Means(cost, benefit, nearer_to_phantom, worst_served)


def random_picks(run: Run, k: int) -> np.ndarray:
    """Of the rows that are not chosen yet."""
    chosen = run.problem.initial_positions[run.problem.initial_positions >= 0]
    drawn = random_subset(run.free_rows, k, run.seed, Purpose.RANDOM_LOSS)
    return drawn + (chosen - np.arange(len(chosen))).searchsorted(drawn, "right")


def random_rows(run: Run, k: int) -> np.ndarray:
    """On rank 0, the rows that were chosen before and k random ones."""
    if not run.comm.root:
        return np.empty(0, np.int64)
    return np.append(run.problem.given_positions(), random_picks(run, k))


def random_loss(run: Run, k: int, least_indexed: int = 0) -> float:
    """The loss of k random rows, on as many random points as are cheap."""
    shape, picks = run.points.shape, NearestPicks(run, random_rows(run, k), least_indexed)
    # More points than 40 to a pick would be lost in the luck of the picks.
    cheap = CHEAP // 4 // ((k + run.problem.given) * (shape.d + 64))
    count = max(min(cheap, 40 * k), LEAST_RANDOM_POINTS)
    if count >= shape.n:
        return means_of(run, picks, "scoring random rows").cost
    served, _ = picks.of_sample(sample_of_points(run, count, Purpose.SCORING))
    return float(served.costs.sum()) / count


def nearest_in_matrix(run: Run, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On rank 0: each column's nearest of these rows, as an index into them, and its distance.

    The data is a matrix of distances. A negative position is that of a row of --avoid.
    """
    shape = run.source.shape
    labels, least = np.zeros(shape.d, np.int64), np.full(shape.d, np.inf)
    for start, stop in spans(len(positions), shape.rows_in(BLOCK_BYTES)):
        distances = run.chosen_rows(positions[start:stop]).features
        lowest = distances.min(axis=0)
        nearer = lowest < least
        labels[nearer], least[nearer] = start + distances.argmin(axis=0)[nearer], lowest[nearer]
    return labels, least


def loss_in_matrix(run: Run, positions: np.ndarray) -> float:
    """Of rank 0's positions."""

    def loss() -> float:
        weights = cast(TakesWeights, run.problem.objective).weights_of(None)
        return float(np.average(nearest_in_matrix(run, positions)[1], weights=weights))

    return run.comm.on_root(loss)
