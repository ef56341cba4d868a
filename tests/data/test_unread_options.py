"""Each reading option changes what is read, is refused, or gets a notice, for every input."""

import json
import struct
from contextlib import closing
from dataclasses import fields

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from launch import mpisub as command
from reading import NUMBERS, dense, opened, written
from test_read_formats import WRITERS

import mpisub
from mpisub.data import ReadOptions, open_dataset
from mpisub.data.formats import FORMATS
from mpisub.data.formats.arrays import converted
from mpisub.data.unread import unread_read_options
from mpisub.errors import InputError, Notice

X = abs(NUMBERS) + 0.25
X[3] = 999.5
FRAME = pd.DataFrame(X, columns=[*"abcd"])
STRINGS = FRAME.astype(str)
POINTS = "".join(f"{x} {y} {z}\n" for x, y, z, _ in X)
PROBES = {  # some value of each changes any input here that reads the option
    "format": ["npy", "fvecs"],
    "columns": [[0], [1]],
    "exclude": [[0], [1]],
    "id_column": [0, 1],
    "undirected": [True],
    "delimiter": ["|", "."],
    "decimal": ["comma"],
    "header": ["yes", "no"],
    "encoding": ["utf-16"],
    "na": [["999.5"]],
}


def binary(dtype, head):
    def write(path, x):
        rows = x.astype(dtype)
        if head:
            path.write_bytes(struct.pack("<2i", *x.shape) + rows.tobytes())
        else:
            path.write_bytes(b"".join(struct.pack("<i", 4) + row.tobytes() for row in rows))

    return write


def text(content):
    return lambda path, x: path.write_text(content)


def write_converted(path, x):
    with opened(x) as data:
        converted.write(data, str(path))


PLY = "ply\nformat ascii 1.0\nelement vertex 37\n{}end_header\n"
PCD = "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nPOINTS 37\nDATA ascii\n"
FILES = WRITERS | {
    "text.txt.gz": lambda path, x: np.savetxt(path, x, "%g"),
    "x.bvecs": binary("u1", False),
    "x.ivecs": binary("<i4", False),
    "x.fbin": binary("<f4", True),
    "x.f16bin": binary("<f2", True),
    "x.u8bin": binary("u1", True),
    "x.i8bin": binary("i1", True),
    "x.ply": text(PLY.format("".join(f"property float {axis}\n" for axis in "xyz")) + POINTS),
    "x.pcd": text(PCD + POINTS),
    "x.off": text("OFF\n37 0 0\n" + POINTS),
    "x.obj": text("".join(f"v {line}\n" for line in POINTS.splitlines())),
    "x.sets": text("a b\nb c\n999.5 d\n"),
    "plain.edges": text("1 2\n2 3\n3 4\n"),
    "weighted.edges": text("1 2 0.5\n2 3 999.5\n3 4 1.5\n"),
    "x.mpisub": write_converted,
    "strings.parquet": lambda path, x: STRINGS.to_parquet(path),
    "strings.jsonl": lambda path, x: STRINGS.to_json(path, orient="records", lines=True),
    "book.xlsx": lambda path, x: FRAME.assign(e="1.5").to_excel(path, index=False),
}
OBJECTS = {
    "array": (X, {}),
    "nested lists": (X.tolist(), {}),
    "sparse": (sp.csr_array(X), {}),
    "pandas": (FRAME, {}),
    "pandas strings": (STRINGS, {}),
    "vectors as text": (pd.DataFrame({"v": [*map(str, X.tolist())]}), {}),
    "polars": (pl.from_pandas(FRAME), {}),
    "arrow": (pa.table(FRAME), {}),
    "anndata": (anndata.AnnData(X), {}),
    "sets": ([{1, 2}, {2, 3}], {"format": "sets"}),
    "graph": (sp.csr_array(X[:4]), {"format": "edges"}),
}
# It reads the option, but only another content would show that.
UNSHOWN = {("vectors as text", "na")}


def outcome(source, **options):
    """What was read, or None if it is refused, and the notices."""
    try:
        with closing(open_dataset(source, ReadOptions(**options), check=True)) as data:
            every = np.arange(data.shape.n)
            read = dense(data.take(every)).tolist(), data.ids(every)
            return read, unread_read_options([data])
    except InputError:
        return None, []


def test_the_cases_cover_every_option_and_format(tmp_path):
    assert {each.name for each in fields(ReadOptions)} == {*PROBES, "missing"}
    found = {"bfloat16"}  # has the reader of npy
    for name, write in FILES.items():
        write(tmp_path / name, X % 100)
        with opened(tmp_path / name) as data:
            found.add(data.origin.format)
    assert found == set(FORMATS)


@pytest.mark.parametrize("name", [*FILES, *OBJECTS])
def test_an_option_changes_the_reading_or_is_refused_or_else_noticed(tmp_path, name):
    source, needed = OBJECTS.get(name, (tmp_path / name, {}))
    if name in FILES:
        FILES[name](source, X % 100 if name.endswith(("8bin", "bvecs")) else X)
    plain, notices = outcome(source, **needed)
    assert plain and not notices
    for option, values in PROBES.items():
        if option in needed:
            continue
        tried = [outcome(source, **needed, **{option: value}) for value in values]
        is_read = any(read != plain for read, _ in tried) or (name, option) in UNSHOWN
        notices = [notice for _, found in tried for notice in found]
        if name.endswith((".ply", ".pcd", ".off")) and option == "encoding":
            notices = outcome(source, encoding="cp1250")[1]  # their headers are ASCII
            is_read = False
        assert is_read != bool(notices), (option, notices)
        assert all(each.startswith(f"--{option} has no effect here: ") for each in notices)


def test_missing_is_noticed_only_for_sets():
    assert not outcome(X, missing="drop")[1]
    assert "--missing has no effect" in outcome([{1}], format="sets", missing="drop")[1][0]


def test_a_number_in_na_is_noticed_for_the_columns_that_it_cannot_match(tmp_path):
    mixed = FRAME.assign(c=STRINGS.c, d=STRINGS.d)
    (notice,) = outcome(mixed, na="999.5", missing="drop")[1]
    assert notice.startswith("--na has no effect on the numbers in a, b of the table")
    assert not outcome(mixed, na="unknown")[1]
    path = written(tmp_path, "\n".join(json.dumps({"a": a}) for a in (1.5, "x", 2)), "x.jsonl")
    assert outcome(path, na="x", missing="drop") == (([[1.5], [2]], None), [])


def test_a_number_in_na_is_noticed_where_text_spells_it_in_another_way(tmp_path):
    path = written(tmp_path, "a,b\n1.5,-999\n-999.0,3\n2.5,4\n")
    with opened(path, na="-999", missing="drop") as data:
        assert data.shape.n == 2 and "--na -999 has no effect on the cells" in data.notices[0]
    with opened(path, na="-999,-999.0", missing="drop") as data:
        assert data.shape.n == 1 and not data.notices


def test_na_is_read_for_class_labels():
    labelled = FRAME.assign(label=["u", "v", "none"] * 12 + ["u"])
    with opened(labelled, {"class": "label"}, na="none", missing="drop") as data:
        assert data.shape.n == 25 and not unread_read_options([data])


def test_the_commands_say_so_under_quiet(tmp_path):
    FRAME.to_parquet(path := tmp_path / "x.parquet")
    for words in (("convert", path, tmp_path / "x.mpisub"), ("select", path, "-k", "2")):
        assert "note: --na has no effect here" in command(*words, "--na=-999", "--quiet").stderr


def test_an_option_that_other_data_reads_or_a_result_brings_is_not_noticed(tmp_path):
    FRAME.to_csv(path := tmp_path / "x.csv", sep="|", index=False)
    result = mpisub.select(path, 2, delimiter="|", na="-999")
    others = mpisub.score(X, result), mpisub.select(X, 2, represent=path, delimiter="|")
    assert not any("no effect" in notice for each in (result, *others) for notice in each.notices)
    assert "--header has no effect here" in mpisub.score(X, result, header=True).notices[0]


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_the_estimator_says_so_once(recwarn, method):
    getattr(mpisub.SubsetSelector(2), method)(X).predict(X)
    getattr(mpisub.SubsetSelector(2, na=-999), method)(X).predict(X)
    said = [str(each.message) for each in recwarn if each.category is Notice]
    assert [each.split(":")[0] for each in said if "effect" in each] == ["--na has no effect here"]
