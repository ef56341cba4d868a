"""The plain traversal, for a class so small that pools and passes would take far longer."""

import math

import numpy as np

from mpisub.kernels.farthest.oracle import lower_by
from mpisub.methods.k_center.memory import GUARANTEE
from mpisub.neighbours.frame import as_floats
from mpisub.solution import Scores


def plain_traversal(coordinates: np.ndarray, k: int, enough: float | None) -> Scores:
    """As `farthest_first`, where no row is chosen yet."""
    points, (least, to_mean) = as_floats(coordinates), np.full((2, len(coordinates)), np.inf)
    mean = np.einsum("ij->j", coordinates, dtype=np.float64) / len(points)
    lower_by(points, mean[None], to_mean)
    picks, radii = [int(to_mean.argmin())], list[float]()
    while True:
        lower_by(points, points[picks[-1], None].astype(np.float64), least)
        least[picks[-1]] = -1
        farthest = int(least.argmax())
        radii.append(math.sqrt(max(0.0, least[farthest])))
        if len(picks) == k or (enough is not None and radii[-1] <= enough):
            break
        picks.append(farthest)
    gains = np.array(radii[:1] + radii[:-1])
    return Scores(np.array(picks), gains, float(gains.sum()), radius=radii[-1], guarantee=GUARANTEE)
