"""How often selection by locality cuts its picks afresh.

A machine does that up to four times for each shuffle, so most runs shuffle twice.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mpisub.plan.by_place import PART, WIDE, part_size, usual_part_size
from mpisub.rows import Shape


class Regroupings(NamedTuple):
    most: int
    least_fall: float  # by the swaps, as a share of the loss, for which another is made
    thorough: bool = False  # in the largest parts, and with no rounding to bytes
    every_row: bool = False  # is tried in its turn, and not only those that promise to gain

    @classmethod
    def of(cls, refine_passes: int) -> Regroupings:
        return cls(7 + 10 * refine_passes, 1e-4, True) if refine_passes else cls(7, 2e-3)

    def suited_to(self, shape: Shape, k: int, capacity: int) -> Regroupings:
        """Narrow rows are cheap to regroup, so there more turns make up for smaller parts."""
        smaller = usual_part_size(shape, k, capacity) < part_size(capacity)
        if smaller and shape.d < WIDE and not self.thorough:
            return Regroupings(9, 1e-3)
        return self

    def after_release_0_2(self) -> Regroupings:
        """For a run that it began, to end with a loss as good. Its clusters are lost."""
        return Regroupings(self.most + 7, 0.0, thorough=True, every_row=True)

    def is_last(self, fall: float) -> bool:
        """After one whose swaps lowered the loss by this share."""
        return fall < self.least_fall

    def next_round(self, count: int, capacity: int, done: int, fall: float = math.inf) -> range:
        """The numbers of its regroupings, from 1, given the ``fall`` in the last that is done.

        All machines make as many, so that no rank waits for another. One machine alone may end
        early. A machine of few parts gains little by regrouping on its own.
        """
        parts = capacity // PART
        turns = 4 if parts >= 16 else 2 if parts >= 4 else 1
        if count <= capacity:
            turns = self.most
        elif not done:
            turns = min(turns, 3)
        elif self.is_last(fall):
            turns = 1  # for the rows along the machines' old borders
        return range(done + 1, min(done + turns, self.most) + 1)
