"""The value and the loss, where finding every row's nearest pick would take too long.

A sample's spread says nothing of rows that cost more than any of its own. So those are either
counted exactly, or added to the error.
"""

import math

import numpy as np

from mpisub.methods.local.picks import Clustering
from mpisub.neighbours.cut import upper_squares
from mpisub.neighbours.nearest import Matches, NearestPicks
from mpisub.neighbours.worst_served import Worst
from mpisub.objectives.support.distances import squared_distances
from mpisub.rows import Rows, weighted
from mpisub.runtime.largest import largest
from mpisub.runtime.run import Run
from mpisub.solution import Scores, WorstServed

_COVERED = 1024  # rows, and picks, from which the covering picks are chosen
_LEAST_COVERING = 8

_Found = tuple[np.ndarray, WorstServed]


def from_clusters(n: int, served: Matches, clusters: Clustering) -> Scores:
    """The clusters' means, corrected by what the sample gains from its truly nearest picks."""
    benefits, costs = served.benefits - clusters.benefits, served.costs - clusters.costs
    value = clusters.mean_benefit + float(benefits.mean())
    loss = clusters.mean_cost + float(costs.mean())
    errors = (
        math.hypot(_standard_error(each, n), clusters.unseen_cost) for each in (benefits, costs)
    )
    return _scores(clusters, value, loss, *errors)


def from_costly_rows(
    run: Run, picks: NearestPicks, served: Matches, clusters: Clustering, worst: Worst
) -> Scores:
    """After a selection from a sample, a pass finds every row that costs more than those did.

    A few picks show of most rows that they do not. The sample of ``served`` stands for these.
    """
    n, limit = run.points.shape.n, max(clusters.highest_cost, float(np.median(served.costs)))
    few = run.comm.on_root(lambda: _covering_picks(run, clusters, limit))

    def is_cheap(points: Rows) -> np.ndarray:
        squares = upper_squares(run.problem.dissimilarity.coordinates(points), few)
        return weighted(points, run.problem.dissimilarity.costs(squares)) <= limit

    def of_block(stored: Rows, points: Rows, nearest: np.ndarray) -> _Found:
        searched = np.flatnonzero(nearest["square"])
        _, costs, phantom_costs = Matches.of(run, points[searched], nearest[searched])
        high, capped = costs > limit, np.minimum(costs, phantom_costs)
        phantom_total = run.problem.dissimilarity.phantom_total(points)
        sums = np.array([phantom_total, capped[high].sum(), costs[high].sum()])
        return sums, worst.of(points.positions[searched[high]], costs[high])

    def merge(earlier: _Found, later: _Found) -> _Found:
        return earlier[0] + later[0], worst.merge(earlier[1], later[1])

    sums, worst_served = picks.reduce("scoring", of_block, merge, skipped=is_cheap)
    phantom_cost, high_capped, high_cost = (sums / n).tolist()
    costs = np.where(served.costs > limit, 0, served.costs)
    capped = np.minimum(costs, served.phantom_costs)
    value = phantom_cost - high_capped - float(capped.mean())
    # A sample may hold none of the rows that cost up to the limit, if they are few.
    errors = (math.hypot(_standard_error(each, n), limit / len(each)) for each in (capped, costs))
    return _scores(
        clusters, value, high_cost + float(costs.mean()), *errors, worst_served=worst_served
    )


def _covering_picks(run: Run, clusters: Clustering, limit: float) -> np.ndarray:
    """The coordinates of a few picks, to one of which most rows cost no more than the limit."""
    problem, take = run.problem, run.source.take_with_help
    most = min(_COVERED, run.block_rows(run.source))
    picks = problem.coordinates(take(clusters.picks[largest(clusters.by_pick, most)]))
    points = problem.normalize(take(clusters.sample[:: -(-len(clusters.sample) // most)]))
    squares = squared_distances(picks, problem.dissimilarity.coordinates(points))
    covers = weighted(points, problem.dissimilarity.costs(squares)) <= limit
    chosen = set(range(min(_LEAST_COVERING, len(picks))))
    while covers.any():  # greedy set cover
        best = int(covers.sum(axis=1).argmax())
        chosen.add(best)
        covers = covers[:, ~covers[best]]
    return np.asarray(picks[sorted(chosen)])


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
