"""Tiny calls of the kernels of selection by locality, which fill their cache."""

import numpy as np

from mpisub.kernels.simd.tile import PANEL
from mpisub.methods.local.part import Batch
from mpisub.neighbours.ball_index import BallIndex
from mpisub.objectives.support.dissimilarity import Dissimilarity


def _one_part(point: np.ndarray) -> Batch:
    return Batch(point, np.arange(2), Dissimilarity("distance"))


def compile_for(point: np.ndarray) -> None:
    """Those of a part, on coordinates of this kind."""
    _one_part(point).ranking()
    _one_part(point).swap(np.zeros(1, np.int64))


def compile_later_ones(dtype: str) -> None:
    """The sweep of such coordinates and the search for the nearest pick, which come last."""
    _one_part(np.zeros((1, 1), dtype)).swap(np.zeros(1, np.int64))
    picks, labels = np.zeros((1, PANEL), np.float32), np.zeros(1, np.int64)
    BallIndex(picks, labels).lower(picks, np.full(1, np.inf), labels)
