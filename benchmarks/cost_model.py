"""Check the times that `mpisub plan` predicts, on sizes that its rates were not fitted to.

    python benchmarks/cost_model.py            # measured against predicted
    python benchmarks/cost_model.py --fit      # first fit mpisub/plan/rates.py to this machine

The data is generated. Each time is the best of --repeats runs of `mpisub select`. On a busy
machine, --cpu-time gives the runs a clock that counts only their own work, and leaves out those
on two ranks.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from mpisub.cluster.launcher import nearest_mpirun
from mpisub.job.workload import DataFacts, workload_like
from mpisub.plan import rates
from mpisub.plan.site import CACHED
from mpisub.plan.time_model import PARSING, SECONDS, SENT, CriticalPath, Workload
from mpisub.report.result import Result
from mpisub.report.tables import aligned
from mpisub.settings import Settings
from mpisub.studies.workloads import generated, write_npy

TARGET = 1.5
NOT_FITTED = {SECONDS, PARSING, SENT}
LOCAL = "--algorithm local"
PREFIXES = {"local": "part", "k-center": "traversed", "energy": "herded"}  # of their rates
SHORT = 0.1  # seconds; errors in shorter steps count as if the step were this long
CPU_CLOCK = (
    "import time; time.perf_counter = time.process_time; from mpisub.cli import main; main()"
)


@dataclass(frozen=True)
class Case:
    objective: str
    n: int
    d: int
    k: int
    more: str = ""  # further options
    ranks: int = 1
    clustered: bool = True  # or else Gaussian: lazy greedy skips more on one than on the other

    @property
    def options(self) -> list[str]:
        return f"--objective {self.objective} -k {self.k} --threads 1 {self.more}".split()


FITTING = [
    Case("exemplar", 20_000, 8, 10),
    Case("exemplar", 200_000, 8, 100, clustered=False),
    Case("exemplar", 100_000, 32, 20, clustered=False),
    Case("exemplar", 100_000, 32, 200),
    Case("exemplar", 40_000, 128, 50),
    Case("exemplar", 30_000, 128, 100, clustered=False),
    Case("exemplar", 10_000, 512, 20),
    Case("exemplar", 40_000, 32, 50, "--capacity 500"),
    Case("exemplar", 2_000_000, 32, 20, "--eval-sample 256"),
    Case("exemplar", 1_000_000, 8, 200, "--eval-sample 512"),
    Case("exemplar", 200_000, 512, 20, "--eval-sample 256", clustered=False),
    Case("exemplar", 500_000, 128, 10, "--eval-sample 128 --normalize rows"),
    Case("exemplar", 300_000, 24, 40),
    Case("exemplar", 300_000, 12, 30, clustered=False),
    Case("exemplar", 80_000, 80, 150),
    Case("exemplar", 60_000, 16, 1000, "--algorithm tree"),
    Case("exemplar", 60_000, 16, 6000, LOCAL),
    Case("exemplar", 60_000, 256, 3000, LOCAL),
    Case("exemplar", 40_000, 768, 8000, LOCAL),
    Case("exemplar", 50_000, 128, 1000, f"{LOCAL} --normalize columns"),
    Case("exemplar", 500_000, 8, 100_000, LOCAL, clustered=False),
    Case("exemplar", 300_000, 64, 10_000, LOCAL),
    Case("exemplar", 1_500_000, 24, 150_000, LOCAL),
    Case("exemplar", 500_000, 128, 50_000, LOCAL),
    Case("energy", 60_000, 16, 6000),
    Case("energy", 60_000, 256, 3000),
    Case("energy", 40_000, 768, 8000),
    Case("energy", 500_000, 8, 100_000, clustered=False),
    Case("energy", 300_000, 64, 10_000),
    Case("facility-location", 100_000, 8, 100),
    Case("facility-location", 60_000, 32, 20),
    Case("facility-location", 50_000, 32, 200, clustered=False),
    Case("facility-location", 30_000, 80, 100),
    Case("facility-location", 20_000, 256, 50, clustered=False),
    Case("facility-location", 20_000, 128, 300, "--algorithm tree"),
    Case("logdet", 200_000, 8, 20),
    Case("logdet", 3_000_000, 96, 5, clustered=False),
    Case("logdet", 3_000_000, 4, 20, "--capacity 50"),
    Case("logdet", 5_000_000, 8, 50, clustered=False),
    Case("logdet", 2_000_000, 32, 10),
    Case("logdet", 2_000_000, 32, 100),
    Case("logdet", 500_000, 32, 300, clustered=False),
    Case("logdet", 200_000, 8, 500),
    Case("logdet", 100_000, 128, 50, "--capacity 1000"),
    Case("logdet", 500_000, 128, 100, "--normalize rows"),
    Case("logdet", 200_000, 512, 30, clustered=False),
    Case("feature-based", 2_000_000, 8, 20),
    Case("feature-based", 500_000, 32, 100),
    Case("feature-based", 200_000, 128, 10, clustered=False),
    Case("feature-based", 200_000, 8, 200, clustered=False),
    Case("feature-based", 40_000, 512, 50),
    Case("k-center", 250_000, 3, 50_000),
    Case("k-center", 1_500_000, 3, 3000, clustered=False),
    Case("k-center", 2_000_000, 5, 300),
    Case("k-center", 1_500_000, 4, 10_000, ranks=3),
    Case("k-center", 2_000_000, 2, 30_000, ranks=8),
    Case("k-center", 400_000, 8, 40_000),
    Case("k-center", 250_000, 12, 20_000),
    Case("k-center", 60_000, 384, 4000),
    Case("k-center", 100_000, 64, 4000, clustered=False),
    Case("k-center", 1_500_000, 16, 3000),
    Case("k-center", 1_000_000, 24, 6000, "--capacity 40000"),
    Case("k-center", 400_000, 100, 3000, "--capacity 10000"),
    Case("k-center", 3_000_000, 24, 100),
    Case("k-center", 1_500_000, 64, 150),
    Case("k-center", 500_000, 200, 400),
    Case("k-center", 2_500_000, 40, 2000, ranks=2),
    Case("k-center", 800_000, 96, 2000),
    Case("k-center", 2_000_000, 48, 3000, ranks=3),
    Case("k-center", 1_500_000, 20, 10_000, ranks=6),
    Case("k-center", 1_000_000, 64, 2000, ranks=12),
    Case("k-center", 200_000, 256, 6000, ranks=4),
    Case("k-center", 3_000_000, 48, 4000, ranks=20),
    Case("k-center", 5_000_000, 24, 7000, ranks=28),
]

VALIDATION = [
    Case("exemplar", 5_000, 17, 50),
    Case("exemplar", 600_000, 17, 50),
    Case("exemplar", 300_000, 64, 75, clustered=False),
    Case("exemplar", 25_000, 784, 40),
    Case("exemplar", 4_000_000, 16, 30, "--eval-sample 1000 --capacity 2000"),
    Case("exemplar", 150_000, 40, 500, "--algorithm tree"),
    Case("exemplar", 400_000, 32, 40_000, LOCAL),
    Case("exemplar", 120_000, 384, 6000, LOCAL),
    Case("energy", 400_000, 32, 40_000),
    Case("energy", 120_000, 384, 6000),
    Case("facility-location", 300_000, 48, 60),
    Case("logdet", 12_000_000, 6, 60),
    Case("logdet", 3_000_000, 64, 150, clustered=False),
    Case("logdet", 1_000_000, 22, 400),
    Case("feature-based", 1_500_000, 48, 60),
    Case("k-center", 2_000_000, 40, 4000),
    Case("k-center", 1_000_000, 3, 10_000),
    Case("k-center", 150_000, 128, 8000),
    Case("exemplar", 600_000, 17, 50, ranks=2),
    Case("logdet", 12_000_000, 6, 60, ranks=2),
]


@dataclass(frozen=True)
class Bench:
    folder: Path
    repeats: int
    cpu_time: bool
    compiled: set[str] = field(default_factory=set)

    def data(self, case: Case) -> Path:
        """One file at a time, so that all of it stays in the page cache."""
        path, random = self.folder / "data.npy", np.random.default_rng(1)
        blocks = generated(case.n, case.d)
        if not case.clustered:
            blocks = (random.standard_normal(block.shape, np.float32) for block in blocks)
        write_npy(path, case.n, map(abs, blocks) if case.objective == "feature-based" else blocks)
        return path

    def measure(self, case: Case, data: Path) -> Result:
        program = ["-c", CPU_CLOCK] if self.cpu_time else ["-m", "mpisub"]
        launcher = [nearest_mpirun(), "-n", str(case.ranks)] if case.ranks > 1 else []
        out, results = self.folder / "result.json", []
        command = [*launcher, sys.executable, *program, "select", data, *case.options, "--out", out]
        for _ in range(self.repeats + (case.objective not in self.compiled)):
            subprocess.run([*command, "--quiet"], check=True, stdout=subprocess.DEVNULL)
            results.append(Result.load(out))
        self.compiled.add(case.objective)
        return min(results, key=lambda result: result.seconds)


def with_measured_regroupings(job: Workload, result: Result) -> Workload:
    """A run may stop before the usual number. Each one tries every row that is no pick."""
    counts = [each.oracle_calls / (each.items - job.task.k) for each in result.rounds]
    pairs = zip(job.rounds[1:], counts[1:], strict=True)
    later = [replace(each, regroupings=count) for each, count in pairs]
    return replace(job, rounds=[job.rounds[0], *later])


def steps(case: Case, data: Path, result: Result) -> list[tuple[Counter[str], float]]:
    """Units by rate, and measured seconds: of each round, and of all that lies around them."""
    settings = Settings.from_keywords(objective=case.objective)
    job = workload_like(result, DataFacts.of_file(str(data), settings), settings)
    if LOCAL in case.more:
        job = with_measured_regroupings(job, result)
    seconds = {turn: each.seconds for turn, each in enumerate(result.rounds)}
    seconds[None] = result.seconds - sum(seconds.values())
    units = {turn: Counter() for turn in seconds}
    for charge in CriticalPath(job, CACHED, case.ranks, 1).charges():
        units[charge.round][charge.rate] += charge.units
    if case.objective == "k-center":  # the model does not know which pass gets the picks
        whole = sum(units.values(), Counter())
        whole[SECONDS] = 0
        return [(whole, max(rank.cpu_seconds for rank in result.ranks))]
    return [(units[turn], seconds[turn]) for turn in seconds]


def fit(measured: list[tuple[Counter[str], float]], prefix: str) -> dict[str, float]:
    """Non-negative least squares on the relative errors, for the rates with that prefix."""
    names = sorted({n for units, _ in measured for n in units if n.startswith(prefix)} - NOT_FITTED)
    fixed = {name: rate for name, rate in rates.RATES.items() if name not in names}
    matrix = np.array([[units[name] for name in names] for units, _ in measured])
    seconds = np.array([spent for _, spent in measured])
    weights = 1 / np.maximum(seconds, SHORT)
    seconds -= [sum(units[name] * rate for name, rate in fixed.items()) for units, _ in measured]
    matrix = matrix * weights[:, None]
    scales = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    fitted = dict(zip(names, nnls(matrix / scales, seconds * weights)[0] / scales, strict=True))
    return rates.RATES | fitted


def write_rates(fitted: dict[str, float]) -> None:
    lines = "".join(f'    "{name}": {float(f"{rate:.3g}")!r},\n' for name, rate in fitted.items())
    about = "Seconds per unit of work on one core. `benchmarks/cost_model.py --fit` writes this."
    Path(rates.__file__).write_text(f'"""{about}"""\n\nRATES = {{\n{lines}}}\n', encoding="utf-8")


def validate(bench: Bench, cases: list[Case]) -> bool:
    rows, ratios, bounded = [], [], True
    for case in cases:
        if case.ranks > 1 and bench.cpu_time:
            continue
        data = bench.data(case)
        result = bench.measure(case, data)
        command = [sys.executable, "-m", "mpisub", "plan", data, *case.options, "--json"]
        plan = json.loads(subprocess.check_output([*command, "--ranks", str(case.ranks)]))
        peak = max(rank.peak_rss_bytes for rank in result.ranks) / plan["peak_rss_bytes"]
        ratios.append(plan["seconds"] / result.seconds)
        bounded &= peak <= 1
        rows.append(
            [case.objective, f"{case.n:,}", case.d, case.k, case.ranks, f"{result.seconds:.2f}",
             f"{plan['seconds']:.2f}", f"{ratios[-1]:.2f}", f"{peak:.0%}"]
        )  # fmt: skip
    header = ["objective", "n", "d", "k", "ranks", "measured s", "predicted s", "ratio"]
    print(aligned([*header, "peak ÷ bound"], rows, left=1))
    worst = max(max(ratios), 1 / min(ratios))
    print(f"worst factor {worst:.2f}; target ≤ {TARGET} {'met' if worst <= TARGET else 'MISSED'}")
    print(f"memory bound {'held' if bounded else 'BROKEN'}")
    return bounded and worst <= TARGET


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--cpu-time", action="store_true")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--only", choices=PREFIXES, help="the runs and rates of one method")
    args = parser.parse_args()
    only, prefix = args.only or "", PREFIXES.get(args.only, "")
    fitting, validation = (
        [case for case in cases if only in " ".join(case.options)]
        for cases in (FITTING, VALIDATION)
    )
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args.repeats, args.cpu_time)
        if args.fit:
            measured = []
            for case in fitting:
                data = bench.data(case)
                measured += steps(case, data, bench.measure(case, data))
            write_rates(fit(measured, prefix))
        return 0 if validate(bench, validation) else 1


if __name__ == "__main__":
    sys.exit(main())
