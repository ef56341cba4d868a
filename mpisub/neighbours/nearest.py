"""Each point's nearest pick, for any number of points and picks.

Many picks are cut into groups, and one rank builds the index of each. To serve all points, the
indexes travel to them, one at a time. The points of a sample travel to the indexes instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from mpisub.cluster.scatter import fetch
from mpisub.cluster.source import Items
from mpisub.data.store import spans
from mpisub.neighbours.searches import Search, by_index, by_objective, by_product, none_near
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.plan.memory import picks_per_index
from mpisub.rows import Rows, concatenate, weighted
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.runtime.sampling import Sample

if TYPE_CHECKING:
    from mpisub.neighbours.ball_index import BallIndex

Value = TypeVar("Value")

_LEAST_SCREENED_COLUMNS = 128  # with fewer, checking float32's answer costs what it saves
_LEAST_SCREENED_WORK = 2**30  # multiply-adds; fewer do not repay the loading of kernels


class Matches(NamedTuple):
    """Some points, each with its nearest pick. The costs are weighted."""

    labels: np.ndarray
    costs: np.ndarray
    phantom_costs: np.ndarray

    @classmethod
    def of(cls, run: Run, points: Rows, nearest: np.ndarray) -> Matches:
        dissimilarity = run.problem.dissimilarity
        costs = weighted(points, dissimilarity.costs(nearest["square"].copy()))
        return cls(nearest["label"], costs, weighted(points, dissimilarity.phantom_costs(points)))

    def beside(self, given_costs: np.ndarray) -> Matches:
        """If rows that were chosen before serve the points at these costs."""
        costs, phantom_costs = (np.minimum(each, given_costs) for each in self[1:])
        return Matches(self.labels, costs, phantom_costs)

    @property
    def benefits(self) -> np.ndarray:
        return (self.phantom_costs - self.costs).clip(min=0)


def is_indexed(run: Run, picks: int, least_indexed: int) -> bool:
    """A method that indexes any number of picks has made sure that it can."""
    if picks < least_indexed or dissimilarity_of(run.problem.objective) is None:
        return False
    return not least_indexed or not (run.source.shape.sparse or run.points.shape.sparse)


class NearestPicks:
    """Among the rows at rank 0's ``positions``. Any negative ones come first: all avoided rows."""

    def __init__(self, run: Run, positions: np.ndarray, least_indexed: int = 0) -> None:
        self._run = run
        count, self._avoided = run.comm.broadcast((len(positions), int(np.sum(positions < 0))))
        self._inside = Items(count - self._avoided, positions[self._avoided :])
        self._indexed = is_indexed(run, count, least_indexed)
        self._groups = -(-count // picks_per_index(run.source.shape.d))
        self._bounds = count * np.arange(self._groups + 1) // self._groups
        self._only_index: list[BallIndex | None] = []  # kept if no rank has a second

    def _coordinates_between(self, cuts: np.ndarray) -> np.ndarray:
        """Each rank r gets those of the picks from ``cuts[r]`` up to ``cuts[r + 1]``."""
        run, inside = self._run, (cuts - self._avoided).clip(min=0)
        blocks = [fetch(run.comm, run.source, self._inside, inside[:-1], inside[1:])]
        if run.problem.avoided is not None and cuts[0] < self._avoided:
            avoided, outside = run.problem.avoided, cuts.clip(max=self._avoided)
            blocks.insert(
                0, fetch(run.comm, avoided, avoided.everything, outside[:-1], outside[1:])
            )
        return run.problem.coordinates(concatenate([rows.with_extras({}) for rows in blocks]))

    def _own_indexes(self) -> Iterator[BallIndex | None]:
        """This rank's index in each turn. The ranks take the groups in turns, 0 first."""
        from mpisub.neighbours.ball_index import BallIndex

        if self._only_index:
            yield from self._only_index
            return
        run, rank = self._run, self._run.comm.rank
        for first in range(0, self._groups, run.comm.size):
            cuts = self._bounds[np.minimum(first + np.arange(run.comm.size + 1), self._groups)]
            picks, labels = self._coordinates_between(cuts), np.arange(cuts[rank], cuts[rank + 1])
            index = BallIndex(picks, labels) if len(picks) else None
            del picks
            if self._groups <= run.comm.size:
                self._only_index = [index]
            yield index

    def _among_all(self) -> Search:
        """For few picks, which every rank holds."""
        run, objective = self._run, self._run.problem.objective
        inside = run.fetch(np.asarray(self._inside.positions))
        picks = concatenate([run.problem.initial[: self._avoided], inside])
        picks, measure = run.problem.normalize(picks), dissimilarity_of(objective)
        sparse = run.source.shape.sparse or run.points.shape.sparse
        if measure is None or measure.name == "cosine" or sparse:
            return by_objective(objective, picks)
        n, d = run.points.shape.n, run.points.shape.d
        screened = d >= _LEAST_SCREENED_COLUMNS and n * d * len(picks) >= _LEAST_SCREENED_WORK
        return by_product(picks.features, screened)

    def _searches(self) -> Iterator[Search]:
        """Each group's, on every rank."""
        comm = self._run.comm
        if not self._indexed:
            yield self._among_all()
            return
        for turn, own in enumerate(self._own_indexes()):
            for rank in range(min(comm.size, self._groups - turn * comm.size)):
                index = comm.broadcast(own, rank)
                yield by_index(index, self._run.problem.dissimilarity.coordinates)

    def reduce(
        self,
        label: str,
        function: Callable[[Rows, Rows, np.ndarray], Value],
        merge: Callable[[Value, Value], Value],
        skipped: Callable[[Rows], np.ndarray] | None = None,
    ) -> Value:
        """Merge ``function(stored rows, the same normalized, their NEAREST)`` over all points.

        Points that are ``skipped`` are not searched for, and get a distance of 0.
        """
        run, later = self._run, self._groups - 1 if self._indexed else 0

        def lowered(points: Rows) -> np.ndarray:
            block = int(points.positions[0])
            nearest = state[block] if block in state else none_near(len(points))
            if skipped is None:
                search(points, nearest)
                return nearest
            if block not in state:
                nearest["square"][skipped(points)] = 0
            left = np.flatnonzero(nearest["square"] > 0)
            found = nearest[left]
            search(points[left], found)
            nearest[left] = found
            return nearest

        def keep(rows: Rows) -> int:
            state[int(rows.positions[0])] = lowered(run.problem.normalize(rows))
            return 0

        def finish(rows: Rows) -> Value:
            points = run.problem.normalize(rows)
            return function(rows, points, lowered(points))

        with RowState(run.comm, run.plan.scratch) as state:
            searches = self._searches()
            for group in range(later):
                search = next(searches)
                run.reduce_rows(f"{label}, {group + 1} of {later + 1}", run.points, keep, max)
            search = next(searches)
            return run.reduce_rows(label, run.points, finish, merge)

    def of_sample(self, sample: Sample) -> tuple[Matches, int]:
        """On every rank, with the number of pairs that were compared."""
        run, nearest, pairs = self._run, none_near(len(sample)), 0
        searches: Iterator[Search | None]
        if self._indexed:
            coordinates = run.problem.dissimilarity.coordinates
            indexes = self._own_indexes()
            searches = (by_index(index, coordinates) if index else None for index in indexes)
        else:
            searches = iter([self._among_all()])
        for search in searches:
            # Each index is searched afresh, or the count of pairs would depend on the ranks.
            found, weights, phantom_costs = none_near(len(sample)), [], []
            for start, stop in spans(len(sample), run.block_rows(run.points)):
                rows = run.fetch(sample.positions[start:stop], run.points)
                points = run.problem.normalize(sample.weighed(rows))
                weights.append(weighted(points, np.ones(len(points))))
                phantom_costs.append(run.problem.dissimilarity.phantom_costs(points))
                if search is not None and (self._indexed or run.comm.root):
                    pairs += search(points, found[start:stop])
            nearest = _nearer(nearest, found)
        nearest, weight = run.comm.allreduce(nearest, _nearer), np.concatenate(weights)
        costs = run.problem.dissimilarity.costs(nearest["square"].copy()) * weight
        matches = Matches(nearest["label"], costs, np.concatenate(phantom_costs) * weight)
        return matches, run.comm.allreduce(pairs, int.__add__)


def _nearer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    tied = (second["square"] == first["square"]) & (second["label"] < first["label"])
    return np.where((second["square"] < first["square"]) | tied, second, first)
