"""A sample of the points. It follows their weights, if they have any."""

from dataclasses import dataclass

import numpy as np

from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Items
from mpisub.rows import Rows
from mpisub.runtime.largest import largest
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset


@dataclass(frozen=True)
class Sample:
    """Every rank has all of it."""

    positions: np.ndarray  # sorted
    weights: np.ndarray | None = None  # their mean is that of all rows' weights

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def items(self) -> Items:
        return Items(len(self), self.positions)

    def weighed(self, rows: Rows) -> Rows:
        """Some of its rows, with the weights that they have in it."""
        if self.weights is None:
            return rows
        own = self.weights[self.positions.searchsorted(rows.positions)]
        return rows.with_extras({**rows.extras, "weight": own})


def sample_of_points(run: Run, count: int, purpose: Purpose) -> Sample:
    """Of fewer points than there are."""
    if run.weighted:
        return _by_priority(run, count, purpose)
    return Sample(random_subset(run.points.shape.n, count, run.seed, purpose))


def _by_priority(run: Run, count: int, purpose: Purpose) -> Sample:
    """Priority sampling (Duffield, Lund and Thorup, 2007).

    A row's priority is its weight over a uniform number. The highest are kept, and each counts for
    at least the first priority that is left out. Heavy rows are thus never missed.
    """

    def highest(table: np.ndarray) -> np.ndarray:
        return table[:, largest(table[0], count + 1)]

    def of_block(rows: Rows) -> tuple[np.ndarray, float]:
        random = np.random.default_rng([run.seed, purpose, int(rows.positions[0])])
        weights = rows.extras["weight"]
        table = np.stack([weights / (1 - random.random(len(rows))), rows.positions, weights])
        return highest(table), float(weights.sum())

    def merge(*both: tuple[np.ndarray, float]) -> tuple[np.ndarray, float]:
        return highest(np.hstack([table for table, _ in both])), both[0][1] + both[1][1]

    table, whole = reduce_blocks(run.comm, run.points, of_block, merge)
    _, positions, weights = np.delete(table, table[0].argmin(), axis=1)
    weights = np.maximum(weights, table[0].min())
    scale = whole / run.points.shape.n / (weights.mean() or 1.0)
    return Sample(positions.astype(np.int64), weights * scale)
