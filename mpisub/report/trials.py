"""The runs of a comparison: their CSV file, and their table."""

import csv
import os
import statistics
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any, get_args

from mpisub.csv_files import from_text, write_csv
from mpisub.errors import InputError
from mpisub.options import size_text
from mpisub.report.tables import aligned

FORMAT = 1


@dataclass(frozen=True)
class Case:
    """One way to run. Without a capacity, it takes the default."""

    algorithm: str
    capacity: int | None = None
    optimizer: str = "lazy"
    epsilon: float = 0.2

    @property
    def label(self) -> str:
        if self.optimizer == "lazy":
            return self.algorithm
        return f"{self.algorithm} ({self.optimizer}, ε = {self.epsilon:g})"


@dataclass(frozen=True)
class Trial:
    """One run, and one line of the file. A run that was refused has no measurements."""

    format: int
    data: str
    objective: str
    n: int
    k: int
    algorithm: str
    capacity: int | None
    optimizer: str
    epsilon: float
    seed: int
    greedy_value: float  # centralized greedy's, with this seed's evaluation sample
    value: float | None = None
    loss_percent: float | None = None
    full_value: float | None = None
    guarantee: float | None = None
    rounds: int | None = None
    oracle_calls: int | None = None
    largest_part: int | None = None
    bytes_moved: int | None = None
    seconds: float | None = None  # in the rounds, without reading and scoring
    peak_rss_bytes: int | None = None  # of the fullest rank, during this run
    ranks: int | None = None
    refusal: str | None = None

    @property
    def case(self) -> Case:
        return Case(self.algorithm, self.capacity, self.optimizer, self.epsilon)


def write_trials(path: str | os.PathLike[str], trials: Iterable[Trial]) -> None:
    write_csv(path, [each.name for each in fields(Trial)], map(astuple, trials))


def read_trials(path: str | os.PathLike[str]) -> list[Trial]:
    def cell(kind: Any, text: str) -> Any:
        optional = get_args(kind)
        return None if optional and not text else (optional[0] if optional else kind)(text)

    def trial(line: dict[str, str]) -> Trial:
        if int(line["format"]) > FORMAT:
            raise InputError(f"{path} has format {line['format']}; upgrade mpisub")
        return Trial(*(cell(each.type, from_text(line[each.name])) for each in fields(Trial)))

    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            trials = [trial(line) for line in csv.DictReader(file)]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, csv.Error):
        trials = []
    if not trials:
        raise InputError(f"{path} is not a whole comparison; mpisub compare --out writes one")
    return trials


def by_case(trials: Iterable[Trial]) -> dict[Case, list[Trial]]:
    """In the order in which the cases first appear."""
    cases: dict[Case, list[Trial]] = {}
    for trial in trials:
        cases.setdefault(trial.case, []).append(trial)
    return cases


def measured(trials: Iterable[Trial], name: str) -> list[Any]:
    return [value for trial in trials if (value := getattr(trial, name)) is not None]


def mean_and_spread(values: list[float]) -> str:
    """The mean, and the sample standard deviation where there is one."""
    spread = f" ± {statistics.stdev(values):.2f}" if len(values) > 1 else ""
    return f"{statistics.fmean(values):z.2f}{spread}"


def trials_table(trials: Iterable[Trial]) -> str:
    """Means over the seeds, apart from the median time and the highest memory."""
    header = ["algorithm", "capacity", "shortfall %", "rounds", "oracle calls"]
    header += ["largest part", "moved", "seconds", "memory"]
    rows, refusals = [], {}
    for case, runs in by_case(trials).items():
        row = [case.label, "-" if case.capacity is None else f"{case.capacity:,}"]
        if losses := measured(runs, "loss_percent"):
            rounds, calls, moved = (
                statistics.fmean(measured(runs, name))
                for name in ("rounds", "oracle_calls", "bytes_moved")
            )
            peaks = measured(runs, "peak_rss_bytes")
            row += [
                mean_and_spread(losses),
                f"{round(rounds, 1):g}",
                f"{calls:,.0f}",
                f"{max(measured(runs, 'largest_part')):,}",
                size_text(int(moved)),
                f"{statistics.median(measured(runs, 'seconds')):.3f}",
                size_text(max(peaks)) if peaks else "-",
            ]
        else:
            row += ["refused"] + [""] * 6
            refusals[case.label] = runs[0].refusal
        rows.append(row)
    notes = [f"{label} refused: {reason}" for label, reason in refusals.items()]
    return "\n".join([aligned(header, rows, left=1), *([""] if notes else []), *notes])
