"""The rows that selection by locality works on: all of them, or a sample and some rare ones.

They travel with a weight and a bonus, where those differ between rows. The bonus is what a row's
score adds if it is picked. That of a row of --initial or --avoid is infinite, so it stays a medoid.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from mpisub.cluster.source import Source
from mpisub.neighbours.placement import RowsToPlace
from mpisub.plan.by_place import rows_used
from mpisub.rows import Rows, is_among, weighted
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import TOP_PER_PICK, ScoreTerm, TopScores, top_scores
from mpisub.seeds import Purpose, in_subset, random_subset


@dataclass(frozen=True)
class RowsUsed(RowsToPlace):
    drawn: int  # uniformly
    rare: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # none of them drawn
    term: ScoreTerm | None = None
    top: TopScores | None = None

    @classmethod
    def of(cls, run: Run, term: ScoreTerm | None, medoids: int) -> RowsUsed:
        """Enough for that many medoids."""
        n = run.source.shape.n
        drawn = rows_used(n, medoids, run.capacity)
        if term is None or drawn == n:
            return cls(drawn, term=term)
        return cls(drawn, term=term, top=top_scores(run, _top_count(run)))

    def __len__(self) -> int:
        return self.drawn + len(self.rare)

    def outside(self, run: Run) -> Source | None:
        return run.problem.avoided

    def counts(self, run: Run) -> tuple[int, int]:
        known, avoided = self.positions(run), run.problem.avoided
        most = len(self) + len(run.problem.initial) + _top_count(run) * (self.top is not None)
        inside = min(most, run.source.shape.n) if known is None else len(known)
        return inside, avoided.shape.n if avoided else 0

    def positions(self, run: Run) -> np.ndarray | None:
        if self.top is not None or self.drawn > run.capacity:
            return None
        drawn = random_subset(run.source.shape.n, self.drawn, run.seed, Purpose.EVALUATION_SAMPLE)
        others = np.append(self.rare, run.problem.initial.positions)
        return np.union1d(drawn, others) if len(others) else drawn

    def extras(self, run: Run) -> tuple[str, ...]:
        has_weights = run.weighted or len(self.rare) > 0 or self.top is not None
        has_bonuses = self.term is not None or run.problem.given > 0
        return ("weight",) * has_weights + ("bonus",) * has_bonuses

    def among(self, run: Run, rows: Rows) -> Rows:
        """A drawn row stands for many, and a rare one or a top score for itself alone."""
        n, extras = run.source.shape.n, self.extras(run)
        if len(rows) and rows.positions[0] >= n:
            avoided = {"weight": np.zeros(len(rows)), "bonus": np.full(len(rows), np.inf)}
            return rows.with_extras({name: avoided[name] for name in extras})
        initial = is_among(rows.positions, run.problem.initial_positions)
        alone = np.isin(rows.positions, self.rare)
        if self.top is not None:
            alone |= self.top.are_top(rows)
        if self.drawn < n:
            used = np.flatnonzero(self._is_drawn(run, rows.positions) | alone | initial)
            rows, alone, initial = rows[used], alone[used], initial[used]
        columns = {
            "weight": weighted(rows, np.where(alone, self.drawn / n, 1.0)),
            "bonus": np.where(initial, np.inf, self.bonuses(rows)),
        }
        return rows.with_extras({name: columns[name] for name in extras})

    def bonuses(self, rows: Rows) -> np.ndarray:
        """In the unit of a sum of costs over the drawn rows."""
        if self.term is None or not len(rows):
            return np.zeros(len(rows))
        return self.term.of(rows.extras["score"]) * self.drawn

    def _is_drawn(self, run: Run, positions: np.ndarray) -> np.ndarray:
        n = run.source.shape.n
        return in_subset(positions, n, self.drawn, run.seed, Purpose.EVALUATION_SAMPLE)

    def with_rare(self, run: Run, positions: np.ndarray) -> RowsUsed:
        """With few picks they take the places of drawn rows, or a part might get no pick."""
        rare = np.union1d(self.rare, positions)
        fewer = replace(self, drawn=self.drawn if run.k >= 8 else len(self) - len(rare))
        return replace(fewer, rare=rare[~fewer._is_drawn(run, rare)])


def _top_count(run: Run) -> int:
    return min(TOP_PER_PICK * run.k, run.free_rows)
