"""A scaling study's points, from result files: their CSV file, and their table."""

import os
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace
from statistics import fmean, median

from mpisub.csv_files import write_csv
from mpisub.errors import InputError
from mpisub.options import flag, size_text
from mpisub.report.result import Result
from mpisub.report.tables import aligned
from mpisub.settings import GROUPS, RunOptions

FORMAT = 1
PHASES = ("compute", "io", "communication", "waiting")
WEAK_TOLERANCE = 1.1  # between the most and the fewest rows per core
WORK_NOTE = (
    "work speed-up: by the busiest rank's CPU time; a bound that leaves out the network and waiting"
)


@dataclass(frozen=True)
class Point:
    """The runs on one number of ranks and threads, and one line of the file."""

    format: int
    ranks: int
    threads: int
    oversubscribed: bool  # some host ran more threads than it had cores
    n: int
    capacity: int
    rounds: int
    runs: int
    seconds: float  # the median
    fastest_seconds: float
    slowest_seconds: float
    speedup: float | None  # rows per second, over those of the first point
    efficiency: float | None  # speed-up per core; None where oversubscribed
    compute_seconds: float  # the phases are means over the ranks, in the median run
    io_seconds: float
    communication_seconds: float
    waiting_seconds: float
    peak_rss_bytes: int  # of the fullest rank in any run
    mean_rss_bytes: int
    full_value: float  # the median
    cpu_seconds: float | None  # the median of the busiest rank's; None if a run did not count it
    work_speedup: float | None  # as `speedup`, by `cpu_seconds` for each thread

    @property
    def cores(self) -> int:
        return self.ranks * self.threads

    @property
    def label(self) -> str:
        return f"{self.ranks}" + f"×{self.threads}" * (self.threads > 1) + "*" * self.oversubscribed


def _oversubscribed(result: Result) -> bool:
    spare = {rank.host: rank.node_cores for rank in result.ranks}
    for rank in result.ranks:
        spare[rank.host] -= rank.threads
    return min(spare.values()) < 0


def _layout(result: Result) -> tuple[bool, int, int]:
    threads = max(rank.threads for rank in result.ranks)
    return _oversubscribed(result), len(result.ranks) * threads, len(result.ranks)


def _busiest_cpu_seconds(runs: list[Result]) -> float | None:
    busiest = [max(rank.cpu_seconds or 0 for rank in run.ranks) for run in runs]
    return median(busiest) if all(busiest) else None


def _point(runs: list[Result]) -> Point:
    oversubscribed, cores, ranks = _layout(runs[0])
    runs = sorted(runs, key=lambda run: run.seconds)
    middle = runs[(len(runs) - 1) // 2 : len(runs) // 2 + 1]
    peaks = [rank.peak_rss_bytes for run in runs for rank in run.ranks]
    phases = {
        name: fmean(rank[name] for run in middle for rank in run.ranks)
        for name in (f"{phase}_seconds" for phase in PHASES)
    }
    return Point(
        FORMAT, ranks, cores // ranks, oversubscribed,
        n=middle[0].n, capacity=middle[0].settings["capacity"], rounds=len(middle[0].rounds),
        runs=len(runs), seconds=fmean(run.seconds for run in middle),
        fastest_seconds=runs[0].seconds, slowest_seconds=runs[-1].seconds,
        speedup=None, efficiency=None, peak_rss_bytes=max(peaks), mean_rss_bytes=int(fmean(peaks)),
        full_value=median(run.full_value for run in runs), **phases,
        cpu_seconds=_busiest_cpu_seconds(runs), work_speedup=None,
    )  # fmt: skip


def points_of(kind: str, results: Mapping[str, Result]) -> list[Point]:
    """Points by rising cores, from results by file name. The oversubscribed come last."""
    _check(kind, results)
    layouts: dict[tuple[bool, int, int], list[Result]] = {}
    for result in results.values():
        layouts.setdefault(_layout(result), []).append(result)
    points = [_point(layouts[layout]) for layout in sorted(layouts)]
    return [_compared(point, points[0]) for point in points]


def _compared(point: Point, first: Point) -> Point:
    growth = point.n / first.n
    if first.cpu_seconds and point.cpu_seconds:
        work_ratio = (first.cpu_seconds / first.threads) / (point.cpu_seconds / point.threads)
        point = replace(point, work_speedup=growth * work_ratio)
    if first.oversubscribed:
        return point
    speedup = (point.n / point.seconds) / (first.n / first.seconds)
    efficiency = None if point.oversubscribed else speedup * first.cores / point.cores
    return replace(point, speedup=speedup, efficiency=efficiency)


def _check(kind: str, results: Mapping[str, Result]) -> None:
    """Refuse runs whose times cannot be compared."""
    free = {"seed", "bandwidth"} | ({"capacity"} if kind == "weak" else set())  # follow from data
    options = [each.name for group in GROUPS if group is not RunOptions for each in fields(group)]

    def problem(result: Result) -> dict[str, object]:
        settings = {flag(name): result.settings.get(name) for name in options if name not in free}
        return {"n": result.n * (kind == "strong"), "d": result.d} | settings

    first, expected = next((name, problem(result)) for name, result in results.items())
    for name, result in results.items():
        if not result.rounds:
            raise InputError(f"{name} ran no rounds; give result files of mpisub select")
        if sum(each.seconds for each in result.rounds) > result.seconds:
            raise InputError(f"{name} resumed from a checkpoint, so it has no whole time; rerun it")
        for what, value in problem(result).items():
            if value != expected[what]:
                raise InputError(
                    f"{what} is {expected[what]} in {first} and {value} in {name}; the runs of a "
                    f"{kind}-scaling study must agree on it"
                )
    loads = sorted((result.n / _layout(result)[1], name) for name, result in results.items())
    (least, lightest), (most, heaviest) = loads[0], loads[-1]
    if kind == "weak" and most > WEAK_TOLERANCE * least:
        raise InputError(
            f"{lightest} has {least:,.0f} rows per core and {heaviest} has {most:,.0f}; in a "
            "weak-scaling study they must be equal"
        )


def write_points(path: str | os.PathLike[str], points: list[Point]) -> None:
    write_csv(path, [each.name for each in fields(Point)], map(astuple, points))


def points_table(points: list[Point]) -> str:
    header = ["ranks", "rows", "runs", "seconds", "range", "speed-up", "efficiency"]
    rows = [
        [each.label, f"{each.n:,}", each.runs, f"{each.seconds:.2f}",
         f"{each.fastest_seconds:.2f} to {each.slowest_seconds:.2f}",
         "-" if each.speedup is None else f"{each.speedup:.2f}",
         "-" if each.efficiency is None else f"{each.efficiency:.0%}",
         "-" if each.work_speedup is None else f"{each.work_speedup:.2f}",
         size_text(each.peak_rss_bytes), f"{each.full_value:.7g}"]
        for each in points
    ]  # fmt: skip
    note = "\n* more ranks than cores" * any(each.oversubscribed for each in points)
    note += f"\n{WORK_NOTE}" * any(each.work_speedup for each in points)
    return aligned([*header, "work speed-up", "memory", "value"], rows) + note
