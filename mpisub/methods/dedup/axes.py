"""The principal axes of a sample, and how many of them rule out pairs most quickly.

A projection onto orthogonal axes never lengthens a distance. So a pair that is too far apart on the
first few is too far apart, and only the others are measured in full.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from mpisub.methods.dedup.points import coordinates_of
from mpisub.neighbours.frame import Frame
from mpisub.neighbours.within_radius import AxisIndex, Looking, RadiusSearch
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset

WIDTHS = 128, 96, 64, 48, 40, 32, 24, 16, 8  # the numbers of axes that are tried
_SAMPLE, _FITTED = 4096, 1024  # rows
_MEASURING = 7000  # the time to measure a pair, in that of two axes of a pair that is ruled out
_UNIT_ROUNDING = 2.0**-22  # between two rows of one direction, as float32 of length 1


class _Attempt(NamedTuple):
    search: RadiusSearch
    work: float
    seconds_per_pair: float


def fitted_search(run: Run, radius: float, by_place: bool) -> tuple[RadiusSearch, float]:
    """With the seconds that a pair of the sample took. Call it on rank 0.

    Rows that were cut ``by_place`` are nearer to each other than a sample's, and need more axes.
    """
    normalize, n, d = run.problem.normalize, run.source.shape.n, run.source.shape.d
    drawn = random_subset(n, min(_SAMPLE, run.capacity), run.seed, Purpose.OBJECTIVE)
    sample = coordinates_of(run, run.source.take_with_help(drawn))
    euclidean = normalize.euclidean(radius) + _UNIT_ROUNDING * (normalize.metric == "cosine")
    frame = Frame.of(sample)
    axes = _principal_axes(frame.items(sample[:: len(sample) // _FITTED + 1])[:, :-1])

    measuring = _MEASURING * (math.sqrt(n / run.capacity) if by_place else 1)

    def attempt(some: np.ndarray | None) -> _Attempt:
        return _attempt(RadiusSearch(frame, some, euclidean), sample, measuring)

    best = widest = attempt(axes)
    for width in (width for width in WIDTHS if width < axes.shape[1]):
        narrower = attempt(axes[:, :width].copy())
        if narrower.work >= best.work:
            break
        best = narrower
    if best is widest and axes.shape[1] < d:
        best = min(best, attempt(None), key=lambda each: each.work)
    return best.search, best.seconds_per_pair


def _attempt(search: RadiusSearch, sample: np.ndarray, measuring: float) -> _Attempt:
    """Every other row looks among the rest."""
    search = search.fitted(sample[:: len(sample) // _FITTED + 1])
    points = search.projected(sample, np.arange(len(sample)))
    index = AxisIndex.of(points, points.turns[::2])
    search.look(Looking.of(points, points.turns[:1]), index)  # so that compiling is not timed
    points.found[:] = len(sample)
    looking = Looking.of(points, points.turns[1::2] if len(sample) > 1 else points.turns)
    started = time.thread_time()
    effort = search.look(looking, index)
    seconds = time.thread_time() - started
    work = effort.screened * (points.items.shape[1] + 3) + measuring * effort.measured
    return _Attempt(search, work, seconds / len(looking.rows) ** 2)


def _principal_axes(centred: np.ndarray) -> np.ndarray:
    """The first few, by subspace iteration. Rough ones are as correct, and only slower."""
    points = centred - centred.mean(axis=0, dtype=np.float64)
    d = points.shape[1]
    axes = np.random.default_rng(0).standard_normal((d, min(d, WIDTHS[0])))
    for _ in range(2):
        axes = np.linalg.qr(points.T @ (points @ axes))[0]
    along = points @ axes
    return np.asarray(axes @ np.linalg.eigh(along.T @ along)[1][:, ::-1], np.float32)
