"""Write a result and a checkpoint of each way to run, from generated data: write_runs.py FOLDER

The folder `0.2` was written by commit 10e0069, with its checkout on PYTHONPATH. Never write a
folder again; give a later release its own.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np

LOCAL = {"k": 60, "algorithm": "local"}
K_CENTER = {"k": 40, "objective": "k-center", "capacity": 16}
RUNS = {  # the data, and the options
    "local": ("few.npy", LOCAL | {"capacity": 100}),
    "local-one-machine": ("few.npy", LOCAL | {"refine": True, "normalize": "columns"}),
    "local-certified": ("few.npy", LOCAL | {"capacity": 150, "certify": True, "seed": 2}),
    "local-sample": ("many.npy", LOCAL | {"k": 24, "capacity": 64}),
    "local-weights": ("few.npy", LOCAL | {"capacity": 100, "sample_weight": 3}),
    "local-classes": ("few.npy", LOCAL | {"capacity": 64, "stratify": 3}),
    "k-center": ("few.npy", K_CENTER),
    "k-center-radius": ("few.npy", K_CENTER | {"k": None, "radius": 300, "initial": [5, 7]}),
    "k-center-classes": ("few.npy", K_CENTER | {"stratify": 3}),
    "small-samples": ("many.npy", {"k": 5}),
    "weights": ("few.npy", {"k": 6, "capacity": 40, "sample_weight": 3, "eval_sample": 100}),
    "classes": ("few.npy", {"k": 9, "capacity": 40, "stratify": 3, "refine": True}),
}


def write_data():
    """By integer arithmetic, which gives the same bits everywhere. The last column is 1, 2 or 3."""
    for name, n in (("few.npy", 300), ("many.npy", 32_000)):
        words = np.arange(1, 4 * n + 1, dtype=np.uint64).reshape(n, 4)
        for _ in range(3):
            words = (words ^ words >> 29) * np.uint64(0x9E3779B97F4A7C15)
        table = (words >> 44) / 1024 - 512
        table[:, 3] = 1 + (words[:, 3] >> 44) % 3
        np.save(name, table.astype(np.float32))


def main():
    import mpisub
    from mpisub.plan.memory import Plan
    from mpisub.runtime.checkpoint import Checkpoint

    warnings.simplefilter("ignore")
    Checkpoint.due = True  # a record for each wave, so that a journal can end within a round
    Plan.buffer_rows = lambda plan, _: 2 * plan.capacity
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    write_data()
    for name, (data, options) in RUNS.items():
        file = Path(name, "result.json")
        mpisub.select(data, checkpoint=name, **options).save(file)
        result = json.loads(file.read_text())
        result["ranks"][0]["host"] = "node1"
        file.write_text(json.dumps(result) + "\n")
    for data in Path().glob("*.npy"):
        data.unlink()


if __name__ == "__main__":
    main()
