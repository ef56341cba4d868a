"""The rows of highest score, kept in bounded memory while blocks of rows go by."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpisub.kernels.search.polytope import first_within
from mpisub.runtime.largest import largest


class Shortlist(NamedTuple):
    """Rows in the order of their positions."""

    positions: np.ndarray
    scores: np.ndarray
    groups: np.ndarray  # int64

    def __add__(self, later: Shortlist) -> Shortlist:  # type: ignore[override]
        return Shortlist(*map(np.concatenate, zip(self, later, strict=True)))

    def at(self, which: np.ndarray) -> Shortlist:
        return Shortlist(*(column[which] for column in self))

    def best(self, size: int, quotas: np.ndarray | None = None) -> Shortlist:
        """The ``size`` best rows that their groups have room for. Ties go to the lower position.

        This is greedy on a matroid: no such set has a higher sum, and a row that is dropped here
        would be dropped among more rows too.
        """
        if quotas is None:
            return self.at(largest(self.scores, size))
        kept = first_within(self._order(), self.groups, quotas.copy(), size)
        return self.at(np.flatnonzero(kept))

    def ranked(self) -> np.ndarray:
        """The positions, best first."""
        return np.asarray(self.positions[self._order()])

    def _order(self) -> np.ndarray:
        order = np.argsort(-self.scores)  # several times faster than a stable sort
        ties = (np.diff(self.scores[order]) == 0).any()
        return np.argsort(-self.scores, kind="stable") if ties else order
