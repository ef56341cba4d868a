"""A scaling study in six panels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mpisub.plan.memory import MIB
from mpisub.report.figures import new_figure, plain
from mpisub.report.scaling import PHASES, WORK_NOTE, Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IDEAL = {"color": "grey", "linestyle": "--", "linewidth": 1, "label": "ideal"}
_PHASE_COLOURS = ("C0", "C1", "C2", "lightgrey")


def scaling_figure(kind: str, points: list[Point], title: str) -> "Figure":
    figure = new_figure(10.5, 6.0)
    figure.suptitle(plain(title))
    time, speedup, efficiency, phases, memory, quality = figure.subplots(2, 3).flat
    cores = np.array([point.cores for point in points])
    growth = np.sort(cores) / points[0].cores

    _draw(time, points, "seconds", "Time: median and range")
    ranges = [(point.fastest_seconds, point.slowest_seconds) for point in points]
    time.vlines(cores, *zip(*ranges, strict=True), "C0")
    time.plot(np.sort(cores), points[0].seconds / growth ** (kind == "strong"), **_IDEAL)
    time.set(ylabel="seconds")

    heading = "Speed-up" if kind == "strong" else "Scaled speed-up"
    _draw(speedup, points, "speedup", heading, label="clock")
    notes = []
    if work := sorted((each.cores, each.work_speedup) for each in points if each.work_speedup):
        speedup.plot(*zip(*work, strict=True), "s-", color="C1", zorder=1.5, label="work (a bound)")
        notes.append(WORK_NOTE)
    speedup.plot(np.sort(cores), growth, **_IDEAL)
    for axes in (speedup, time):
        if growth[-1] > 8 and (axes is speedup or kind == "strong"):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
        else:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])

    _draw(efficiency, points, "efficiency", "Efficiency")
    efficiency.axhline(1, **_IDEAL)
    efficiency.set_ylim(0, 1.1 * max(1, *(point.efficiency or 0 for point in points)))
    efficiency.yaxis.set_major_formatter("{x:.0%}")

    _draw_phases(phases, points)

    _draw(memory, points, "peak_rss_bytes", "Memory per rank", MIB, label="fullest rank")
    _draw(memory, points, "mean_rss_bytes", "Memory per rank", MIB, label="mean", color="C1")
    memory.set(ylabel="MiB", ylim=(0, 1.15 * memory.get_ylim()[1]))

    _draw(quality, points, "full_value", "Quality: f(S) on all rows")
    low, high = (pick(point.full_value for point in points) for pick in (min, max))
    margin = max(0.02 * high, 0.2 * (high - low)) or 1
    quality.set_ylim(low - margin, high + margin)

    for axes in (speedup, memory):
        axes.legend(frameon=False, fontsize="small")
    if any(point.oversubscribed for point in points):
        notes.append("* more ranks than cores: hollow or hatched, and left out of the efficiency")
    figure.supxlabel("\n".join(notes), fontsize="small")
    return figure


def _ranks_label(points: list[Point]) -> str:
    return "ranks × threads" if any(point.threads > 1 for point in points) else "ranks"


def _draw(
    axes: Any, points: list[Point], name: str, title: str, unit: int = 1, **style: str
) -> None:
    style.setdefault("color", "C0")
    for crowded in (False, True):
        shown = [p for p in points if p.oversubscribed == crowded and getattr(p, name) is not None]
        places = [p.cores for p in shown], [getattr(p, name) / unit for p in shown]
        if crowded:
            axes.plot(*places, "o", markerfacecolor="white", color=style["color"], zorder=3)
        else:
            axes.plot(*places, "o-", **style)
    ticks: dict[int, list[str]] = {}
    for point in points:
        ticks.setdefault(point.cores, []).append(point.label)
    axes.set_xscale("log", base=2)
    axes.set_xticks(list(ticks), ["\n".join(labels) for labels in ticks.values()])
    axes.tick_params("x", which="minor", bottom=False, labelbottom=False)
    axes.tick_params("x", rotation=60 * (len(ticks) > 7))
    axes.set(title=title, xlabel=_ranks_label(points), xlim=(min(ticks) / 1.2, max(ticks) * 1.2))
    axes.grid(alpha=0.25)


def _draw_phases(axes: Any, points: list[Point]) -> None:
    """As shares, because seconds would vanish at many ranks."""
    seconds = np.array([[getattr(p, f"{phase}_seconds") for p in points] for phase in PHASES])
    shares, places = seconds / seconds.sum(axis=0), range(len(points))
    hatches = ["//" * point.oversubscribed for point in points]
    floors = shares.cumsum(axis=0) - shares
    for phase, colour, share, floor in zip(PHASES, _PHASE_COLOURS, shares, floors, strict=True):
        label = "I/O" if phase == "io" else phase
        axes.bar(places, share, 0.6, floor, color=colour, label=label, hatch=hatches)
    axes.set_xticks(places, [point.label for point in points], rotation=60 * (len(points) > 7))
    axes.set(title="Time by phase, mean of the ranks", xlabel=_ranks_label(points), ylim=(0, 1.3))
    axes.set_yticks(np.linspace(0, 1, 5))
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
