"""The gains and the loss of selection by locality, from each row's nearest pick.

A pick's gain is the benefit to the rows that are nearest to it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.methods.local.estimates import from_clusters, from_costly_rows
from mpisub.methods.local.picks import Clustering
from mpisub.neighbours.losses import CHEAP, random_loss
from mpisub.neighbours.nearest import Matches, NearestPicks
from mpisub.neighbours.worst_served import Worst
from mpisub.objectives.support.protocols import HasLoss
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.runtime.sampling import Sample
from mpisub.solution import Scores, WorstServed


def scores_of_picks(run: Run, positions: np.ndarray) -> Scores:
    """Exactly, and in the order given."""
    return with_random_loss(run, _exact(run, NearestPicks(run, positions), positions, Worst(0)))


def scores_of_clusters(run: Run, clusters: Clustering, exact: bool, worst: Worst) -> Scores:
    """In the order of the gains. They are estimated, if that saves more than selecting took."""
    positions, shape = clusters.picks, run.points.shape  # the lowest of equal rows gets their gain
    picks, sample = NearestPicks(run, positions), clusters.sample
    exact = exact or shape.n * run.k * shape.d <= CHEAP or shape.n <= 2 * len(sample)
    if not exact:
        served, pairs = picks.of_sample(Sample(sample))
        exact = pairs / len(sample) * shape.n <= clusters.pairs
    if exact:
        scores = _exact(run, picks, positions, worst)
    elif worst.most:
        scores = from_costly_rows(run, picks, served, clusters, worst)
    else:
        scores = from_clusters(shape.n, served, clusters)
    _sort_by_falling_gain(scores.positions, scores.gains)
    return scores


def _sort_by_falling_gain(positions: np.ndarray, gains: np.ndarray) -> None:
    """In place, since these are rank 0's largest arrays."""
    order = np.argsort(np.negative(gains, out=gains), kind="stable")
    positions[:] = positions[order]
    np.negative(gains[order], out=gains)


def with_random_loss(run: Run, scores: Scores) -> Scores:
    if not isinstance(run.problem.objective, HasLoss):
        return replace(scores, loss=None)
    return replace(scores, random_loss=random_loss(run, run.comm.broadcast(len(scores.gains))))


class _PickSums(NamedTuple):
    """Over some points: the picks that they are nearest to, each one's benefit, and their cost."""

    labels: np.ndarray
    benefits: np.ndarray
    cost: float

    @classmethod
    def of(cls, labels: np.ndarray, benefits: np.ndarray, cost: float) -> _PickSums:
        distinct, which = np.unique(labels, return_inverse=True)
        return cls(distinct, np.bincount(which, benefits), cost)

    def plus(self, later: _PickSums) -> _PickSums:
        labels = np.append(self.labels, later.labels)
        return self.of(labels, np.append(self.benefits, later.benefits), self.cost + later.cost)


_Found = tuple[_PickSums, WorstServed]


def _exact(run: Run, picks: NearestPicks, positions: np.ndarray, worst: Worst) -> Scores:
    def of_block(_: Rows, points: Rows, nearest: np.ndarray) -> _Found:
        served = Matches.of(run, points, nearest)
        sums = _PickSums.of(served.labels, served.benefits, float(served.costs.sum()))
        return sums, worst.of(points.positions, served.costs)

    def merge(earlier: _Found, later: _Found) -> _Found:
        return earlier[0].plus(later[0]), worst.merge(earlier[1], later[1])

    (sums, worst_served), n = picks.reduce("scoring", of_block, merge), run.points.shape.n
    gains = np.zeros(len(positions))
    if run.comm.root:
        gains[sums.labels] = sums.benefits / n
    return Scores(
        positions, gains, float(gains.sum()), loss=sums.cost / n, worst_served=worst_served
    )
