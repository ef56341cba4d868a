"""A sample of fixed size that stands for all the rows of a stream."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpisub.rows import Rows, concatenate
from mpisub.runtime.largest import largest
from mpisub.seeds import Purpose


@dataclass(frozen=True)
class Reservoir:
    """Priority sampling, as in `runtime.sampling`. Equal weights make it a uniform sample."""

    size: int
    seed: int
    rows: Rows | None = None  # in the stream's order
    seen: int = 0
    total: float = 0.0  # the weight of all rows seen
    threshold: float = 0.0  # the highest priority that was left out

    def plus(self, rows: Rows) -> Reservoir:
        weights = rows.extras["weight"]
        priorities = weights / (1 - self._draws(rows.positions))
        rows = rows.with_extras({"weight": weights, "priority": priorities})
        held = concatenate([rows] if self.rows is None else [self.rows, rows])
        kept = largest(held.extras["priority"], self.size)
        left_out = np.delete(held.extras["priority"], kept)
        return replace(
            self,
            rows=held[kept],
            seen=self.seen + len(rows),
            total=self.total + float(weights.sum()),
            threshold=float(left_out.max(initial=self.threshold)),
        )

    def _draws(self, positions: np.ndarray) -> np.ndarray:
        """Uniform numbers that depend on the seed and the position, and not on the batch."""
        first, last = positions[[0, -1]].tolist()
        bits = np.random.PCG64(np.random.SeedSequence([self.seed, Purpose.EVALUATION_SAMPLE]))
        draws = np.random.Generator(bits.advance(first)).random(last - first + 1)
        return np.asarray(draws[positions - first])

    @property
    def sample(self) -> Rows:
        assert self.rows is not None, "no row was added"
        return self.rows

    @property
    def weights(self) -> np.ndarray:
        """How much of the stream's weight each row stands for."""
        weights = np.maximum(self.sample.extras["weight"], self.threshold)
        if not weights.any():  # so far, none counts for more than another
            return np.ones(len(weights))
        return np.asarray(weights * (self.total / weights.sum()))
