"""Write a result and a checkpoint of each input that is now read differently: FOLDER

The folder `0.2-readings` was written by commit 10e0069, with its checkout on PYTHONPATH. Never
write a folder again; give a later release its own.
"""

import base64
import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
from write_runs import write_data

N = 48
VERSIONS = ["1.1", "1.10", "01.1", "2"] * (N // 4)
GAPS = ["a", "", "b"] * (N // 3)
BY_ID = {"id_column": "name"}
RUNS = {  # the data, the options, and what the notice says
    "classes": ("versions.csv", {"stratify": "label"}, "labels of equal value"),
    "groups": ("versions.csv", {"group_column": "label", "per_group": 1}, "labels of equal value"),
    "class-array": ("rows.npy", {"stratify": VERSIONS}, "labels of equal value"),
    "gaps": ("gaps.csv", {"stratify": "label"}, "without a label are a class"),
    "gaps-drop": ("gaps.csv", {"stratify": "label", "missing": "drop"}, "without a label"),
    "gaps-array": ("rows.npy", {"stratify": GAPS, "missing": "drop"}, "without a label"),
    "vector-files": ("vectors", {}, "joined as one column"),
    "glob": ("spark/**/*.npy", {}, "shards include spark/_temporary/1.npy"),
    "copying": ("copying", {}, "shards include copying/1.npy._COPYING_"),
    "mesh": ("mesh.obj", {"objective": "k-center"}, "not as obj"),
    "bits": ("bits.csv", {}, "bits is read as it was then"),
    "codes": ("codes.csv", {}, "area is read as it was then"),
    "base64": ("base64.jsonl", {}, "embedding is read as it was then"),
    "batch": ("batch.jsonl", {}, "custom_id does not give the ids"),
    "initial": ("turned.csv", BY_ID | {"initial": "first.json"}, None),
    "weights": ("picks.csv", BY_ID | {"sample_weight": "first.json"}, None),
}


def options_of(name):
    return {"k": 4, "capacity": 16} | RUNS[name][1]


def write_lines(name, *columns, header=(), mark=","):
    rows = [header] * bool(header) + [*zip(*columns, strict=True)]
    Path(name).write_text("".join(mark.join(map(str, row)) + "\n" for row in rows))


def write_inputs():
    write_data()
    rows = np.load("few.npy")[:N].astype(float)
    x, y, z, _ = rows.T
    whole = abs(x * 1024).astype(np.int64)
    np.save("rows.npy", rows)
    write_lines("versions.csv", x, y, VERSIONS, header=["x", "y", "label"])
    write_lines("gaps.csv", x, y, GAPS, header=["x", "y", "label"])
    write_lines("bits.csv", [f"{each * 8191:032b}" for each in whole], header=["bits"])
    write_lines("codes.csv", x, y, [f"{each:06}" for each in whole // 8], header=["x", "y", "area"])
    faces = [[*np.append(axis[:40], whole[at::6] % 40 + 1)] for at, axis in enumerate((x, y, z))]
    write_lines("mesh.obj", "v" * 40 + "f" * 8, *faces, mark=" ")
    names = np.array([f"doc{row}" for row in range(N)])
    for name, order in (("named", np.arange(N)), ("turned", np.arange(N)[::-1])):
        write_lines(f"{name}.csv", names[order], x[order], y[order], header=["name", "x", "y"])
    for folder in ("vectors", "spark/_temporary", "copying"):
        os.makedirs(folder)
    for row in range(12):
        np.save(f"vectors/{row}.npy", rows[row])
    shards = ["spark/0.npy", "spark/_temporary/1.npy", "copying/0.npy", "copying/1.npy._COPYING_"]
    for name, part in zip(shards, np.split(rows, 2) * 2, strict=True):
        with open(name, "wb") as file:
            np.save(file, part)
    coded = [base64.b64encode(row.astype("<f4").tobytes()).decode() for row in abs(rows)]
    # Both readings of these records give four features.
    records = [dict(zip("abcd", rows[-at], strict=True), embedding=coded[at]) for at in range(N)]
    write_lines("base64.jsonl", [*map(json.dumps, records)])
    records = [{"id": f"r{at}", "custom_id": names[at], "v": [*rows[at]]} for at in range(N)]
    write_lines("batch.jsonl", [*map(json.dumps, records)])


def write_picks():
    """The rows of `first.json`, in another order than its weights."""
    lines = Path("named.csv").read_text().splitlines(keepends=True)
    picks = json.loads(Path("first.json").read_text())["indices"]
    Path("picks.csv").write_text(lines[0] + "".join(lines[1 + row] for row in picks[::-1]))


def save(result, file):
    result.save(file)
    saved = json.loads(Path(file).read_text())
    saved["ranks"][0]["host"] = "node1"
    Path(file).write_text(json.dumps(saved) + "\n")


def main():
    import shutil
    import tempfile

    import mpisub

    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir()
    with tempfile.TemporaryDirectory() as inputs:
        os.chdir(inputs)
        write_inputs()
        save(mpisub.select("named.csv", k=20, assign=True, **BY_ID), "first.json")
        shutil.copy("first.json", folder)
        write_picks()
        for name, (data, _, _) in RUNS.items():
            save(mpisub.select(data, checkpoint="saved", **options_of(name)), "saved/result.json")
            shutil.move("saved", folder / name)


if __name__ == "__main__":
    main()
