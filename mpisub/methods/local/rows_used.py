"""The rows that selection by locality works on: all of them, or a sample and some rare ones."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mpisub.rows import Rows, weighted
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, in_subset, random_subset


@dataclass(frozen=True)
class RowsUsed:
    drawn: int  # uniformly
    rare: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # none of them drawn

    def __len__(self) -> int:
        return self.drawn + len(self.rare)

    def _is_drawn(self, run: Run, positions: np.ndarray) -> np.ndarray:
        n = run.source.shape.n
        return in_subset(positions, n, self.drawn, run.seed, Purpose.EVALUATION_SAMPLE)

    def positions(self, run: Run) -> np.ndarray:
        drawn = random_subset(run.source.shape.n, self.drawn, run.seed, Purpose.EVALUATION_SAMPLE)
        return np.union1d(drawn, self.rare) if len(self.rare) else drawn

    def extras(self, run: Run) -> tuple[str, ...]:
        return ("weight",) if run.weighted or len(self.rare) else ()

    def among(self, run: Run, rows: Rows) -> Rows:
        """Those that are used. A drawn row stands for many, and a rare one for itself alone."""
        n = run.source.shape.n
        if self.drawn < n:
            used = self._is_drawn(run, rows.positions) | np.isin(rows.positions, self.rare)
            rows = rows[np.flatnonzero(used)]
        shares = np.where(np.isin(rows.positions, self.rare), self.drawn / n, 1.0)
        return rows.with_extras(dict.fromkeys(self.extras(run), weighted(rows, shares)))

    def with_rare(self, run: Run, positions: np.ndarray) -> RowsUsed:
        """With few picks they take the places of drawn rows, or a part might get no pick."""
        rare = np.union1d(self.rare, positions)
        fewer = RowsUsed(self.drawn if run.k >= 8 else len(self) - len(rare))
        return RowsUsed(fewer.drawn, rare[~fewer._is_drawn(run, rare)])
