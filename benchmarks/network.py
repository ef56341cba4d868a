"""Check what `mpisub plan` charges for communication, on two simulated hosts and a slow link.

    python benchmarks/network.py

Each run has one rank on each host, and is timed with the link at full speed and at 1 Gbit/s. The
data is generated. It needs Linux namespaces, util-linux and iproute2.

The time for which the link is busy follows from the bytes that cross it, so other work on the
machine does not disturb it. It is a range, because the two directions may overlap or not.
"""

import argparse
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from mpisub.job.workload import DataFacts, workload_like
from mpisub.plan.site import CACHED
from mpisub.plan.time_model import CriticalPath
from mpisub.report.result import Result
from mpisub.report.tables import aligned
from mpisub.settings import Settings
from mpisub.studies.workloads import generated, write_npy

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import launch
from two_hosts import TwoHosts

BITS_PER_SECOND = 1e9
TARGET = 1.25  # how far a prediction may lie outside the time for which the link is busy

# The algorithm, the objective, n, d and k. The first is scattered, and the others are shuffled.
CASES = [
    ("tree", "logdet", 240_000, 64, 50),
    ("tree", "logdet", 4_000_000, 32, 50),
    ("tree", "exemplar", 1_000_000, 128, 20),
    ("local", "exemplar", 600_000, 8, 60_000),
    ("local", "exemplar", 200_000, 128, 20_000),
]


def measure(hosts: TwoHosts, arguments: list[object]) -> tuple[Result, list[int]]:
    """The result, and the bytes that each host sent."""
    before = {host: hosts.sent(host) for host in ("node1", "node2")}
    launch.mpisub("select", *arguments, "--out", "r.json", ranks=2, launcher=hosts.launcher())
    sent = [hosts.sent(host) - earlier for host, earlier in before.items()]
    return Result.load(hosts.folder / "r.json"), sent


def predicted_delay(result: Result, data: Path, shared: bool) -> float:
    settings = Settings.from_keywords(objective=result.settings["objective"])
    job = workload_like(result, DataFacts.of_file(str(data), settings), settings)
    slow, fast = (
        CriticalPath(replace(job, shared=shared), replace(CACHED, node_cores=1, network=rate), 2, 1)
        for rate in (BITS_PER_SECOND / 8, math.inf)
    )
    return sum(slow.seconds().values()) - sum(fast.seconds().values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--algorithm", choices=["tree", "local"], help="only its cases")
    options, rows, ratios = parser.parse_args(), [], []
    with tempfile.TemporaryDirectory() as folder, TwoHosts(folder) as hosts:
        data = hosts.folder / "node1" / "data.npy"
        for algorithm, objective, n, d, k in CASES:
            if options.algorithm not in (None, algorithm):
                continue
            write_npy(data, n, generated(n, d))
            for shared in (True, False):
                arguments = [data if shared else "local/data.npy", "-k", k, "--threads", 1]
                arguments += ["--algorithm", algorithm, "--objective", objective]
                fast = slow = math.inf
                for _ in range(options.repeats):
                    fast = min(fast, measure(hosts, arguments)[0].seconds)
                    with hosts.limited(BITS_PER_SECOND):
                        result, sent = measure(hosts, arguments)
                    slow = min(slow, result.seconds)
                least, most = (8 * count / BITS_PER_SECOND for count in (max(sent), sum(sent)))
                predicted = predicted_delay(result, data, shared)
                ratios.append(predicted / min(max(predicted, least), most))
                rows.append(
                    [f"{algorithm}, {objective}", f"{n:,}", d, f"{k:,}", 1 + shared,
                     len(result.rounds), f"{fast:.1f}", f"{slow - fast:.1f}",
                     f"{least:.2f} to {most:.2f}", f"{predicted:.2f}"]
                )  # fmt: skip
    header = ["run", "n", "d", "k", "hosts with the data", "rounds", "full speed s", "delay s"]
    print(aligned([*header, "link busy s", "predicted s"], rows, left=1))
    worst = max(max(ratios), 1 / min(ratios))
    print(f"worst factor {worst:.2f}; target ≤ {TARGET} {'met' if worst <= TARGET else 'MISSED'}")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
