"""Whether any rank does more than its share, from .npy, Parquet shards and CSV.

The work speed-up is one rank's CPU time divided by that of the busiest of many. It leaves out the
network and all waiting, so it is a bound, and a few cores can measure it. The three inputs hold the
same generated numbers. Each launch first runs on a small sample, which loads libraries and kernels.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
from harness import Timing, clustered, report

COLUMNS, SHARDS, WARMING_ROWS = 32, 64, 300_000
INPUTS = {"npy": "rows.npy", "parquet": "shards", "csv": "rows.csv"}
METHODS = {  # their keywords, and the least speed-up on 16 ranks
    "tree": ({"k": 50, "algorithm": "tree"}, 10),
    "local": ({"k": "10%", "algorithm": "local"}, 12),
    "k-center": ({"k": 5000, "objective": "k-center"}, 8),
}


def written(folder: Path, n: int) -> Path:
    """The folder with the three inputs of n rows. Multiples of 1/1024 are exact as text."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    folder = folder / str(n)
    if not (folder / "whole").exists():
        (folder / "shards").mkdir(parents=True, exist_ok=True)
        rows = np.round(clustered(n, COLUMNS) * 1024) / np.float32(1024)
        np.save(folder / "rows.npy", rows)
        names = [f"x{column}" for column in range(COLUMNS)]
        wide = pa.schema([(name, pa.float64()) for name in names])
        with csv.CSVWriter(folder / "rows.csv", wide) as text:
            for index, shard in enumerate(np.array_split(rows, SHARDS)):
                table = pa.table(list(shard.T), names)
                parquet.write_table(table, folder / "shards" / f"{index}.parquet")
                text.write_table(table.cast(wide))
        (folder / "whole").touch()
    return folder


def on_each_rank(method: str, small: str, large: str, repeats: str) -> None:
    import mpisub

    keywords = METHODS[method][0] | {"threads": 1}
    mpisub.select(small, **keywords)
    results = [mpisub.select(large, **keywords) for _ in range(int(repeats))]
    if mpisub.is_root():
        runs = [[asdict(rank) for rank in result.ranks] for result in results]
        print(json.dumps({"indices": results[0].indices.tolist(), "runs": runs}))


def launched(ranks: int, *arguments: object) -> dict:
    command = ["mpirun", "-n", ranks, sys.executable, __file__, "--rank", *arguments]
    return json.loads(subprocess.check_output([*map(str, command)], text=True))


def busiest(outcome: dict) -> Timing:
    return Timing([max(rank["cpu_seconds"] for rank in run) for run in outcome["runs"]], None)


def balance(ranks: list[dict]) -> str:
    parts = []
    for key in ("read_bytes", "sent_bytes", "scratch_bytes"):
        counts = np.array([rank[key] for rank in ranks])
        ratio = counts.max() / counts.mean() if counts.any() else 1.0
        parts.append(f"{key} {ratio:.2f} (mean {counts.mean() / 1e6:.1f} MB)")
    first, *others = (rank["cpu_seconds"] for rank in ranks)
    seconds = f"CPU seconds of rank 0: {first:.3f}, of the median other: {np.median(others):.3f}"
    return f"max ÷ mean of {', '.join(parts)}\n    {seconds}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=METHODS, default="tree")
    parser.add_argument("--inputs", choices=INPUTS, nargs="+", default=list(INPUTS))
    parser.add_argument("--rows", type=int, default=4_000_000)
    parser.add_argument("--ranks", type=int, default=16)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keeps the data for the next run")
    options = parser.parse_args()
    least = METHODS[options.method][1] * (options.ranks == 16)
    with tempfile.TemporaryDirectory() as temporary:
        sizes = min(WARMING_ROWS, options.rows), options.rows
        folders = [written(options.folder or Path(temporary), n) for n in sizes]
        for name in options.inputs:
            arguments = options.method, *(each / INPUTS[name] for each in folders), options.repeats
            one, many = launched(1, *arguments), launched(options.ranks, *arguments)
            work = f"{options.method}, {options.rows:,} × {COLUMNS} from {name}"
            same = "the same rows" if one["indices"] == many["indices"] else "OTHER ROWS"
            report(
                f"{work}: work speed-up on {options.ranks} ranks", busiest(one), busiest(many),
                least=least, note=same,
            )  # fmt: skip
            print(f"    {balance(many['runs'][-1])}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        on_each_rank(*sys.argv[2:])
    else:
        main()
