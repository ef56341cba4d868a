"""What the benchmarks share: generated data, side-by-side timing and the table of ratios."""

import argparse
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mpisub.studies.workloads import generated


def _data_folder() -> Path:
    """$MPISUB_DATA, or data/ in the checkout, or else the tests' folder beside the checkout."""
    checkout = Path(__file__).resolve().parents[1]
    usual = [checkout / "data", checkout.parent / "shared" / "data"]
    return Path(os.environ.get("MPISUB_DATA") or next(filter(Path.is_dir, usual), usual[0]))


REAL_DATA = _data_folder()  # docs/paper.md says how to fill it


def real_file(name: str, installed: Path) -> Path:
    """In the data folder, or else where a package of the system has installed it."""
    places = [REAL_DATA / name, installed / name]
    return next(filter(Path.exists, places), places[0])


def clustered(n: int, d: int, seed: int = 0) -> np.ndarray:
    return np.concatenate(list(generated(n, d, seed)))


@dataclass(frozen=True)
class Timing:
    seconds: list[float]
    returned: Any  # by the last call

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


def side_by_side(
    *contenders: Callable[[], Any], repeats: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[Timing]:
    """Warm each contender, then time them in turns, with BLAS on one thread."""
    with threadpool_limits(1):
        returned = [contender() for contender in contenders]
        seconds: list[list[float]] = [[] for _ in contenders]
        for _ in range(repeats):
            for index, contender in enumerate(contenders):
                start = clock()
                returned[index] = contender()
                seconds[index].append(clock() - start)
    return [Timing(*pair) for pair in zip(seconds, returned, strict=True)]


def report(
    work: str,
    above: Timing,
    below: Timing,
    *,
    least: float = 0.0,
    most: float = 0.0,
    note: str = "",
) -> None:
    """Print ``above`` ÷ ``below``: the median and range over the turns, against a target."""
    ratios = sorted(a / b for a, b in zip(above.seconds, below.seconds, strict=True))
    ratio = statistics.median(ratios)
    verdict = ""
    if least or most:
        met = ratio >= least if least else ratio <= most
        verdict = f"; target {'≥' if least else '≤'} {least or most:g} {'met' if met else 'MISSED'}"
    print(
        f"{work}\n    {ratio:.4g}× ({ratios[0]:.4g} to {ratios[-1]:.4g}) = "
        f"{above.median:.4g} s ÷ {below.median:.4g} s{verdict}{'; ' * bool(note)}{note}",
        flush=True,
    )


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run those that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(named))
    for name in parser.parse_args().parts or named:
        named[name]()
