"""An unbiased estimate of the energy distances, in time that is linear in the rows.

A length is a constant times the mean length of its projections on random directions. On a line,
the energy distance is 2 ∫ (F − G)², where F and G are the two distribution functions. Histograms of
all rows give those exactly at the bins' edges. The spread between the directions gives the error.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

import numpy as np

from mpisub.cluster.source import Items, Source
from mpisub.kernels.matching.histograms import HALF, SHIFT, count, widths
from mpisub.methods.matching.distance import variance_factor
from mpisub.neighbours.frame import Frame
from mpisub.rows import Rows, weighted
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset, random_words
from mpisub.solution import EnergyDistances

LEAST_DIRECTIONS, MOST_DIRECTIONS = 64, 256
_EFFORT = 2**28  # multiply-adds, for which there may be more than the least directions
_AT_ONCE = 2**18  # projections
_PILOT = 15  # rows that fix the frame


class _Slices:
    """Random directions, along which all ranks count rows."""

    def __init__(self, run: Run) -> None:
        n, d = run.source.shape.n, run.source.shape.d
        lines = min(max(_EFFORT // (n * (d + 64)), LEAST_DIRECTIONS), MOST_DIRECTIONS)
        random = np.random.default_rng(random_words(2, run.seed, Purpose.SCORING))
        directions = random.standard_normal((lines, d))
        directions /= np.sqrt((directions * directions).sum(axis=1, keepdims=True))
        pilot = run.fetch(random_subset(n, _PILOT, run.seed, Purpose.SCORING))
        frame = Frame.of(run.problem.coordinates(pilot))
        self._run, self._frame = run, Frame(frame.centre, 2 * frame.scale)
        self._directions = np.pad(directions, ((0, 0), (0, 1))).astype(np.float32)
        self._offsets = random.integers(2**SHIFT, size=lines)
        constant = math.sqrt(math.pi) * math.exp(math.lgamma((d + 1) / 2) - math.lgamma(d / 2))
        self.lengths = 2 * constant / self._frame.scale * widths(self._offsets)
        self.reaches = np.zeros(lines)  # of the last rows counted: see `_reaches`

    def distribution(
        self, source: Source, items: Items, amounts: Callable[[Rows], np.ndarray] | None = None
    ) -> np.ndarray:
        """For each direction, the amount of these rows up to each bin's end.

        Whole amounts add up to the same in any order.
        """
        run, lock = self._run, threading.Lock()
        histograms = np.zeros((len(self._offsets), 2 * HALF), np.int64)
        if not len(items):
            return histograms

        def of_block(stored: Rows) -> np.ndarray:
            rows = run.problem.normalize(stored)
            points = self._frame.items(rows.features)
            values = self._directions @ points.T
            bits = (np.abs(values) + np.float32(1)).view(np.int32)
            own = np.ones(len(rows), np.int64) if amounts is None else amounts(rows)
            with lock:
                count(values, bits, self._offsets, own, histograms)
            return _reaches(points, values)

        step = min(run.block_rows(source), _AT_ONCE // len(self._offsets))
        self.reaches = run.reduce_rows("scoring", source, of_block, np.add, items, step)
        return np.asarray(run.comm.sum(histograms).cumsum(axis=1))


def _reaches(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each direction, the sum over the rows of |x| · (d · cos² − 1). Its expectation is 0."""
    lengths = np.sqrt(-2 * points[:, -1]).clip(min=2.0**-40)
    along = np.einsum("ij,ij,j->i", values, values, 1 / lengths)
    return np.asarray((points.shape[1] - 1) * along.astype(np.float64) - lengths.sum(dtype=float))


def estimated_distances(run: Run, positions: np.ndarray) -> tuple[EnergyDistances, float]:
    """Of rank 0's picks. With them comes the standard error of their difference."""
    slices, initial = _Slices(run), run.problem.initial_positions
    k = run.comm.broadcast(len(positions))
    selected, unit = k + len(initial), 2.0**61 / run.points.shape.n

    def amounts(rows: Rows) -> np.ndarray:
        return weighted(rows, np.full(len(rows), unit)).astype(np.int64)

    picked = slices.distribution(run.source, Items(k, np.sort(positions)))
    fixed = slices.distribution(run.source, Items(len(initial), initial))
    plain = run.points is run.source and not run.weighted
    target = None if plain else slices.distribution(run.points, run.points.everything, amounts)
    rows = slices.distribution(run.source, run.everything)
    target = rows if target is None else target
    target, free = target / target[:, -1:], (rows - fixed) / run.free_rows

    def integral(values: np.ndarray) -> np.ndarray:
        return np.asarray((values * slices.lengths).sum(axis=1))

    ours = integral(((fixed + picked) / selected - target) ** 2)
    by_chance = integral(((fixed + k * free) / selected - target) ** 2)
    by_chance += variance_factor(run, k) * integral(free * (1 - free))
    # No edge may have met a tight cluster far out. One more direction might, and see it as random.
    inside = np.diff(free, axis=1, prepend=0) * variance_factor(run, k)
    unseen = float((inside * slices.lengths).max(axis=1).mean()) / len(ours)
    (distance, error), (random, _), (_, gain_error) = (
        _controlled_mean(each, slices.reaches) for each in (ours, by_chance, by_chance - ours)
    )
    error, gain_error = (math.hypot(each, unseen) for each in (error, gain_error))
    return EnergyDistances(max(0.0, distance), error, max(0.0, random)), gain_error


def _controlled_mean(values: np.ndarray, control: np.ndarray) -> tuple[float, float]:
    """With its standard error, and with the help of a control variate whose expectation is 0."""
    unit = float(np.abs(values).max()) or 1.0  # the squares might overflow
    values, centred = values / unit, control - control.mean()
    squares = float((centred * centred).sum())
    slope = float((centred * values).sum()) / squares if squares > 0 else 0.0
    rest = values - slope * control
    leverage = 1 / len(rest) + (control.mean() ** 2 / squares if squares > 0 else 0.0)
    return unit * float(rest.mean()), unit * float(rest.std(ddof=2)) * math.sqrt(leverage)
