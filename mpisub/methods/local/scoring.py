"""The gains and the loss of selection by locality, from each row's nearest pick.

A pick's gain is the benefit to the rows that are nearest to it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpisub.methods.local.estimates import beside_given_rows, from_clusters, from_costly_rows
from mpisub.methods.local.picks import Clustering
from mpisub.neighbours.losses import CHEAP, random_loss
from mpisub.neighbours.nearest import Matches, NearestPicks
from mpisub.neighbours.worst_served import WithWorst, Worst
from mpisub.objectives.support.protocols import HasLoss
from mpisub.rows import Rows
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.runtime.sampling import Sample
from mpisub.solution import Scores


def scores_of_picks(run: Run, positions: np.ndarray) -> Scores:
    """Exactly, and in the order given."""
    return _exact(run, NearestPicks(run, positions), _given(run), positions, Worst(0))


def _given(run: Run) -> NearestPicks | None:
    """The rows of --initial and --avoid."""
    return NearestPicks(run, run.problem.given_positions()) if run.problem.given else None


def scores_of_clusters(run: Run, clusters: Clustering, exact: bool, worst: Worst) -> Scores:
    """In the order of the gains. They are estimated, if that saves more than selecting took."""
    positions, shape = clusters.picks, run.points.shape  # the lowest of equal rows gets their gain
    picks, given, sample = NearestPicks(run, positions), _given(run), Sample(clusters.sample)
    cheap = shape.n * (run.k + run.problem.given) * shape.d <= CHEAP or shape.n <= 2 * len(sample)
    exact = exact or cheap or clusters.stand_ins > 0
    if not exact:
        served, pairs = picks.of_sample(sample)
        before, more_pairs = given.of_sample(sample) if given else (None, 0)
        exact = (pairs + more_pairs) / len(sample) * shape.n <= clusters.pairs
    if exact:
        scores = _exact(run, picks, given, positions, worst)
    elif worst.most and given and before:
        scores = beside_given_rows(run, given, before, served, clusters, worst)
    elif worst.most:
        scores = from_costly_rows(run, picks, served, clusters, worst)
    else:
        scores = from_clusters(shape.n, served.beside(before.costs) if before else served, clusters)
    _sort_by_falling_gain(scores.positions, scores.gains)
    return scores


def _sort_by_falling_gain(positions: np.ndarray, gains: np.ndarray) -> None:
    """In place, since these are rank 0's largest arrays. Of equal gains, the lower position leads.

    The other ranks wait meanwhile, and a stable sort of all gains takes several times as long.
    """
    order = np.argsort(gains)[::-1]
    positions[:] = positions[order]
    gains[:] = gains[order]
    del order
    equal = gains[1:] == gains[:-1]
    tied = np.append(equal, False) | np.append(False, equal)
    if tied.any():
        positions[tied] = positions[tied][np.lexsort((positions[tied], -gains[tied]))]


def with_random_loss(run: Run, scores: Scores) -> Scores:
    if not isinstance(run.problem.objective, HasLoss):
        return replace(scores, loss=None)
    return replace(scores, random_loss=random_loss(run, run.comm.broadcast(len(scores.gains))))


@dataclass(frozen=True)
class _PickSums:
    """Over some points: the picks that they are nearest to, each one's benefit, and their cost."""

    labels: np.ndarray
    benefits: np.ndarray
    cost: float

    @classmethod
    def of(cls, labels: np.ndarray, benefits: np.ndarray, cost: float) -> _PickSums:
        distinct, which = np.unique(labels, return_inverse=True)
        return cls(distinct, np.bincount(which, benefits), cost)

    def __add__(self, later: _PickSums) -> _PickSums:
        labels = np.append(self.labels, later.labels)
        return self.of(labels, np.append(self.benefits, later.benefits), self.cost + later.cost)


def _exact(
    run: Run, picks: NearestPicks, given: NearestPicks | None, positions: np.ndarray, worst: Worst
) -> Scores:
    def keep(_: Rows, points: Rows, nearest: np.ndarray) -> int:
        given_costs[int(points.positions[0])] = Matches.of(run, points, nearest).costs
        return 0

    def of_block(_: Rows, points: Rows, nearest: np.ndarray) -> WithWorst[_PickSums]:
        served = Matches.of(run, points, nearest)
        if given is not None:
            served = served.beside(given_costs[int(points.positions[0])])
        sums = _PickSums.of(served.labels, served.benefits, float(served.costs.sum()))
        return sums, worst.of(points.positions, served.costs)

    with RowState(run.comm, run.plan.scratch) as given_costs:
        if given is not None:
            given.reduce("scoring the given rows", keep, max)
        sums, worst_served = picks.reduce("scoring", of_block, worst.merge)
    gains, n = np.zeros(len(positions)), run.points.shape.n
    if run.comm.root:
        gains[sums.labels] = sums.benefits / n
    return Scores(
        positions, gains, float(gains.sum()), loss=sums.cost / n, worst_served=worst_served
    )
