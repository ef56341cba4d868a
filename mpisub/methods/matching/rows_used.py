"""The rows that matching works on. Each travels with its mass in the target, and any score.

Where k is a very small share of the points, a sample stands for them. It keeps a point with a
probability in proportion to its weight, but no less than that of an average point.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpisub.cluster.source import Source
from mpisub.kernels.rows.permutation import permute
from mpisub.neighbours.placement import RowsToPlace
from mpisub.plan.by_place import DEFAULT_CAPACITY, rows_used
from mpisub.rows import Rows, is_among
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import TOP_PER_PICK, TopScores, top_scores
from mpisub.seeds import Purpose, permutation_keys, random_subset


@dataclass(frozen=True)
class RowsToMatch(RowsToPlace):
    drawn: int  # of the points, if they have no weights
    scored: bool
    top: TopScores | None  # rows that join a sample

    @classmethod
    def of(cls, run: Run, scored: bool) -> RowsToMatch:
        drawn = rows_used(run.points.shape.n, run.k + run.problem.given, DEFAULT_CAPACITY)
        if scored and drawn < run.source.shape.n and run.points is run.source:
            return cls(drawn, scored, top_scores(run, min(TOP_PER_PICK * run.k, run.free_rows)))
        return cls(drawn, scored, None)

    def outside(self, run: Run) -> Source | None:
        return None if run.points is run.source else run.points

    def counts(self, run: Run) -> tuple[int, int]:
        if self.outside(run):
            return run.source.shape.n, self.drawn
        known = self.positions(run)
        most = self.drawn * (1 + run.weighted) + run.problem.given
        most += TOP_PER_PICK * run.k * (self.top is not None)
        return min(most, run.source.shape.n) if known is None else len(known), 0

    def positions(self, run: Run) -> np.ndarray | None:
        n = run.source.shape.n
        if self.drawn == run.points.shape.n:
            return np.arange(n) if n <= run.capacity else None
        if self.outside(run) or run.weighted or self.top or self.drawn > run.capacity:
            return None
        drawn = random_subset(n, self.drawn, run.seed, Purpose.EVALUATION_SAMPLE)
        return np.union1d(drawn, run.problem.initial_positions)

    def extras(self, run: Run) -> tuple[str, ...]:
        return ("mass", "score") if self.scored else ("mass",)

    def among(self, run: Run, rows: Rows) -> Rows:
        n, nothing = run.source.shape.n, np.zeros(len(rows))
        if len(rows) and rows.positions[0] >= n:
            masses = self._masses(run, rows, rows.positions - n)
            kept = masses > 0
        elif self.outside(run) or not len(rows):
            masses, kept = nothing, np.ones(len(rows), bool)
        else:
            masses = self._masses(run, rows, rows.positions)
            kept = self._chances(run, rows, rows.positions) > 0
            kept |= is_among(rows.positions, run.problem.initial_positions)
            kept |= self.top is not None and self.top.are_top(rows)
        columns = {"mass": masses, "score": rows.extras.get("score", nothing)}
        rows = rows.with_extras({name: columns[name] for name in self.extras(run)})
        return rows if kept.all() else rows[np.flatnonzero(kept)]

    def _chances(self, run: Run, points: Rows, places: np.ndarray) -> np.ndarray:
        """The probability with which each point was drawn, or 0 if it was not."""
        count = run.points.shape.n
        if self.drawn == count:
            return np.ones(len(points))
        expected = self.drawn * np.maximum(_weights(run, points), 1.0)
        ranks = permute(places, count, permutation_keys(run.seed, Purpose.EVALUATION_SAMPLE))
        return np.where(ranks < expected, np.minimum(expected / count, 1.0), 0.0)

    def _masses(self, run: Run, points: Rows, places: np.ndarray) -> np.ndarray:
        chances = self._chances(run, points, places)
        return np.asarray(_weights(run, points) / np.where(chances > 0, chances, np.inf))


def _weights(run: Run, points: Rows) -> np.ndarray:
    return run.problem.normalize.weights(points) if run.weighted else np.ones(len(points))
