"""All ranks read, and what they make of any input is what one rank makes of it."""

import gzip
import json
import pickle
import zlib
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pytest
from launch import mpirun, mpisub
from pyarrow import feather, parquet
from scipy import sparse

from mpisub.data.formats.arrays.writing import joined_crc

pytestmark = pytest.mark.mpi

PROGRAM = Path(__file__).parents[1] / "programs" / "shared_reading.py"
RANKS, N = 4, 600
X = np.random.default_rng(0).normal(size=(N, 3)).round(5)
HOLED = np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)
CUTS = [(0, 7), (7, 400), (400, 401), (401, N)]


def lines(first=lambda i: f"r{i}", values=X, mark=","):
    cells = ([first(i), *map(str, row)] for i, row in enumerate(values.tolist()))
    return [mark.join(["name", "a", "b", "c"]), *map(mark.join, cells)]


def changed(text, **at):
    return [at.get(f"line{number}", line) for number, line in enumerate(text, 1)]


def records(more=lambda i: {}):
    return [json.dumps({"id": f"r{i}", "v": X[i].tolist(), **more(i)}) for i in range(N)]


def arrow(values=X):
    columns = {"id": [f"r{i}" for i in range(N)], "kind": [i * i % 7 for i in range(N)]}
    return pa.table(columns | dict(zip("abc", values.T, strict=True)))


WHOLE = (X * 100).astype(int)
TEXTS = {
    "plain.csv": lines(),
    "multiline.csv": lines(lambda i: '"' + f'x,1,2,3\nsay ""{i}""\n' * (i % 5) + '"'),
    "long-cell.csv": lines(lambda i: '"' + "x,1,2,3\n" * (2500 if i == 300 else 1) + '"'),
    "stray-quotes.csv": lines(lambda i: f'{i}" disk' if i % 7 == 3 else '"a\nb"'),
    "comments.csv": [each for line in lines() for each in (line, '# a "remark', "", ",,,")],
    "late-point.csv": changed(lines(values=WHOLE), line450="x,1.5,2,3"),
    "late-comma.csv": changed(lines(values=WHOLE, mark=";"), line450="x;1,5;2,25;3.5"),
    "late-text.csv": lines(lambda i: f"word{i}" * (i == 501)),
    "totals.csv": [*lines(), "Total," + ",".join(map(str, X.sum(axis=0)))],
    "holes.csv": lines(lambda i: "abc"[i * i % 3], HOLED),
    "late-hole.csv": changed(lines(lambda i: '"a\nb"'), line500='"a\nb",1,,3'),
    "two-faults.csv": changed(lines(lambda i: '"a\nb"'), line350="x,1,oops,3", line590="x,1"),
    "open-quote.csv": changed(lines(), line420='"x,1,2,3'),
    "late-keys.jsonl": records(lambda i: {"z": i, "y": "t"} if i > 500 else {}),
    "broken.jsonl": changed(records(), line333="{1", line555="]"),
    "header.jsonl": ['["a", "b", "c"]', *map(json.dumps, X.tolist())],
    "unlabelled.csv": lines(lambda i: "ab"[i % 2] * (i not in (400, 599))),
    "late-hash.csv": changed(lines(values=WHOLE), line580=f"x,1,{2**60 + 1},3"),
    "late-zero.svm": [f"{i % 3} {int(i != 555)}:{i} {2 + i % 9}:1 # a remark" for i in range(N)],
    "broken.svm": changed([f"1 1:{i} 20:0.5" for i in range(N)], line411="1 1:x", line590="1 :"),
    "hole.svm": changed([f"1 1:{i} 20:0.5" for i in range(N)], line7="# no row", line411="1 1:nan"),
}
CASES = {name: {"path": name} for name in TEXTS} | {
    "windows.csv": {"path": "windows.csv"},
    "dropped": {"path": "holes.csv", "missing": "drop", "extras": {"class": "name", "cost": "a"}},
    "means": {"path": "holes.csv", "missing": "mean", "id_column": "name"},
    "csv shards": {"path": "csv", "id_column": "name"},
    "packed shards": {"path": "gz"},
    "parquet shards": {"path": "parquet", "id_column": "id", "extras": {"group": "kind"}},
    "one row group": {"path": "one.parquet", "exclude": "kind"},
    "partitions": {"path": "hive", "extras": {"class": "part"}},
    "uneven lists": {"path": "lists.parquet"},
    "arrow file": {"path": "file.arrow", "missing": "drop"},
    "arrow streams": {"path": "streams"},
    "hdf5": {"path": "chunked.h5"},
    "sparse anndata": {"path": "cells.h5ad", "extras": {"class": "kind"}},
    "npy dropped": {"path": "holes.npy", "missing": "drop", "extras": {"class": np.arange(N) % 3}},
    "npy costs": {"path": "x.npy", "extras": {"cost": abs(X[:, 0]), "group": 1}},
    "plain npy": {"path": "x.npy"},
    "packed npy": {"path": "npy"},
    "column order": {"path": "turned", "id_column": "name"},
    "no labels": {"path": "unlabelled.csv", "extras": {"class": "name"}},
    "labels dropped": {"path": "unlabelled.csv", "extras": {"class": "name"}, "missing": "drop"},
    "packed npz": {"path": "npz"},
    "sparse npz": {"path": "csr"},
    "packed fvecs": {"path": "fvecs"},
    "packed jsonl": {"path": "jsonl"},
    "safetensors": {"path": "x.safetensors", "missing": "mean"},
    "dense anndata": {"path": "cells.h5ad:obsm/X_pca"},
}
ERRORS = {
    "holes.csv": "the first is NaN or empty at line ",
    "late-hole.csv": "at line 998 (row 498), column b",
    "two-faults.csv": "two-faults.csv, line 698: 'oops' in column b",
    "open-quote.csv": "open-quote.csv, line 420: a quote is never closed",
    "late-comma.csv": "late-comma.csv, line 450: ",
    "broken.jsonl": "broken.jsonl, line 333: expected one JSON object",
    "no labels": "2 missing labels, the first at line 402 (row 400)",
    "broken.svm": "broken.svm, line 411: a value is not a number",
    "hole.svm": "at line 411 (row 409)",
    "uneven lists": "lists.parquet, row 444: column v has a list of 2 numbers",
}


def write_files(folder):
    for name, text in TEXTS.items():
        (folder / name).write_text("\n".join(text) + "\n")
    windows = "\r\n".join(lines(lambda i: "café" if i == 555 else "tea"))
    (folder / "windows.csv").write_bytes(b"\xef\xbb\xbf" + windows.encode("cp1252"))
    for name in (
        "csv",
        "gz",
        "parquet",
        "streams",
        "npy",
        "npz",
        "csr",
        "fvecs",
        "jsonl",
        "turned",
    ):
        (folder / name).mkdir()
    for at, (start, stop) in enumerate(CUTS):
        text = "\n".join([lines()[0], *lines()[1 + start : 1 + stop]])
        (folder / f"csv/{at}.csv").write_text(text)
        rows = (line.split(",") for line in text.split("\n"))
        turned = (",".join(cells[at:] + cells[:at]) for cells in rows)
        (folder / f"turned/{at}.csv").write_text("\n".join(turned))
        parquet.write_table(arrow()[start:stop], folder / f"parquet/{at}.parquet", 50)
        (folder / f"hive/part={at % 2}").mkdir(parents=True, exist_ok=True)
        parquet.write_table(arrow()[start:stop], folder / f"hive/part={at % 2}/{at}.parquet")
        with pa.ipc.new_stream(folder / f"streams/{at}.arrow", arrow().schema) as stream:
            stream.write_table(arrow()[start:stop], 30)
    for at, start in enumerate(range(0, N, 75)):
        text = "\n".join([lines()[0], *lines()[1 + start :][:75]])
        (folder / f"gz/{at}.csv.gz").write_bytes(gzip.compress(text.encode()))
        with gzip.open(folder / f"npy/{at}.npy.gz", "wb") as file:
            np.save(file, X[start : start + 75])
        rows = X[start : start + 75].astype(np.float32)
        np.savez_compressed(folder / f"npz/{at}.npz", x=rows, y=rows[:, 0])
        sparse.save_npz(folder / f"csr/{at}.npz", sparse.csr_array(rows * (rows > 0)))
        vectors = b"".join(b"\3\0\0\0" + row.tobytes() for row in rows)
        (folder / f"fvecs/{at}.fvecs.gz").write_bytes(gzip.compress(vectors))
        text = "\n".join(records()[start : start + 75])
        (folder / f"jsonl/{at}.jsonl.gz").write_bytes(gzip.compress(text.encode()))
    tensors = json.dumps({"x": {"dtype": "F64", "shape": X.shape, "data_offsets": [0, X.nbytes]}})
    header = len(tensors).to_bytes(8, "little") + tensors.encode()
    (folder / "x.safetensors").write_bytes(header + HOLED.tobytes())
    parquet.write_table(arrow(), folder / "one.parquet")
    lists = [row[: 2 if i in (444, 580) else 3] for i, row in enumerate(X.tolist())]
    parquet.write_table(pa.table({"v": lists}), folder / "lists.parquet", 100)
    feather.write_feather(arrow(HOLED), folder / "file.arrow", chunksize=70)
    np.save(folder / "x.npy", X)
    np.save(folder / "holes.npy", HOLED)
    with h5py.File(folder / "chunked.h5", "w") as file:
        file.create_dataset("x", data=X, chunks=(64, 2), compression="gzip")
    with h5py.File(folder / "cells.h5ad", "w") as file:
        rows = sparse.csr_array(X * (X > 0.5))
        for name in ("data", "indices", "indptr"):
            file.create_dataset(f"X/{name}", data=getattr(rows, name), chunks=(50,))
        file["X"].attrs.update({"encoding-type": "csr_matrix", "shape": X.shape})
        file["obs/_index"], file["var/_index"] = arrow()["id"].to_pylist(), list("abc")
        file.create_dataset("obsm/X_pca", data=X, chunks=(40, 3))
        file["obs/kind"] = arrow()["kind"].to_numpy()
        file["obs"].attrs["_index"] = file["var"].attrs["_index"] = "_index"


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    write_files(folder)
    (folder / "cases.pickle").write_bytes(pickle.dumps(CASES))
    return json.loads(mpirun(RANKS, PROGRAM, cwd=folder).stdout)


@pytest.mark.parametrize("case", CASES)
def test_all_ranks_read_what_one_rank_reads(outcomes, case):
    outcome = outcomes[case]
    assert not outcome["differs"]
    if case in ERRORS:
        assert ERRORS[case] in outcome["error"]
    else:
        assert outcome["holders"] >= {"long-cell.csv": 2, "npy costs": 0, "plain npy": 0}.get(
            case, RANKS
        )


def test_what_each_rank_found_is_told(outcomes):
    said = {case: " ".join(outcome.get("said", ())) for case, outcome in outcomes.items()}
    assert "skipped 601 comment lines" in said["comments.csv"]
    assert "skipped 599 rows of nothing but separators" in said["comments.csv"]
    assert "read as cp1252" in said["windows.csv"]
    assert "totals the others" in said["totals.csv"]
    assert "column b holds integers of 2^53" in said["late-hash.csv"]
    assert "left out z, y" in said["late-keys.jsonl"]


def test_the_checksums_of_two_parts_give_that_of_the_whole():
    data = np.random.default_rng(0).bytes(70_000)
    for cut in (0, 1, 255, 4096, 69_999, 70_000):
        first, second = data[:cut], data[cut:]
        assert joined_crc(zlib.crc32(first), zlib.crc32(second), len(second)) == zlib.crc32(data)


def test_convert_on_several_ranks_writes_the_file_of_one_and_speaks_once(tmp_path):
    rows = np.random.default_rng(0).normal(size=(40_000, 3))
    np.savetxt(tmp_path / "x.csv", rows, delimiter=",")
    done = mpisub("convert", "x.csv", "x.npy", ranks=3, cwd=tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), rows)
    assert done.stderr.count("Wrote x.npy") == 1
