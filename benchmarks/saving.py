"""How the work of --save-rows is shared: each rank's CPU time to save a random tenth of the rows.

The input is generated Parquet shards with an id, 32 numbers, chat messages and 200 bytes a row.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from harness import Timing, clustered, report

COLUMNS, SHARDS = 32, 32


def write_shards(folder: Path, n: int) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    random, features = np.random.default_rng(0), clustered(n, COLUMNS)
    folder.mkdir()
    for index, rows in enumerate(np.array_split(np.arange(n), SHARDS)):
        columns = {
            "id": [f"row{row}" for row in rows],
            "x": pa.FixedSizeListArray.from_arrays(features[rows].ravel(), COLUMNS),
            "messages": [[{"role": "user", "content": f"question {row}"}] for row in rows],
            "image": [random.bytes(200) for _ in rows],
        }
        parquet.write_table(pa.table(columns), folder / f"{index}.parquet")


def on_each_rank(shards: str, *outputs: str) -> None:
    from mpisub.cluster.resources import peak_memory
    from mpisub.cluster.team import team_of
    from mpisub.cluster.world import ranks_of
    from mpisub.data import open_dataset
    from mpisub.data.saving import RowSaver

    def save(path: str, share: int) -> None:
        n = opened[0].shape.n
        RowSaver(opened[0], path, team=team).save(np.random.default_rng(0).permutation(n)[::share])

    opened, seconds = [], {}
    with ranks_of() as comm, team_of(comm) as team:
        team.lead(lambda: opened.append(open_dataset(shards, team=team)))
        for path in outputs:
            team.lead(lambda path=path: save(path, 1000))  # loads the libraries
            before = comm.clock.cpu_seconds
            team.lead(lambda path=path: save(path, 10))
            seconds[path] = comm.allgather(comm.clock.cpu_seconds - before)
        peak = comm.allreduce(peak_memory(), max)
        if comm.root:
            with closing(opened[0]):
                print(json.dumps([seconds, peak]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--ranks", type=int, default=8)
    parser.add_argument("--formats", nargs="+", default=["parquet", "jsonl", "csv"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_shards(shards := Path(folder, "shards"), options.rows)
        outputs = [f"{folder}/kept.{extension}" for extension in options.formats]
        command = [sys.executable, __file__, "--rank", str(shards), *outputs]
        (one, alone), (many, shared) = (
            json.loads(subprocess.check_output(["mpirun", "-n", str(ranks), *command]))
            for ranks in (1, options.ranks)
        )
    for extension, path in zip(options.formats, outputs, strict=True):
        report(
            f"saving as .{extension}: work speed-up on {options.ranks} ranks",
            Timing(one[path], None), Timing([max(many[path])], None),
            note=f"the median rank takes {np.median(many[path]):.2f} s",
        )  # fmt: skip
    print(f"peak MB, reading included: {alone / 1e6:.0f} alone, {shared / 1e6:.0f} on any of many")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        on_each_rank(*sys.argv[2:])
    else:
        main()
