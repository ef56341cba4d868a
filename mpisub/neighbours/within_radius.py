"""The search for rows within a radius. It is exact, and mostly needs only a few coordinates.

A projection onto principal axes never lengthens a distance, so a pair that is too far apart on the
first few axes is ruled out. On the very first axis, sorting rules out whole panels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpisub.cluster.passes import mapped
from mpisub.data.store import spans
from mpisub.kernels.local.within_radius import (
    RUN,
    Queries,
    Radius,
    Targets,
    keep_in_order,
    look_among,
)
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.frame import Frame, panels_of

_LONGEST = 2**15 - 256  # of an item, so that all sums fit in an int32
_USUAL = 2**13  # the length of an item at the edge of a sample
_FEW = 512  # rows that are compared all with all
_AT_ONCE = 2**18  # values that are projected


class Projected(NamedTuple):
    """Rows as the search takes them. A row is *kept* while it has found no earlier one."""

    items: np.ndarray  # see `int16_tile`
    reaches: np.ndarray  # how far from a row's item that of one within the radius may lie
    coordinates: np.ndarray
    turns: np.ndarray  # rising. They say which of two rows is the earlier
    found: np.ndarray  # the turn of the first row within the radius so far, or else the row's own
    squares: np.ndarray  # see `RadiusSearch.distances`

    @property
    def kept(self) -> np.ndarray:
        return np.flatnonzero(self.found == self.turns)

    @property
    def queries(self) -> Queries:
        return Queries(self.items, self.coordinates, self.found, self.squares)

    def only(self, rows: np.ndarray) -> Projected:
        return self if len(rows) == len(self.turns) else Projected(*(each[rows] for each in self))

    @property
    def places(self) -> np.ndarray:
        """On the first axis."""
        return self.items.view(np.int16)[:, 0]

    def targets(self, rows: np.ndarray) -> Targets:
        return Targets(panels_of(self.items, rows), rows, self.coordinates, self.turns[rows])

    def along_first_axis(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows[np.argsort(self.places[rows], kind="stable")])


class AxisIndex(NamedTuple):
    """Some rows to look among, sorted along the first axis."""

    targets: Targets
    starts: np.ndarray  # each panel's lowest place on that axis

    @classmethod
    def of(cls, points: Projected, rows: np.ndarray) -> AxisIndex:
        rows = points.along_first_axis(rows)
        return cls(points.targets(rows), points.places[rows[::PANEL]].astype(np.float64))


class Looking(NamedTuple):
    """Some rows, sorted along the first axis, and the stretch of it that each run of them sees."""

    points: Projected
    rows: np.ndarray
    stretches: np.ndarray

    @classmethod
    def of(cls, points: Projected, rows: np.ndarray) -> Looking:
        rows = points.along_first_axis(rows)
        places, reaches, runs = (
            points.places[rows],
            points.reaches[rows],
            range(0, len(rows), RUN),
        )
        ends = (
            np.minimum.reduceat(places - reaches, runs),
            np.maximum.reduceat(places + reaches, runs),
        )
        return cls(points, rows, np.column_stack(ends))


class Effort(NamedTuple):
    screened: int  # pairs
    measured: int


class RadiusSearch(NamedTuple):
    """What it finds does not depend on its frame, axes or step, which only save time."""

    frame: Frame
    axes: np.ndarray | None  # float32 and orthonormal, one a column; None for the coordinates
    euclidean: float  # the radius
    step: float = 1.0  # between two whole numbers of an item, in the frame's unit

    @property
    def _radius(self) -> Radius:
        return Radius(self.frame.scale, min(self.euclidean * self.frame.scale, 1e150) ** 2)

    def _on_axes(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a bound on how far rounding has moved each row."""
        items, d = self.frame.items(coordinates), coordinates.shape[1]
        slip = 2.0**-23 * np.sqrt(-2 * items[:, -1].astype(np.float64)) + 1e-20
        if self.axes is None:
            return items[:, :-1], slip
        return items[:, :-1] @ self.axes, slip * (d + 2) * math.sqrt(self.axes.shape[1])

    def fitted(self, sample: np.ndarray) -> RadiusSearch:
        """With a step at which nearly all of these rows fit in 16 bits."""
        usual = np.quantile(np.linalg.norm(self._on_axes(sample)[0].astype(float), axis=1), 0.99)
        return self._replace(step=max(float(usual), 1.0) / _USUAL)

    def projected(self, coordinates: np.ndarray, turns: np.ndarray) -> Projected:
        """A row that is too long moves to the edge of a ball, which lengthens no distance."""
        count, d = coordinates.shape
        width = d if self.axes is None else self.axes.shape[1]
        words, reaches = np.zeros((count, (width + 1) // 2 + 1), np.int32), np.empty(count)
        radius = math.sqrt(self._radius.square) * (1 + 2.0**-23 * (d + 4) * math.sqrt(width))
        for start, stop in spans(count, _AT_ONCE // d + 1):
            along, slip = self._on_axes(coordinates[start:stop])
            lengths = np.sqrt(np.einsum("ij,ij->i", along, along, dtype=np.float64))
            whole = np.rint(along / np.maximum(self.step, lengths / _LONGEST)[:, None])
            reach = np.minimum((radius + 2 * slip) / self.step + math.sqrt(width) + 1, 2**16 - 256)
            terms = np.ceil(reach * reach / 4 - np.einsum("ij,ij->i", whole, whole) / 2)
            words[start:stop].view(np.int16)[:, :width] = whole
            words[start:stop, -1], reaches[start:stop] = terms, reach
        items = words.view(np.float32)
        return Projected(items, reaches, coordinates, turns, turns.copy(), np.zeros(count))

    def distances(self, squares: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(squares) / self.frame.scale)

    def look(self, looking: Looking, index: AxisIndex, workers: int = 1) -> Effort:
        """Each row notes the first of the index within the radius, if it knows of no earlier."""
        windows = np.searchsorted(index.starts, looking.stretches, "right")
        windows[:, 0] = (windows[:, 0] - 1).clip(min=0)
        radius, queries = self._radius, looking.points.queries

        def of_runs(span: tuple[int, int]) -> int:
            rows = looking.rows[span[0] * RUN :]
            return look_among(radius, queries, rows, windows[slice(*span)], index.targets)

        workers = min(workers, len(windows) // 8 + 1)
        shares = spans(len(windows), -(-len(windows) // workers))
        return Effort(
            int(np.diff(windows).sum()) * RUN * PANEL, sum(mapped(of_runs, shares, workers))
        )

    def apply_rule(self, points: Projected, rows: np.ndarray, workers: int = 1) -> None:
        """Let these rows, which rise, each look among those of them that were kept before it.

        No row looks among dropped ones, so a tight group costs time in proportion to its size.
        """
        rows = rows[points.found[rows] == points.turns[rows]]
        if len(rows) > _FEW:
            earlier, later = np.array_split(rows, 2)
            self.apply_rule(points, earlier, workers)
            kept = earlier[points.found[earlier] == points.turns[earlier]]
            self.look(Looking.of(points, later), AxisIndex.of(points, kept), workers)
            self.apply_rule(points, later, workers)
        elif len(rows):
            keep_in_order(self._radius, points.queries, points.targets(rows))
