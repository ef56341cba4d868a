"""The value and the loss, where finding every row's nearest pick would take too long.

A sample's spread says nothing of rows that cost more than any of its own. So those are either
counted exactly, or added to the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisub.kernels.local.cover import upper_squares
from mpisub.methods.local.picks import Clustering
from mpisub.neighbours.frame import as_floats
from mpisub.neighbours.nearest import Matches, NearestPicks
from mpisub.neighbours.worst_served import WithWorst, Worst
from mpisub.objectives.support.distances import squared_distances
from mpisub.rows import Rows, weighted
from mpisub.runtime.largest import largest
from mpisub.runtime.run import Run
from mpisub.solution import Scores, WorstServed

_COVERED = 1024  # rows, and picks, from which the covering picks are chosen
_SPARE_PICKS = 32  # for the rows that the covering ones miss


def from_clusters(n: int, served: Matches, clusters: Clustering) -> Scores:
    """The clusters' means, corrected by what the sample gains from its truly nearest picks."""
    benefits, costs = served.benefits - clusters.benefits, served.costs - clusters.costs
    value = clusters.mean_benefit + float(benefits.mean())
    loss = clusters.mean_cost + float(costs.mean())
    error = math.hypot(_standard_error(benefits, n), clusters.unseen_cost, clusters.unseen_benefit)
    loss_error = math.hypot(_standard_error(costs, n), clusters.unseen_cost)
    return _scores(clusters, value, loss, error, loss_error)


class _MeanCost(NamedTuple):
    """It is exact for the rows that cost more than a limit. A sample stands for the others."""

    high: float
    sampled: np.ndarray  # with 0 for a row above the limit
    limit: float = 0.0

    @property
    def mean(self) -> float:
        return self.high + float(self.sampled.mean())

    def error(self, n: int) -> float:
        """A sample may hold none of the rows that cost up to the limit, if they are few."""
        return math.hypot(_standard_error(self.sampled, n), self.limit / len(self.sampled))

    def less(self, other: _MeanCost) -> _MeanCost:
        limit = max(self.limit, other.limit)
        return _MeanCost(self.high - other.high, self.sampled - other.sampled, limit)


class _Costs(NamedTuple):
    phantom: _MeanCost
    capped: _MeanCost  # to the nearest pick, or to the phantom exemplar if that is nearer
    loss: _MeanCost
    worst_served: WorstServed


def from_costly_rows(
    run: Run, picks: NearestPicks, served: Matches, clusters: Clustering, worst: Worst
) -> Scores:
    """After a selection from a sample, a pass finds every row that costs more than those did."""
    limit = max(clusters.highest_cost, float(np.median(served.costs)))
    costs = _costs(run, picks, served, limit, clusters, worst, lambda: [_best_picks(run, clusters)])
    return _estimated(run, clusters, costs.phantom, costs)


def beside_given_rows(
    run: Run,
    given: NearestPicks,
    before: Matches,
    served: Matches,
    clusters: Clustering,
    worst: Worst,
) -> Scores:
    """As `from_costly_rows`, once for the given rows alone and once with the picks."""
    limit = float(before.costs.max())
    alone = _costs(run, given, before, limit, clusters, Worst(0), lambda: _some_given(run))
    both = NearestPicks(run, np.append(run.problem.given_positions(), clusters.picks))
    served = served._replace(costs=np.minimum(served.costs, before.costs))
    limit = max(clusters.highest_cost, float(np.median(served.costs)))

    def candidates() -> list[Rows]:
        return [_best_picks(run, clusters), *_some_given(run)]

    costs = _costs(run, both, served, limit, clusters, worst, candidates)
    return _estimated(run, clusters, alone.capped, costs)


def _estimated(run: Run, clusters: Clustering, before: _MeanCost, after: _Costs) -> Scores:
    n, value, loss = run.points.shape.n, before.less(after.capped), after.loss
    errors = value.error(n), loss.error(n)
    return _scores(clusters, value.mean, loss.mean, *errors, worst_served=after.worst_served)


def _costs(
    run: Run,
    picks: NearestPicks,
    served: Matches,
    limit: float,
    clusters: Clustering,
    worst: Worst,
    candidates: Callable[[], list[Rows]],
) -> _Costs:
    """A few of the ``candidates``, which are picks, show that most rows cost at most the limit."""
    cover = run.comm.on_root(lambda: _covering_picks(run, candidates(), clusters.sample, limit))

    def is_cheap(points: Rows) -> np.ndarray:
        coordinates = as_floats(run.problem.dissimilarity.coordinates(points))
        squares = upper_squares(coordinates, cover.picks, cover.near)
        return weighted(points, run.problem.dissimilarity.costs(squares)) <= limit

    def of_block(stored: Rows, points: Rows, nearest: np.ndarray) -> WithWorst[np.ndarray]:
        searched = np.flatnonzero(nearest["square"])
        _, costs, phantom_costs = Matches.of(run, points[searched], nearest[searched])
        high, capped = costs > limit, np.minimum(costs, phantom_costs)
        phantom_total = run.problem.dissimilarity.phantom_total(points)
        sums = np.array([phantom_total, capped[high].sum(), costs[high].sum()])
        return sums, worst.of(points.positions[searched[high]], costs[high])

    sums, worst_served = picks.reduce("scoring", of_block, worst.merge, skipped=is_cheap)
    phantom_cost, high_capped, high_cost = (sums / run.points.shape.n).tolist()
    costs = np.where(served.costs > limit, 0, served.costs)
    return _Costs(
        _MeanCost(phantom_cost, np.zeros(len(costs))),
        _MeanCost(high_capped, np.minimum(costs, served.phantom_costs), limit),
        _MeanCost(high_cost, costs, limit),
        worst_served,
    )


def _most_covered(run: Run) -> int:
    return min(_COVERED, run.block_rows(run.source))


def _best_picks(run: Run, clusters: Clustering) -> Rows:
    best = largest(clusters.by_pick, _most_covered(run))
    return run.source.take_with_help(clusters.picks[best])


def _spread(positions: np.ndarray, most: int) -> np.ndarray:
    return positions[:: len(positions) // most + 1]


def _some_given(run: Run) -> list[Rows]:
    most, avoided = _most_covered(run) // 2 + 1, run.problem.avoided
    blocks = [run.source.take_with_help(_spread(run.problem.initial_positions, most))]
    if avoided is not None:
        blocks.append(avoided.take_with_help(_spread(np.arange(avoided.shape.n), most)))
    return [rows for rows in blocks if len(rows)]


class _CoveringPicks(NamedTuple):
    """A few picks, to one of which most rows cost no more than a limit."""

    picks: np.ndarray  # float64 coordinates; those that cover the most rows come first
    near: float  # below this squared distance, no sampled row cost more than the limit


def _covering_picks(
    run: Run, candidates: list[Rows], sample: np.ndarray, limit: float
) -> _CoveringPicks:
    problem = run.problem
    picks = np.concatenate([problem.coordinates(rows.with_extras({})) for rows in candidates])
    points = problem.normalize(run.source.take_with_help(_spread(sample, _most_covered(run))))
    squares = squared_distances(picks, problem.dissimilarity.coordinates(points))
    covers = weighted(points, problem.dissimilarity.costs(squares)) <= limit
    near = float(squares.min(where=~covers, initial=np.inf))
    chosen = []
    while covers.any():  # greedy set cover
        best = int(covers.sum(axis=1).argmax())
        chosen.append(best)
        covers = covers[:, ~covers[best]]
    chosen += [spare for spare in range(min(_SPARE_PICKS, len(picks))) if spare not in chosen]
    return _CoveringPicks(np.ascontiguousarray(picks[chosen], np.float64), near)


def _standard_error(drawn: np.ndarray, n: int) -> float:
    """Of the mean of a sample of n numbers."""
    unit = float(np.abs(drawn).max()) or 1.0  # the squares might overflow
    return unit * float((drawn / unit).std(ddof=1)) * math.sqrt((1 - len(drawn) / n) / len(drawn))


def _scores(
    clusters: Clustering,
    value: float,
    loss: float,
    *errors: float,
    worst_served: WorstServed | None = None,
) -> Scores:
    """The gains are the clusters' benefits, scaled to the value."""
    gains, loss = clusters.by_pick, max(0.0, loss)
    gains *= max(0.0, value) / (gains.sum() or 1.0)
    # An error of 0 would claim that a figure is exact. The clusters' costs are float32.
    error, loss_error = (max(each, 1e-6 * loss, 1e-300) for each in errors)
    return Scores(
        clusters.picks, gains, float(gains.sum()), error=error, loss=loss, loss_error=loss_error,
        worst_served=worst_served,
    )  # fmt: skip
