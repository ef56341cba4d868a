"""Tiny calls of the kernels of selection by locality, which fill their cache."""

import numpy as np

from mpisub import optimizers
from mpisub.kernels.local.cost_oracle import CostOracle
from mpisub.kernels.simd.tile import PANEL
from mpisub.methods.local.part import Parts
from mpisub.neighbours.ball_index import BallIndex
from mpisub.objectives.support.dissimilarity import Dissimilarity


def compile_for(point: np.ndarray, dissimilarity: Dissimilarity) -> None:
    """Those of a part, on coordinates of this kind."""
    part = Parts(point.repeat(2, axis=0), np.array([0, 2]), dissimilarity, rounded=True)
    part.ranking()
    part.swap(np.zeros(1, np.int64))


def compile_later_ones() -> None:
    """Greedy and the search for the nearest pick, which a run comes to after those of a cut."""
    costs, zeros = np.zeros((1, PANEL), np.float32), np.zeros(PANEL, np.float32)
    oracle = CostOracle(costs, zeros, np.zeros(1), zeros, np.zeros(1, np.int32))
    optimizers.solve(oracle, [0, 1], 1)
    labels = np.zeros(1, np.int64)
    BallIndex(costs, labels).lower(costs, np.full(1, np.inf), labels)
