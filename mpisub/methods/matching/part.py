"""Matching in one part of about a thousand rows, on the matrix of their distances."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpisub.kernels.local.costs import ROOT
from mpisub.kernels.matching.herding import herd, swap, weighted_sum
from mpisub.kernels.simd.arrays import aligned
from mpisub.methods.matching.cells import Cells
from mpisub.neighbours.cost_matrix import CostMatrices, per_row
from mpisub.neighbours.frame import Frame, as_floats

SWEEPS = 6  # of swaps, at most
_LARGEST = 1e30  # of a gain, which is a float32


class Errors(NamedTuple):
    """What each cell's selection has too much of, beside its part of the target.

    These are the sums of 1, of z and of |z|² over the selection less those over the target, where z
    is a row's offset from the cell's centre.
    """

    counts: np.ndarray
    firsts: np.ndarray
    seconds: np.ndarray


def moments(items: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The weighted sums of the items, and of their squared lengths."""
    sums = np.zeros(items.shape[1])
    weighted_sum(items, weights, sums)
    return sums[:-1], -2 * float(sums[-1])


class HerdingPart:
    """A thread may use only the part that it made last. Lengths are in its frame's unit."""

    def __init__(self, points: np.ndarray, centre: np.ndarray, target: np.ndarray) -> None:
        """``target`` has each row's mass, counted in picks."""
        points = as_floats(points)
        self._frame = frame = Frame.of(points)
        self._items, self._target = frame.items(points), target
        self._centre = (centre - frame.centre) * frame.scale
        matrices = CostMatrices(len(points), points.shape[1], ROOT)
        self._distances = matrices.of(points, frame.scale, self._items)
        self._to_target = self._summed(target)

    def _summed(self, weights: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(self._items))
        weighted_sum(self._distances, weights, sums)
        return sums

    def to_errors(self, cells: Cells, errors: Errors, own: int) -> np.ndarray:
        """Each row's summed distance to the other cells' errors, up to a constant.

        The distance is the root of its square, expanded to second order around their mean.
        """
        scale = self._frame.scale
        apart = cells.distances_from(cells.centres[own], cells.spreads[own]) * scale
        apart[(apart == 0) | (np.arange(len(apart)) == own)] = np.inf
        towards = (cells.centres[own] - cells.centres) * (scale / apart)[:, None]
        firsts = errors.firsts * (scale / apart)[:, None]
        seconds = (errors.seconds - errors.counts * cells.spreads) * (scale / apart) ** 2
        pulls = errors.counts + np.einsum("ij,ij->i", towards, firsts) - seconds / 2
        curvature = float((pulls / apart).sum())
        slope = np.einsum("i,ij->j", pulls, towards) - firsts.sum(axis=0) - curvature * self._centre
        factors = np.append(slope, -curvature).clip(-(2.0**20), 2.0**20).astype(np.float32)
        return np.asarray(np.einsum("ij,j->i", self._items, factors), np.float64)

    def picks(
        self, count: int, fixed: np.ndarray, free: np.ndarray, pull: np.ndarray, bonuses: np.ndarray
    ) -> np.ndarray:
        """That many of the ``free`` rows, beside the ``fixed``. ``pull`` is from `to_errors`."""
        if bonuses.any():  # float32 tells apart the scores around the last that is picked
            bonuses = bonuses - np.sort(bonuses[free])[-count]
        whole = (self._to_target - pull - bonuses * self._frame.scale).clip(-_LARGEST, _LARGEST)
        step = whole / (count + fixed.sum())
        gains = per_row(self._summed(fixed.astype(np.float64)) - step * fixed.sum())
        barred = per_row(np.where(free, 0, -np.inf), -np.inf)
        picks, work = np.empty(count, np.int64), aligned(len(gains))
        herd(self._distances, per_row(step), gains, barred, work, picks)
        for _ in range(SWEEPS):
            if not swap(self._distances, gains, barred, work, picks):
                break
        return picks

    def error_of(self, selected: np.ndarray) -> tuple[np.ndarray, float]:
        """The part's line of `Errors.firsts` and `Errors.seconds`, in the data's unit."""
        weights, centre, scale = selected - self._target, self._centre, self._frame.scale
        first, second = moments(self._items, weights)
        second += (weights.sum() * centre * centre - 2 * centre * first).sum()
        return (first - weights.sum() * centre) / scale, second / scale / scale
