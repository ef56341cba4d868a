"""The gains and the loss of selection by locality, from each row's nearest pick.

A pick's gain is the benefit to the rows that are nearest to it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.methods.local.picks import Clustering
from mpisub.neighbours.losses import CHEAP, random_loss
from mpisub.neighbours.nearest import Matches, NearestPicks
from mpisub.objectives.support.protocols import HasLoss
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.runtime.sampling import Sample
from mpisub.solution import Scores


def scores_of_picks(run: Run, positions: np.ndarray) -> Scores:
    """Exactly, and in the order given."""
    return _with_random_loss(run, _exact(run, NearestPicks(run, positions), positions))


def scores_of_clusters(run: Run, clusters: Clustering, exact: bool) -> Scores:
    """In the order of the gains. They are estimated, if that saves more than selecting took."""
    positions, shape = clusters.picks, run.points.shape  # the lowest of equal rows gets their gain
    picks, sample = NearestPicks(run, positions), clusters.sample
    exact = exact or shape.n * run.k * shape.d <= CHEAP or shape.n <= 2 * len(sample)
    if not exact:
        served, pairs = picks.of_sample(Sample(sample))
        exact = pairs / len(sample) * shape.n <= clusters.pairs
    if exact:
        scores = _exact(run, picks, positions)
    else:
        scores = _estimated(shape.n, served, positions, clusters)
    del picks, clusters
    _sort_by_falling_gain(scores.positions, scores.gains)
    return _with_random_loss(run, scores)


def _sort_by_falling_gain(positions: np.ndarray, gains: np.ndarray) -> None:
    """In place, since these are rank 0's largest arrays."""
    order = np.argsort(np.negative(gains, out=gains), kind="stable")
    positions[:] = positions[order]
    np.negative(gains[order], out=gains)


def _with_random_loss(run: Run, scores: Scores) -> Scores:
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


def _exact(run: Run, picks: NearestPicks, positions: np.ndarray) -> Scores:
    def of_block(_: Rows, points: Rows, nearest: np.ndarray) -> _PickSums:
        served = Matches.of(run, points, nearest)
        return _PickSums.of(served.labels, served.benefits, float(served.costs.sum()))

    sums, n = picks.reduce("scoring", of_block, _PickSums.plus), run.points.shape.n
    gains = np.zeros(len(positions))
    if run.comm.root:
        gains[sums.labels] = sums.benefits / n
    return Scores(positions, gains, float(gains.sum()), loss=sums.cost / n)


def _estimated(n: int, served: Matches, positions: np.ndarray, clusters: Clustering) -> Scores:
    """The clusters' means, corrected by what the sample gains from its truly nearest picks."""
    extra, count = served.benefits - clusters.benefits, len(clusters.sample)
    value = clusters.mean_benefit + float(extra.mean())
    loss = max(0.0, clusters.mean_cost + float((served.costs - clusters.costs).mean()))
    unit = float(np.abs(extra).max()) or 1.0  # the squares might overflow
    error = unit * float((extra / unit).std(ddof=1)) * ((1 - count / n) / count) ** 0.5
    gains = clusters.by_pick
    gains *= value / (gains.sum() or 1.0)
    value = float(gains.sum())
    # An error of 0 would claim that the value is exact.
    return Scores(positions, gains, value, error=max(error, 1e-7 * loss, 1e-300), loss=loss)
