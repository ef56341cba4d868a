"""Objectives whose benefit falls with a Euclidean distance, seen as k-medoids sees them."""

from dataclasses import dataclass

import numpy as np

from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.distances import squared_norms
from mpisub.objectives.support.protocols import ByDistance
from mpisub.rows import Rows, weighted

_IN_CACHE = 2**15  # float64 values


@dataclass(frozen=True)
class Dissimilarity:
    """The benefit of a pick to a point is max(0, its cost without a pick - their cost).

    With D the squared distance between their coordinates:

        name       coordinates      cost              cost without a pick
        distance   the features     D                 the cost to the phantom exemplar
        cosine     of length 1      min(D/2, 1)       1, or 0 for a row of zeros
        gaussian   the features     1 - exp(-D/h²)    1
    """

    name: str
    bandwidth: float = 1.0
    far: float | None = None  # the cost to the phantom exemplar, unless that is the origin

    def coordinates(self, rows: Rows) -> np.ndarray:
        """Of normalized, dense rows."""
        if self.name != "cosine":
            return np.asarray(rows.features)
        from mpisub.objectives.support.comparisons.measure import Measure  # loads kernels

        units = Measure("cosine").dense(rows)[0]
        # Rows of zeros go to an axis of their own, at right angles to all others.
        return np.column_stack([units, ~units.any(axis=1)])

    def costs(self, squares: np.ndarray) -> np.ndarray:
        if self.name == "distance":
            return squares
        if self.name == "cosine":
            return np.minimum(squares / 2, 1.0)
        with np.errstate(over="ignore"):
            return np.asarray(-np.expm1(-squares / self.bandwidth / self.bandwidth))

    def phantom_costs(self, rows: Rows) -> np.ndarray:
        """Each point's cost without a pick."""
        if self.name == "cosine":
            return np.asarray(rows.features.any(axis=1), np.float64)
        if self.name == "distance" and self.far is None:
            if rows.sparse:
                return squared_norms(rows.features)
            return np.asarray(np.einsum("ij,ij->i", rows.features, rows.features, dtype=np.float64))
        return np.full(len(rows), 1.0 if self.far is None else self.far)

    def phantom_total(self, rows: Rows) -> float:
        """The sum of the weighted `phantom_costs`, with a shortcut for the usual case."""
        if self.name != "distance" or self.far is not None or "weight" in rows.extras:
            return float(weighted(rows, self.phantom_costs(rows)).sum())
        values = rows.features.reshape(-1)
        pieces = np.array_split(values, len(values) // _IN_CACHE + 1)
        return sum(float(each @ each) for each in (piece.astype(np.float64) for piece in pieces))


def dissimilarity_of(objective: Objective) -> Dissimilarity | None:
    return objective.dissimilarity if isinstance(objective, ByDistance) else None
