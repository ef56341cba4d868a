"""The paper's Table 3 and Figure 2, on one process or under mpirun.

Every run is saved as it ends, so the same command resumes. Empty --out to start afresh.
"""

import argparse
import math
import statistics
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from harness import REAL_DATA
from paper_data import DataSet, Shelf

from mpisub import files
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.launcher import say_once
from mpisub.cluster.world import ranks_of
from mpisub.errors import InputError, MpisubError
from mpisub.report.console import Console
from mpisub.report.figures import new_figure, save
from mpisub.report.plot_comparison import add_legend, draw_comparison
from mpisub.report.trials import (
    Case,
    Trial,
    by_case,
    mean_and_spread,
    measured,
    read_trials,
    write_trials,
)
from mpisub.studies.compare import ComparisonStudy, cases_of

TABLE_CASES = cases_of(["tree", "random"], [200, 400, 800])
FIGURE_K = 50

# Table 3 of the paper: percent lost in each of TABLE_CASES, by panel of Figure 2 and by k.
PAPER = {
    "a": {50: (0.36, 0.04, 0.14, 31.36), 100: (0.11, 0.06, 0.13, 33.38)},
    "b": {50: (0.05, 0.07, 0.04, 51.21), 100: (0.05, 0.05, 0.04, 41.40)},
    "c": {50: (0.01, 0.00, 0.02, 21.17), 100: (0.01, 0.01, 0.00, 23.06)},
    "d": {50: (0.08, 0.15, 0.04, 59.41), 100: (0.34, 0.32, 0.13, 47.37)},
}


def panels_of(shelf: Shelf, full: bool) -> dict[str, Callable[[], DataSet]]:
    def large_images() -> DataSet:
        data = shelf.tiny(1_000_000 if full else 200_000)
        return replace(data, options=data.options | {"eval_sample": 10_000 if full else 2_000})

    return {
        "a": shelf.parkinsons,
        "b": shelf.csn,
        "c": partial(shelf.webscope, 100_000),
        "d": partial(shelf.tiny, 10_000),
        "e": partial(shelf.webscope, 45_000_000 if full else 4_500_000),
        "f": large_images,
    }


def small_cases(n: int) -> list[Case]:
    """From 2k, doubling, to at least twice √(nk)."""
    doublings = math.ceil(math.log2(math.sqrt(n / FIGURE_K)))
    capacities = [2 * FIGURE_K << each for each in range(doublings + 1)]
    return cases_of(["tree", "randgreedi", "random"], capacities)


def large_cases(n: int) -> list[Case]:
    """Capacities of 0.05% and 0.1% of n."""
    stochastic = [Case("tree", n // 2000, "stochastic", epsilon) for epsilon in (0.5, 0.2)]
    return cases_of(["tree", "random"], [n // 2000, n // 1000]) + stochastic


def compared(
    comm: Communicator,
    out: Path,
    data: DataSet,
    k: int,
    cases: list[Case],
    seeds: int,
    greedy: Case,
) -> list[Trial]:
    path = out / f"{data.path.stem}-k{k}.csv"
    console = Console(comm.root)
    console.say(f"{data.label}, n = {data.n:,}, k = {k}")
    done = comm.on_root(lambda: read_trials(path) if path.exists() else [])
    keywords = data.options | {"k": k}
    comparison = ComparisonStudy(
        comm, data.path, keywords, console, partial(write_trials, path), done, greedy
    )
    return [comparison.trial(case, seed) for seed in range(seeds) for case in cases]


def table_line(data: DataSet, k: int, trials: list[Trial], paper: tuple[float, ...]) -> str:
    cells = [data.label, str(k)]
    for runs, theirs in zip(by_case(trials).values(), paper, strict=True):
        losses = measured(runs, "loss_percent")
        over = runs[0].algorithm == "tree" and statistics.fmean(losses) >= 1
        cells.append(f"{mean_and_spread(losses)} ({theirs:.2f}){' OVER 1%' * over}")
    return f"| {' | '.join(cells)} |"


def write_table(path: Path, lines: list[str]) -> None:
    header = ["data", "k", *(f"μ = {case.capacity}" for case in TABLE_CASES[:-1]), "random"]
    text = "\n".join([f"| {' | '.join(header)} |", "|" + " --- |" * len(header), *lines])
    with files.whole(path) as draft:
        Path(draft).write_text(text + "\n", encoding="utf-8")
    print(f"Percent lost to centralized greedy, and in brackets the paper's:\n{text}")


def write_figure(path: Path, panels: dict[str, list[Trial]]) -> None:
    rows = -(-len(panels) // 2)
    figure = new_figure(10, 0.6 + 3.1 * rows)
    for index, (title, trials) in enumerate(panels.items()):
        draw_comparison(figure.add_subplot(rows, 2, index + 1), trials, title)
    add_legend(figure, loc="outside lower center", ncols=4)
    save(figure, path, dpi=90)


def reproduce(
    comm: Communicator, given: Path, out: Path, wanted: str, trials: int, full: bool
) -> bool:
    """Return whether every wanted panel had its data."""
    out.mkdir(parents=True, exist_ok=True)
    lines, panels, complete = [], {}, True
    for panel, find in panels_of(Shelf(given, out), full).items():
        if panel not in wanted:
            continue
        try:
            data = comm.on_root(find)
        except InputError as error:
            Console(comm.root).notice(f"skipping panel ({panel}): {error}")
            complete = False
            continue
        run = partial(compared, comm, out, data)
        title = f"({panel}) {data.label}, n = {data.n:,}"
        if panel in PAPER:
            greedy = Case("greedy", data.n)
            for k, paper in PAPER[panel].items():
                lines.append(table_line(data, k, run(k, TABLE_CASES, trials, greedy), paper))
            panels[title] = run(FIGURE_K, small_cases(data.n), trials, greedy)
        else:
            panels[title] = run(FIGURE_K, large_cases(data.n), 1, Case("greedy"))
    if lines:
        comm.on_root(lambda: write_table(out / "table3.md", lines))
    if panels:
        comm.on_root(lambda: write_figure(out / "figure2.png", panels))
    return complete


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=REAL_DATA, help="the folder of data sets")
    parser.add_argument("--out", type=Path, required=True, help="the folder for all that is made")
    parser.add_argument("--panels", default="abcdef", help="which of Figure 2's panels to run")
    parser.add_argument("--trials", type=int, default=10, help="seeds for the small data sets")
    parser.add_argument("--full", action="store_true", help="the paper's sizes for (e) and (f)")
    asked = parser.parse_args()
    if asked.trials < 1 or not set(asked.panels) <= set("abcdef"):
        parser.error("--trials must be at least 1, and --panels some of the letters abcdef")
    try:
        with ranks_of() as comm:
            complete = reproduce(
                comm, asked.data, asked.out, asked.panels, asked.trials, asked.full
            )
    except MpisubError as error:
        say_once(f"reproduce: error: {error}")
        return error.status
    return 0 if complete else InputError.status


if __name__ == "__main__":
    sys.exit(main())
