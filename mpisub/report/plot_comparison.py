"""A comparison drawn like the paper's Figure 2: the ratio to centralized greedy, by capacity."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mpisub.methods.registry import METHODS, RANDOM, TABLE_1
from mpisub.report.figures import new_figure, plain
from mpisub.report.trials import Trial, by_case, measured

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>ph"
_COLOURS = ("C0", "C2", "C1", "C4", "C5", "C6", "C9", "C8", "C3")  # in the order of TABLE_1
_LINEAR = 0.003  # the axis is linear this close to 1 and logarithmic beyond, so all ratios show
_ROW = 0.035  # of the axes' height, for each algorithm's refusals
_TICKS = (1.5, 1.1, 1.02, 1.005, 1.002, 1, 0.998, 0.995, 0.99, 0.98, 0.95, 0.9, 0.8, 0.6, 0.3, 0)


def comparison_figure(trials: list[Trial]) -> "Figure":
    figure = new_figure(7.6, 4.4)
    axes = figure.subplots()
    first = trials[0]
    name = first.data.rstrip("/").rpartition("/")[2]
    draw_comparison(axes, trials, f"{name}: {first.objective}, n = {first.n:,}, k = {first.k:,}")
    add_legend(figure, loc="outside right center")
    return figure


def add_legend(figure: "Figure", **placing: Any) -> None:
    """One entry for each label of any of the figure's axes."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), frameon=False, fontsize="small", **placing)


def draw_comparison(axes: Any, trials: list[Trial], title: str) -> None:
    """Means over the seeds with their standard deviations, and a cross for each refusal."""
    series: dict[str, list[Trial]] = {}
    for trial in trials:
        series.setdefault(trial.case.label, []).append(trial)
    own = [name for name, entry in METHODS.items() if entry.objective == trials[0].objective]
    reference = own[0] if own else "centralized greedy"
    axes.axhline(1, color="black", linewidth=0.8, label=reference)
    refusing = 0
    for label, runs in series.items():
        style = _style(runs[0], [each[0] for each in series.values()])
        points, refused = [], []
        for case, repeats in by_case(runs).items():
            ratios = 1 - np.array(measured(repeats, "loss_percent")) / 100
            if not len(ratios):
                refused.append(case.capacity)
            elif case.capacity is not None:
                points.append((case.capacity, ratios.mean(), ratios.std(ddof=len(ratios) > 1)))
            elif case.algorithm == RANDOM:
                axes.axhline(ratios.mean(), color=style["color"], linestyle=":", label=plain(label))
        if points or refused:
            capacities, means, spreads = np.array(sorted(points)).reshape(-1, 3).T
            axes.plot(capacities, means, label=plain(label), markersize=4, **style)
            axes.vlines(capacities, means - spreads, means + spreads, style["color"], alpha=0.45)
        if refused:
            refusing += 1
            heights = [_ROW * refusing] * len(refused)
            axes.plot(
                refused, heights, "x", color=style["color"], transform=axes.get_xaxis_transform()
            )
    if refusing:
        axes.plot([], [], "x", color="grey", label="refused")
    threshold = math.sqrt(trials[0].n * trials[0].k)
    axes.axvline(threshold, color="grey", linestyle="--", linewidth=1, label="√(nk)")
    _scale(axes, trials, refusing)
    axes.set(xlabel="capacity μ", ylabel=f"ratio to {reference}")
    axes.set_title(plain(title), fontsize="medium")


def _style(trial: Trial, firsts: list[Trial]) -> dict[str, Any]:
    """An algorithm has the same colour in every plot, and its variants have other lines."""
    index = TABLE_1.index(trial.algorithm) if trial.algorithm in TABLE_1 else -1
    variant = [each for each in firsts if each.algorithm == trial.algorithm].index(trial)
    return {
        "color": _COLOURS[index],
        "marker": _MARKERS[(index + variant) % len(_MARKERS)],
        "linestyle": ("-", "--", ":", "-.")[variant % 4],
        "markerfacecolor": "white" if variant else None,
    }


def _stretched(ratios: Any) -> Any:
    return np.arcsinh((ratios - 1) / _LINEAR)


def _unstretched(heights: Any) -> Any:
    return 1 + _LINEAR * np.sinh(heights)


def _scale(axes: Any, trials: list[Trial], refusing: int) -> None:
    heights = _stretched(1 - np.array([0.25, -0.1, *measured(trials, "loss_percent")]) / 100)
    span = np.ptp(heights)
    axes.set_yscale("function", functions=(_stretched, _unstretched))
    low, high = heights.min() - span * 0.05, heights.max() + span * 0.05
    ticks = [tick for tick in _TICKS if _stretched(tick) > low]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    strip = _ROW * (refusing + 1) * bool(refusing)  # the share of the height for the crosses
    bottom = high - (high - low) / (1 - min(strip, 0.5))
    axes.axhspan(_unstretched(bottom), _unstretched(low), color="0.95", zorder=0)
    axes.set_ylim(_unstretched(bottom), _unstretched(high))
    axes.grid(axis="y", alpha=0.25)

    axes.set_xscale("log")
    capacities = sorted(set(measured(trials, "capacity")))
    shown = capacities[:: -(-len(capacities) // 8) or 1]
    axes.set_xticks(shown, [f"{capacity:,}" for capacity in shown])
    axes.minorticks_off()
