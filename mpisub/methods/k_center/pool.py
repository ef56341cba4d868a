"""The farthest-first traversal of the rows that one machine holds."""

from typing import NamedTuple

import numpy as np

from mpisub import optimizers
from mpisub.kernels.farthest.kd_tree import kd_tree, traverse
from mpisub.kernels.farthest.oracle import FarthestOracle
from mpisub.kernels.greedy.queue import MOST_ASKED
from mpisub.kernels.local.distances import relative_error
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.tile import PANEL
from mpisub.kernels.similarity.point_sums import ABSENT
from mpisub.methods.k_center.memory import FEW_COLUMNS
from mpisub.neighbours.frame import Frame, as_floats

_SHARE, _LEAST = 8, 512  # one row in so many, and at least so many, lie above a level

Bar = tuple[float, int]
"""A row's squared distance and minus its position. The row with the highest is the next pick."""

NO_BAR: Bar = (-1.0, 0)


class Pool(NamedTuple):
    """The farthest of some rows. Those that are left out are all under the ``bar``."""

    positions: np.ndarray  # rising
    points: np.ndarray
    least: np.ndarray  # each one's squared distance to the nearest chosen row
    bar: Bar


def lowest_bar(least: np.ndarray, positions: np.ndarray) -> Bar:
    square = float(least.min())
    return square, -int(positions[least == square].max())


def reach(bar: Bar, least: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Which of the rows are not under the bar."""
    return np.asarray((least > bar[0]) | (least == bar[0]) & (-positions >= bar[1]))


def next_level(least: np.ndarray, fewest: int = _LEAST) -> float:
    """Only rows that are at least this far need to know their distances for now."""
    above = max(fewest, len(least) // _SHARE)
    return max(0.0, float(np.partition(least, -above)[-above])) if above < len(least) else 0.0


def picks_in(pool: Pool, most: int, near: float) -> tuple[Pool, int]:
    """The next picks in their order, and the number of distances evaluated.

    A pick is right as long as it reaches the bar, and so beats all rows outside the pool. The picks
    may end after one whose squared distance is under ``near``.
    """
    if not len(pool.positions):
        return pool, 0
    rows, squares, calls = _traversed(pool.points, pool.least, most, max(pool.bar[0], near))
    right = np.logical_and.accumulate(reach(pool.bar, squares, pool.positions[rows]))
    rows = rows[right]
    return Pool(pool.positions[rows], pool.points[rows], squares[right], pool.bar), calls


def _traversed(
    points: np.ndarray, least: np.ndarray, most: int, floor: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Up to ``most`` picks, their squared distances, and the number of distances evaluated.

    ``least`` holds each point's squared distance to the earlier picks. The traversal may end after
    a pick that is below ``floor``.
    """
    points, most = as_floats(points), min(most, len(points))
    rows, squares = np.empty(most, np.int64), np.empty(most)
    if points.shape[1] <= FEW_COLUMNS:
        count, calls = traverse(kd_tree(points, least), floor, rows, squares)
        return rows[:count], squares[:count], calls
    oracle, count = oracle_for(points, least, most), 0
    while count < most and (count == 0 or squares[count - 1] >= floor):
        level = next_level(oracle.least)
        eligible = oracle.least >= level
        k = min(most - count, int(np.count_nonzero(eligible)))
        found = optimizers.solve(
            oracle._replace(floor=level), [0, len(points)], k, eligible=eligible
        )
        before, count = count, int(oracle.state[0])
        squares[before:count] = found.gains[0, : count - before]
    return oracle.picks[:count], squares[:count], int(oracle.seen.sum())


def oracle_for(
    points: np.ndarray, least: np.ndarray, most: int, frame: Frame | None = None
) -> FarthestOracle:
    frame, d = frame or Frame.of(points), points.shape[1]
    panels = aligned((-(-most // PANEL), d + 1, PANEL))
    panels[:, -1] = ABSENT
    return FarthestOracle(
        points, lenient_items(frame, points), frame.scale, least.copy(),
        np.zeros(len(points), np.int64), points, np.empty(most, np.int64), panels,
        np.zeros(2, np.int64), np.empty(MOST_ASKED, np.int64),
    )  # fmt: skip


def lenient_items(frame: Frame, points: np.ndarray) -> np.ndarray:
    """Their terms allow for the `relative_error` of a squared distance."""
    items = frame.items(points)
    items[:, -1] *= 1 - relative_error(points.shape[1])
    return items
