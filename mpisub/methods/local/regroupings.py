"""How often selection by locality cuts its picks afresh.

A machine does that up to four times for each shuffle, so most runs shuffle twice.
"""

from __future__ import annotations

from typing import NamedTuple

from mpisub.plan.by_place import PART


class Regroupings(NamedTuple):
    most: int
    least_fall: float  # by the swaps, as a share of the loss, for which another is made
    thorough: bool = False  # in the largest parts, and with no rounding to bytes
    every_row: bool = False  # is tried in its turn, and not only those that promise to gain

    @classmethod
    def of(cls, refine_passes: int) -> Regroupings:
        return cls(7 + 10 * refine_passes, 1e-4, True) if refine_passes else cls(7, 2e-3)

    def after_release_0_2(self) -> Regroupings:
        """For a run that it began, to end with a loss as good. Its clusters are lost."""
        return Regroupings(self.most + 7, 0.0, thorough=True, every_row=True)

    def is_last(self, cost: float, fall: float) -> bool:
        """Whether the swaps that left this cost have lowered it too little to go on."""
        return cost == 0 or fall < self.least_fall * cost

    def by_round(self, count: int, capacity: int) -> list[range]:
        """Their numbers, from 1. A machine of few parts gains little by regrouping on its own."""
        parts = capacity // PART
        each = self.most if count <= capacity else 4 if parts >= 16 else 2 if parts >= 4 else 1
        numbers = range(1, self.most + 1)
        return [numbers[start : start + each] for start in range(0, self.most, each)]
