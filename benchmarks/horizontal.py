"""Whether any rank does more than its share, from .npy, Parquet shards and CSV.

work     The work speed-up: one rank's CPU time divided by that of the busiest of many. It leaves
         out the network and all waiting, so it is a bound, and a few cores can measure it.
weak     How the busiest rank's CPU time, scratch and memory grow with the ranks and the rows.
classes  Many small classes against the plain run, on one rank. Give it --rows 200000.
clock    Two ranks against one, by the clock. It needs two idle cores.

The three inputs hold the same generated numbers. Each launch first runs on a small sample, which
loads libraries and kernels.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from itertools import product
from pathlib import Path

import numpy as np
from harness import Timing, clustered, report

from mpisub.cli.process import tune
from mpisub.options import flag

COLUMNS, SHARDS = 32, 64
WARMING_ROWS = 60_000  # for each rank: one that gets no machine would not load the kernels
INPUTS = {"npy": "rows.npy", "parquet": "shards", "csv": "rows.csv"}
METHODS = {  # their keywords, and the least work speed-up on 16 ranks
    "tree": ({"k": 50, "algorithm": "tree"}, 10),
    "local": ({"k": "10%", "algorithm": "local"}, 12),
    "k-center": ({"k": 5000, "objective": "k-center"}, 8),
    "energy": ({"k": "10%", "objective": "energy", "memory": "512M"}, 12),
    "fixed-rows": ({"k": "10%", "score_column": 0, "score_share": 0.5, "memory": "512M"}, 12),
    "classes": ({"k": "10%"}, 0),
}
CLASS_ROWS, AVOIDED = 20, "avoided.npy"
MOST_IMBALANCE = MOST_GROWTH = 1.3


def written(folder: Path, n: int, name: str) -> Path:
    """The input of n rows in this format. Multiples of 1/1024 are exact as text."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    path = folder / str(n) / INPUTS[name]
    if path.exists():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_stem("draft")
    rows = np.round(clustered(n, COLUMNS) * 1024) / np.float32(1024)
    names = [f"x{column}" for column in range(COLUMNS)]
    tables = (pa.table(list(shard.T), names) for shard in np.array_split(rows, SHARDS))
    if name == "npy":
        np.save(draft, rows)
    elif name == "parquet":
        draft.mkdir(exist_ok=True)
        for index, table in enumerate(tables):
            parquet.write_table(table, draft / f"{index}.parquet")
    else:
        wide = pa.schema([(name, pa.float64()) for name in names])
        with csv.CSVWriter(draft, wide) as text:
            for table in tables:
                text.write_table(table.cast(wide))
    return draft.rename(path)


def on_each_rank(method: str, small: str, large: str, repeats: str, *sides: str) -> None:
    """The sides take turns. They are "one", for rank 0 alone, and "all"."""
    import mpisub
    from mpisub.cluster.communicator import Communicator
    from mpisub.cluster.world import ranks_of
    from mpisub.job import commands

    def select(path: str, side: str) -> "mpisub.Result":
        keywords = METHODS[method][0] | {"threads": 1, "quiet": True}
        n = int(Path(path).parent.name)
        if method == "classes":
            keywords["stratify"] = np.arange(n) % (n // CLASS_ROWS)
        if method == "fixed-rows":
            keywords |= {"initial": np.arange(0, n, 10), "avoid": Path(path).with_name(AVOIDED)}
        with ranks_of() as comm:
            if side == "all":  # as on the command line, where only rank 0 gets the picks
                return commands.select(comm, path, keywords, picks_for_all=False)
            return comm.on_root(lambda: commands.select(Communicator(), path, keywords))

    def outcome(results: tuple["mpisub.Result", ...]) -> dict:
        return {
            "indices": results[0].indices.tolist(),
            "seconds": [result.seconds for result in results],
            "runs": [[asdict(rank) for rank in result.ranks] for result in results],
        }

    for side in sides:
        select(small, side)
    turns = [[select(large, side) for side in sides] for _ in range(int(repeats))]
    if mpisub.is_root():
        print(json.dumps([*map(outcome, zip(*turns, strict=True))]))


def in_turns(options: argparse.Namespace, name: str, n: int, ranks: int, *sides: str) -> list[dict]:
    few = min(WARMING_ROWS * max(ranks, 5), n)
    paths = [written(options.folder, rows, name) for rows in (few, n)]
    for path in paths * (options.method == "fixed-rows"):
        rows = np.load(path, mmap_mode="r")
        np.save(path.with_name(AVOIDED), rows[5::10, 1:] + 0.01)  # the first column is the score
    arguments = "--rank", options.method, *paths, options.repeats, *sides
    command = ["mpirun", "-n", ranks, sys.executable, __file__, *arguments]
    return json.loads(subprocess.check_output([*map(str, command)], text=True))


def launched(options: argparse.Namespace, name: str, n: int, ranks: int) -> dict:
    return in_turns(options, name, n, ranks, "all")[0]


def busiest(outcome: dict) -> Timing:
    return Timing([max(rank["cpu_seconds"] for rank in run) for run in outcome["runs"]], None)


def counts(outcome: dict, key: str) -> np.ndarray:
    """Each rank's, in the last run."""
    return np.array([rank[key] for rank in outcome["runs"][-1]])


def verdict(ratio: float, most: float) -> str:
    return f"{ratio:.2f}" + f" (target ≤ {most:g} MISSED)" * bool(ratio > most)


def agreement(one: dict, many: dict) -> str:
    return "the same rows" if one["indices"] == many["indices"] else "OTHER ROWS"


def work(options: argparse.Namespace, name: str) -> None:
    one, many = in_turns(options, name, options.rows, options.ranks, "one", "all")
    report(
        f"{options.method}, {options.rows:,} × {COLUMNS} from {name}: work speed-up on "
        f"{options.ranks} ranks", busiest(one), busiest(many),
        least=METHODS[options.method][1] * (options.ranks == 16), note=agreement(one, many),
    )  # fmt: skip
    for key in ("read_bytes", "sent_bytes", "scratch_bytes"):
        each = counts(many, key)
        ratio = verdict(each.max() / each.mean() if each.any() else 1, MOST_IMBALANCE)
        print(f"    {key}: mean {each.mean() / 1e6:.1f} MB, max ÷ mean {ratio}")
    print(f"    peak memory of any rank: {counts(many, 'peak_rss_bytes').max() / 2**20:.0f} MiB")
    first, *others = counts(many, "cpu_seconds")
    print(f"    CPU seconds of rank 0: {first:.3f}, of the median other: {np.median(others):.3f}")


def weak(options: argparse.Namespace, name: str) -> None:
    rows = options.rows_per_rank
    fewest, most = options.weak_ranks
    few, many = (launched(options, name, rows * ranks, ranks) for ranks in (fewest, most))
    report(
        f"{options.method}, {rows:,} × {COLUMNS} a rank from {name}: the busiest rank's CPU time "
        f"on {most} ranks ÷ on {fewest}", busiest(many), busiest(few), most=MOST_GROWTH,
    )  # fmt: skip
    before, after = (counts(outcome, "scratch_bytes") for outcome in (few, many))
    print(f"    scratch of the busiest: {verdict(after.max() / before.max(), MOST_GROWTH)} times")
    copies = after.sum() / (4 * COLUMNS * rows * most)
    print(f"    all scratch that was written ÷ the data as float32: {copies:.2f}")
    for ranks, outcome in zip(options.weak_ranks, (few, many), strict=True):
        first, *others = counts(outcome, "peak_rss_bytes") / 1e6
        print(f"    peak MB on {ranks} ranks: rank 0 {first:.0f}, any other {max(others):.0f}")


def clock(options: argparse.Namespace, name: str) -> None:
    one, two = in_turns(options, name, options.rows, 2, "one", "all")
    report(
        f"{options.method}, {options.rows:,} × {COLUMNS} from {name}: 1 rank ÷ 2, by the clock",
        Timing(one["seconds"], None), Timing(two["seconds"], None),
        least=1.7, note=agreement(one, two),
    )  # fmt: skip


def plan(options: argparse.Namespace, name: str) -> None:
    """What `mpisub plan` predicts for the busiest rank, over what is measured."""
    path = written(options.folder, options.rows, name)
    flags = [
        word
        for key, value in METHODS[options.method][0].items()
        for word in (flag(key), str(value))
    ]
    for ranks in options.planned_ranks:
        outcome = launched(options, name, options.rows, ranks)
        command = [
            sys.executable,
            "-m",
            "mpisub",
            "plan",
            path,
            *flags,
            f"--ranks={ranks}",
            "--json",
        ]
        planned = json.loads(subprocess.check_output(command))
        predicted = {
            "cpu_seconds": planned["cpu_seconds"] - planned["phases"]["start"],
            "sent_bytes": planned["sent_bytes"],
            "scratch_bytes": planned["written_bytes"],
        }
        print(f"{options.method} from {name} on {ranks} ranks: predicted ÷ measured")
        for key, value in predicted.items():
            measured = counts(outcome, key).max()
            missed = " (target within 1.5 MISSED)" * bool(not 1 / 1.5 <= value / measured <= 1.5)
            print(f"    {key}: {value / measured:.2f} = {value:.4g} ÷ {measured:.4g}{missed}")


def classes(options: argparse.Namespace, name: str) -> None:
    n, sides = options.rows, {}
    for method in ("classes", "local"):
        sides[method] = launched(
            argparse.Namespace(**vars(options) | {"method": method}), name, n, 1
        )
    report(
        f"{n // CLASS_ROWS:,} classes of {CLASS_ROWS} rows from {name}: CPU time ÷ that of the "
        "plain run", busiest(sides["classes"]), busiest(sides["local"]), most=2,
    )  # fmt: skip


def main() -> None:
    studies = {study.__name__: study for study in (work, weak, classes, clock, plan)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--studies", choices=studies, nargs="+", default=["work"])
    parser.add_argument("--method", choices=METHODS, default="tree")
    parser.add_argument("--inputs", choices=INPUTS, nargs="+", default=list(INPUTS))
    parser.add_argument("--rows", type=int, default=4_000_000, help="for work and clock")
    parser.add_argument("--ranks", type=int, default=16, help="for work")
    parser.add_argument("--rows-per-rank", type=int, default=250_000, help="for weak")
    parser.add_argument("--weak-ranks", type=int, nargs=2, default=[4, 32])
    parser.add_argument("--planned-ranks", type=int, nargs="+", default=[4, 16, 32])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keeps the data for the next run")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as temporary:
        options.folder = options.folder or Path(temporary)
        for study, name in product(options.studies, options.inputs):
            studies[study](options, name)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        tune()  # as the command line does
        on_each_rank(*sys.argv[2:])
    else:
        main()
