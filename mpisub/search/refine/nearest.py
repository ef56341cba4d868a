"""Swaps for exemplar, facility location, coverage and influence.

Each point knows its best and second-best member. One visit to the points at which an item beats
the second then prices its swap with every member, as in FastPAM (Schubert and Rousseeuw, 2019).
"""

from collections.abc import Iterator

import numpy as np

from mpisub.kernels.search.benefits import Entries
from mpisub.kernels.search.swaps import Service, serve, swap_changes
from mpisub.objectives.support.marginals import Marginals
from mpisub.rows import Rows
from mpisub.search.benefit_table import BenefitTable, benefit_table
from mpisub.search.refine.base import PIECE_CHANGES, Neighbourhood, Swaps


class Nearest(Swaps):
    def __init__(self, function: Marginals, by_loss: bool = False) -> None:
        self.table, self.by_loss = benefit_table(function), by_loss

    def summarize(self, chosen: Rows, turn: int) -> Service:
        return self.neighbourhood(chosen, len(chosen)).service

    def price_swaps(self, summary: Service, rows: Rows) -> Iterator[np.ndarray]:
        step = PIECE_CHANGES // len(summary.losses) + 1
        for piece in self.table.pieces(rows, summary.second):
            items = np.arange(len(piece.starts) - 1)
            for first in range(0, len(items), step):
                yield self.table.unit * swap_changes(piece, items[first : first + step], summary)

    def neighbourhood(self, pool: Rows, chosen: int) -> "_Served":
        floor = self.table.floor(pool[:chosen])
        if self.by_loss:
            # No swap pays if it leaves one point with more than the whole loss. Benefits below
            # that would only take the digits of the sums.
            floor = np.maximum(floor, 2 * self.table.highest(pool[:chosen], 1).sum())
        return _Served(self.table, pool, chosen, floor)


class _Served(Neighbourhood):
    """Benefits below a point's third best at the start count as that third best.

    A change is therefore exact until two of a point's first three members have left it.
    """

    def __init__(self, table: BenefitTable, pool: Rows, chosen: int, floor: np.ndarray) -> None:
        super().__init__(len(pool), chosen)
        self.unit, self.floor = table.unit, floor
        self.pool: Entries = table.above(pool, self.floor, needed=chosen)
        server = np.zeros(len(self.floor), np.uint32)
        self.service = Service(self.floor.copy(), self.floor.copy(), server, np.zeros(chosen + 1))
        serve(self.pool, self.members, self.floor, self.service)

    def changes(self, items: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return self.unit * swap_changes(self.pool, items, self.service)[:, slots]

    def swap(self, item: int, slot: int) -> None:
        leaving = self.members[slot]
        super().swap(item, slot)
        self.service = self.service._replace(losses=np.zeros(len(self.members)))
        serve(self.pool, np.append(self.members, leaving), self.floor, self.service)
