"""One result drawn: its gains, its rounds, and its picks on a 2-D projection of the data."""

import re
from contextlib import closing
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpisub.compat import earlier_result_d
from mpisub.data import ReadOptions, open_dataset, paths_in
from mpisub.errors import InputError
from mpisub.normalize import Moments, Normalizer, normalized_shape
from mpisub.report.figures import new_figure, plain
from mpisub.report.result import Result
from mpisub.settings import COLUMN_OPTIONS, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DRAWN = 5000  # rows behind the picks ...
DRAWN_BYTES = 128 * 2**20  # ... and their size as float64
NUMBERED = 10  # picks


class Projection(NamedTuple):
    """Coordinates on the first two principal components of a sample."""

    sample: np.ndarray
    picks: np.ndarray


def projection(result: Result, data: Any) -> Projection:
    """Read ``data`` as the result's run did, and project some of its rows and the picks."""
    saved = result.settings
    names = ["normalize", "metric", *(each.name for each in fields(ReadOptions))]
    settings = Settings.from_keywords(**{name: saved.get(name) for name in names})
    mode, given = settings.normalization, {r: saved.get(n) for n, r in COLUMN_OPTIONS.items()}
    # An array is recorded by its type, and weights may have come from a result.
    columns = {r: c for r, c in given.items() if not re.fullmatch(r"None|<.*>|.*\.json", str(c))}
    dataset = open_dataset(data, settings.read, extras=columns, saved_d=earlier_result_d(result))
    with closing(dataset):
        n, d = dataset.shape.n, dataset.shape.d
        if (n, d) != (result.n, result.d):
            raise InputError(
                f"the result is of {result.n:,} rows and {result.d:,} features, but "
                f"{dataset.name} has {n:,} and {d:,}; give the data it was made from with --data"
            )
        count = min(n, MOST_DRAWN, normalized_shape(dataset.shape, mode).rows_in(DRAWN_BYTES))
        sample = dataset.take(np.sort(np.random.default_rng(0).choice(n, count, replace=False)))
        picks = dataset.take(dataset.positions_of(result.indices))
    moments = Moments.of(sample) if mode == "columns" else None
    normalize = Normalizer(mode, moments, metric=settings.objective.metric)
    points, chosen = (normalize(rows).features.astype(np.float64) for rows in (sample, picks))
    mean, axes = _principal_axes(points)
    return Projection(points @ axes - mean @ axes, chosen @ axes - mean @ axes)


def _principal_axes(points: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and two axes, by subspace iteration, which leaves sparse points sparse."""
    mean = np.asarray(points.mean(axis=0))
    axes = np.random.default_rng(0).standard_normal((len(mean), 2))
    for _ in range(30):
        scores = points @ axes - mean @ axes
        axes = np.linalg.qr(points.T @ scores - np.outer(mean, scores.sum(axis=0)))[0]
    return mean, np.pad(axes, [(0, 0), (0, 2 - axes.shape[1])])  # one feature gives one axis


def result_figure(result: Result, projected: Projection | None) -> "Figure":
    panels = [_draw_gains, *([_draw_rounds] if result.rounds else [])]
    count = len(panels) + (projected is not None)
    figure = new_figure(4.2 * count, 3.9)
    every = figure.subplots(1, count, squeeze=False)[0]
    for draw, axes in zip(panels, every, strict=False):
        draw(axes, result)
    if projected is not None:
        _draw_picks(every[-1], projected)
    name = _name_of_data(result)
    what = f"{result.settings.get('objective')} by {result.settings.get('algorithm')}"
    size = f"{len(result.indices):,} of {result.n:,} rows"
    key = "value" if result.radius is None else "radius"
    figure.suptitle(plain(f"{name}: {what}, {size}, {key} {result[key]:.6g}"), fontsize="medium")
    return figure


def duplicates_figure(result: Result) -> "Figure":
    """Below the run's radius, the share is an estimate from the pairs that it merged."""
    figure = new_figure(8.4, 3.9)
    shares, groups = figure.subplots(1, 2)
    radii, counts = np.array((result.duplicates or {})["dropped_within"]).T
    shares.plot(radii, 100 * counts / result.n, marker="o", markevery=[-1])
    shares.set(xlabel=f"radius ({result.settings['metric']})", ylabel="rows dropped, %")
    shares.set_title("estimated below the run's radius", fontsize="small")
    shares.set_ylim(bottom=0)
    groups.loglog(*np.unique(result.gains, return_counts=True), ".")
    groups.set(xlabel="rows in a group", ylabel="groups")
    kept = f"{len(result.indices):,} of {result.n:,} rows kept"
    figure.suptitle(plain(f"{_name_of_data(result)}: {kept}"), fontsize="medium")
    return figure


def _name_of_data(result: Result) -> str:
    paths = paths_in(result.settings.get("data"))
    return paths[0].rstrip("/").rpartition("/")[2] if len(paths) == 1 else f"{len(paths)} paths"


def _draw_gains(axes: Any, result: Result) -> None:
    gains = result.gains
    axes.plot(np.arange(1, len(gains) + 1), gains, marker="." if len(gains) <= 100 else None)
    if len(gains) and gains.min() > 0 and gains.max() > 30 * gains.min():
        axes.set_yscale("log")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="pick", ylabel="gain")


def _draw_rounds(axes: Any, result: Result) -> None:
    turns = np.arange(1, len(result.rounds) + 1)
    items = [each.items for each in result.rounds]
    axes.bar(turns, items, color="lightsteelblue", log=True)
    axes.set_ylim(1, 2 * max(*items, 5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="round", ylabel="items (bars)")
    values = axes.twinx()
    best = [each.best_value for each in result.rounds]
    values.plot(turns, best, "C3.-")
    values.update_datalim([(1, 0)])  # from zero, or a dip of 0.4% would fill the panel
    values.autoscale_view()
    values.set_ylabel("best value (line)")


def _draw_picks(axes: Any, projected: Projection) -> None:
    axes.scatter(*projected.sample.T, s=3, color="silver", linewidths=0, rasterized=True)
    axes.scatter(*projected.picks.T, s=16, color="C3", edgecolors="white", linewidths=0.4)
    for number, point in enumerate(projected.picks[:NUMBERED], 1):
        axes.annotate(number, point, xytext=(3, 3), textcoords="offset points", fontsize="small")
    axes.set(xlabel="first principal component", ylabel="second principal component")
