"""One rank's share of the rows that were kept so far, or that are avoided."""

from collections.abc import Iterator

import numpy as np

from mpisub.methods.dedup.memory import HELD_BYTES
from mpisub.neighbours.within_radius import AxisIndex, Looking, Projected, RadiusSearch
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run


class KeptRows:
    """Block by block, with rising turns. The first stay in memory, and the others go to scratch."""

    def __init__(self, run: Run, search: RadiusSearch, scratch: RowState) -> None:
        self._search, self._scratch, self._workers = search, scratch, run.plan.workers
        self._capacity, self._room = run.capacity, HELD_BYTES * run.plan.caching
        self._held: list[AxisIndex] = []
        self._last: Projected | None = None  # the rows of the last of those
        self._spilled = 0  # blocks
        self.pairs = 0  # that it has compared

    def add(self, points: Projected) -> None:
        if not len(points.kept):
            return
        points = points.only(points.kept)
        self._room -= points.items.nbytes + points.coordinates.nbytes + 16 * len(points.turns)
        if self._room >= 0:
            self._hold(points)
            return
        for field, values in enumerate(points):
            self._scratch[self._spilled * len(points) + field] = values.reshape(-1)
        self._spilled += 1

    def _hold(self, points: Projected) -> None:
        """Small blocks are joined, since a larger index rules out more."""
        if self._last is not None and len(self._last.turns) + len(points.turns) <= self._capacity:
            points = Projected(*map(np.concatenate, zip(self._last, points, strict=True)))
            self._held.pop()
        self._held.append(AxisIndex.of(points, points.kept))
        self._last = points

    def _indexes(self) -> Iterator[AxisIndex]:
        yield from self._held
        fields = len(Projected._fields)
        for first in range(0, self._spilled * fields, fields):
            flat = Projected(*(self._scratch[first + field] for field in range(fields)))
            shape = len(flat.turns), -1
            points = flat._replace(
                items=flat.items.reshape(shape), coordinates=flat.coordinates.reshape(shape)
            )
            yield AxisIndex.of(points, points.kept)

    def let_look(self, points: Projected) -> None:
        """A row that has found one needs no later block."""
        looking = Looking.of(points, points.kept)
        for index in self._indexes():
            effort = self._search.look(looking, index, self._workers)
            self.pairs += effort.screened
            if not len(left := points.kept):
                break
            if len(left) < 0.95 * len(looking.rows):
                looking = Looking.of(points, left)


def first_found(
    earlier: tuple[np.ndarray, np.ndarray], later: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Merge two ranks' turns that were found, each with its squares."""
    return np.minimum(earlier[0], later[0]), np.where(later[0] < earlier[0], later[1], earlier[1])
