"""Indexes that find the exact nearest of some picks, in fixed memory for any number of them."""

import math

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.kernels.local.nearest import AT_HOME, AWAY, Balls, InBytes, Searchers, search
from mpisub.kernels.rows.counting_sort import group
from mpisub.kernels.simd.tile import PANEL
from mpisub.neighbours.cut import Fit, cut
from mpisub.neighbours.frame import MOST_BYTE_COLUMNS, Frame, in_bytes, panels_of
from mpisub.runtime.row_state import RowState

BALL = 3 * PANEL  # the most picks in a ball
_FIT = Fit(most_ways=256, sample_per_way=12, lloyd_steps=2)
_MOST_POINTS, _MOST_VALUES = 2048, 2**18  # that are searched at once
_LEAST_BYTE_COLUMNS, _LEAST_VISITS = 96, 128  # that repay the rounding; the visits are to a ball
_NO_ROWS = np.empty((0, 0), np.float32)
_NO_BYTES = InBytes(_NO_ROWS, _NO_ROWS, np.empty((0, 0, 0), np.float32), step=0.0)


def _first_of_equal(rows: np.ndarray) -> np.ndarray:
    """Their indices, rising. Sorting whole rows is slow, so only those with equal sums are."""
    with np.errstate(over="ignore", invalid="ignore"):
        sums = rows.sum(axis=1)
    _, same_sum, counts = np.unique(sums, return_inverse=True, return_counts=True)
    is_first = counts[same_sum] == 1
    others = np.flatnonzero(~is_first)
    whole_rows = rows[others].view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]
    is_first[others[np.unique(whole_rows, return_index=True)[1]]] = True
    return np.flatnonzero(is_first)


class BallIndex:
    def __init__(self, picks: np.ndarray, labels: np.ndarray) -> None:
        """``picks`` are coordinates. Of equal ones, only the first is kept."""
        distinct = _first_of_equal(np.ascontiguousarray(picks))
        picks, labels = picks.take(distinct, axis=0), labels[distinct]
        self._frame = frame = Frame.of(picks)
        items, ones = frame.items(picks), np.ones(len(picks), np.int64)
        ball_of = cut(
            lambda some: picks.take(some, axis=0), ones, BALL, np.random.default_rng(0), _FIT
        )
        order, bounds = group(ball_of, int(ball_of.max()) + 1)
        starts = np.concatenate([[0], (-(-np.diff(bounds) // PANEL)).cumsum()])
        members = np.full(starts[-1] * PANEL, -1)
        lanes = np.empty_like(members)  # spare lanes repeat a ball's last pick
        centres = np.empty((len(starts) - 1, picks.shape[1]), np.float32)
        radii, norms = np.empty(len(centres)), np.empty(len(centres))
        for ball, own in enumerate(np.split(order, bounds[1:-1])):
            first, end = starts[ball : ball + 2] * PANEL
            lanes[first:end] = own[-1]
            members[first : first + len(own)] = lanes[first : first + len(own)] = own
            inside = items[own, :-1].astype(np.float64)
            centres[ball] = inside.mean(axis=0)
            norms[ball] = -2.001 * items[own, -1].min()
            inside -= centres[ball]
            radii[ball] = np.sqrt(np.einsum("ij,ij->i", inside, inside).max())
        radii += 2.0**-22 * np.sqrt(norms)  # the picks were rounded to float32
        self._balls = Balls(
            Frame(np.zeros(picks.shape[1]), 1.0).items(centres), radii, norms, starts,
            panels_of(items, lanes), members, picks.astype(np.float64), labels, frame.scale,
        )  # fmt: skip

    def lower(self, points: np.ndarray, least: np.ndarray, labels: np.ndarray) -> int:
        """Update the points' ``least`` squared distances and ``labels``. Count the pairs tried."""
        pairs, step = 0, min(_MOST_POINTS, _MOST_VALUES // points.shape[1] + 1)
        balls, each = self._balls, np.arange(len(self._balls.centres))
        may_round = _LEAST_BYTE_COLUMNS <= points.shape[1] <= MOST_BYTE_COLUMNS
        last_in_floats = AT_HOME if may_round else AWAY
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            searchers = self._searchers(points[some], least[some], labels[some])
            pairs += search(balls, each, searchers, _NO_BYTES, AT_HOME, last_in_floats)
            if may_round:
                pairs += search(balls, each, searchers, self._in_bytes(searchers), AWAY, AWAY)
        return pairs

    def _searchers(self, points: np.ndarray, least: np.ndarray, labels: np.ndarray) -> Searchers:
        centres, count, items = self._balls.centres, len(points), self._frame.items(points)
        panels = panels_of(items)
        return Searchers(
            np.array(points, np.float64), items, panels, least, labels,
            reach=np.sqrt(least) * self._frame.scale,
            home=np.empty(count, np.int64),
            to_centres=np.empty(len(centres) * len(panels) * PANEL, np.float32),
            visitors=np.empty(count, np.int64),
            squares=np.empty(count * PANEL, np.float32),
        )  # fmt: skip

    def _in_bytes(self, searchers: Searchers) -> InBytes:
        """If the points must visit so many picks that it pays, and bytes can tell those apart."""
        balls, (count, d) = self._balls, searchers.points.shape
        to_centres = searchers.to_centres.reshape(len(balls.radii), -1)[:, :count]
        visits = np.count_nonzero(np.sqrt(to_centres) <= searchers.reach + balls.radii[:, None])
        if visits < _LEAST_VISITS * len(balls.radii):
            return _NO_BYTES
        items = np.vstack([searchers.items, self._frame.items(balls.picks)])
        left, right, step = in_bytes(items)
        if np.median(searchers.reach) < 2 * step * math.sqrt(d):
            return _NO_BYTES
        return InBytes(items, left, panels_of(right, count + balls.members.clip(min=0)), step)


class SpilledIndexes:
    """One `BallIndex` in memory, and any more in a scratch file. Threads may search at once."""

    def __init__(self, scratch: str | None) -> None:
        self._held: list[BallIndex] = []
        self._spilled = RowState(Communicator(), scratch)

    def close(self) -> None:
        self._spilled.close()

    def add(self, index: BallIndex) -> None:
        if self._held:
            self._spilled.put(max(self._spilled, default=0) + 1, index)
        else:
            self._held.append(index)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Each point's nearest pick, its squared distance, and the number of pairs compared."""
        labels, least = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
        pairs = sum(index.lower(points, least, labels) for index in self._held)
        pairs += sum(self._spilled.get(key).lower(points, least, labels) for key in self._spilled)
        return labels, least, pairs
