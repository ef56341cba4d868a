"""The farthest-first traversal of the rows that one machine holds."""

import numpy as np

from mpisub import optimizers
from mpisub.kernels.farthest.kd_tree import kd_tree, traverse
from mpisub.kernels.farthest.oracle import FarthestOracle
from mpisub.kernels.greedy.queue import MOST_ASKED
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.tile import PANEL
from mpisub.kernels.similarity.point_sums import ABSENT
from mpisub.neighbours.frame import Frame, as_floats

FEW_COLUMNS = 6  # up to which bounding boxes rule out more than lazy evaluation does
_SHARE, _LEAST = 8, 512  # one row in so many, and at least so many, lie above a floor


def farthest_in_pool(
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
    above = min(len(points), max(_LEAST, len(points) // _SHARE))
    while count < most and (count == 0 or squares[count - 1] >= floor):
        level = max(0.0, float(np.partition(oracle.least, -above)[-above]))
        eligible = oracle.least >= level
        k = min(most - count, int(np.count_nonzero(eligible)))
        found = optimizers.solve(
            oracle._replace(floor=level), [0, len(points)], k, eligible=eligible
        )
        before, count = count, int(oracle.state[0])
        squares[before:count] = found.gains[0, : count - before]
    return oracle.picks[:count], squares[:count], int(oracle.seen.sum())


def oracle_for(points: np.ndarray, least: np.ndarray, most: int) -> FarthestOracle:
    frame, d = Frame.of(points), points.shape[1]
    items, panels = frame.items(points), aligned((-(-most // PANEL), d + 1, PANEL))
    items[:, -1] *= 1 - (3 * d + 32) * 2.0**-24  # the error bound of `local.nearest.search`
    panels[:, -1] = ABSENT
    return FarthestOracle(
        points, items, frame.scale, least.copy(), np.zeros(len(points), np.int64),
        np.empty(most, np.int64), panels, np.zeros(2, np.int64), np.empty(MOST_ASKED, np.int64),
    )  # fmt: skip
