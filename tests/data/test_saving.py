"""Saved rows keep their values and types, or a notice says what changes."""

import base64
import csv
import json
import os
import tracemalloc

import anndata
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from reading import NUMBERS, load, opened, written

from mpisub.data.formats.arrays import converted
from mpisub.data.reader import Team
from mpisub.data.saving import RowSaver, spool
from mpisub.errors import InputError

CHAT = pa.table(
    {
        "id": [2**60 + 1, 2**60 + 3, 2**60 + 5],
        "label": pa.array([1, None, 3], pa.int8()),
        "messages": [[{"role": "user", "content": "é"}], [], None],
        "image": [b"\xff\0", None, b"abc"],
        "seen": pa.array([1, 2, None], pa.timestamp("ns")),
        "x": [[0.5, 1.0], [1.5, 2.0], [2.5, 3.0]],
    }
)


def saved(source, out, positions=(2, 0, 1), **options):
    """Save rows. Returns the notices from before the run, and those from the writing."""
    with opened(source, **options) as data:
        saver = RowSaver(data, str(out))
        return " ".join(saver.notices()), " ".join(saver.save(np.array(positions)))


def in_parquet(folder, table, name="in.parquet"):
    (folder / name).parent.mkdir(exist_ok=True, parents=True)
    pq.write_table(table, folder / name)
    return folder / name


def json_lines(folder, records):
    return written(folder, "".join(json.dumps(each) + "\n" for each in records), "in.jsonl")


def test_text_formats_get_nested_and_binary_values_as_text(tmp_path):
    source = in_parquet(tmp_path, CHAT)
    before, _ = saved(source, tmp_path / "out.csv", columns="id,x")
    assert "no type for messages, image," in before
    with open(tmp_path / "out.csv", encoding="utf-8") as file:
        third, first, _ = csv.DictReader(file)
    assert (third["id"], third["messages"], third["x[1]"]) == (str(2**60 + 5), "", "3")
    assert json.loads(first["messages"]) == [{"role": "user", "content": "é"}]
    assert base64.b64decode(first["image"]) == b"\xff\0"

    before, _ = saved(source, tmp_path / "out.jsonl")
    assert "no type for image, seen" in before
    first = json.loads((tmp_path / "out.jsonl").read_text("utf-8").splitlines()[1])
    exact = CHAT.drop_columns("seen").to_pylist()[0]
    assert first == exact | {"image": "/wA=", "seen": "1970-01-01 00:00:00.000000001"}


def test_a_type_that_parquet_lacks_is_named(tmp_path):
    span = pa.array([(1, 2, 3)] * 3, pa.month_day_nano_interval())
    table = pa.table({"x": [1.0, 2, 3], "t": pa.array([1, 2, 3], pa.timestamp("s")), "span": span})
    before, _ = saved(table, tmp_path / "out.parquet")
    assert "t becomes timestamp[ms]" in before and "span becomes large_string" in before
    back = pq.read_table(tmp_path / "out.parquet")
    assert back["t"].to_pylist() == table["t"].take([2, 0, 1]).to_pylist()
    assert json.loads(back["span"][0].as_py()) == [1, 2, 3]
    assert saved(table, tmp_path / "out.arrow") == ("", "")


def test_frames_keep_their_types(tmp_path):
    grade = pd.Categorical(["hi", "lo", None], ["lo", "mid", "hi"], ordered=True)
    frame = pd.DataFrame({"x": [1.0, 2, 3], "grade": grade, "tokens": [["a"], [], ["b", "c"]]})
    saved(frame, tmp_path / "out.parquet")
    expected = frame.iloc[[2, 0, 1]].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected)
    frame = polars.from_arrow(CHAT).with_columns(kind=polars.lit("a", polars.Categorical))
    frame.write_ipc(tmp_path / "in.arrow")
    for source in (frame, tmp_path / "in.arrow"):
        saved(source, tmp_path / "out.arrow")
        assert polars.read_ipc(tmp_path / "out.arrow").equals(frame[[2, 0, 1]])
        saved(source, tmp_path / "out.parquet")
        assert polars.read_parquet(tmp_path / "out.parquet").equals(frame[[2, 0, 1]])
        saved(source, tmp_path / "out.jsonl")
        assert polars.read_ndjson(tmp_path / "out.jsonl")["kind"].to_list() == ["a"] * 3


def test_shards_of_unlike_types_and_their_partitions(tmp_path):
    def shard(first, **columns):
        names = pa.array([f"{first + at}" for at in range(100)]).dictionary_encode()
        names = names.cast(pa.dictionary(pa.int8(), pa.string()))
        columns = {name: pa.repeat(value, 100) for name, value in columns.items()}
        return pa.table({"x": np.arange(100.0), "name": names, **columns})

    in_parquet(tmp_path, shard(0, a=None, b=np.int8(1), c=5), "in/year=2023/0.parquet")
    in_parquet(tmp_path, shard(100, a="t", b=300, c="five"), "in/year=2024/0.parquet")
    before, after = saved(tmp_path / "in", tmp_path / "out.arrow", range(199, -1, -1), columns="x")
    assert "b is int8 in one shard and int64" in before and "column c" in before
    assert "column a" not in before and "name together need int32" in after
    rows = pa.ipc.open_file(str(tmp_path / "out.arrow")).read_all().to_pylist()
    assert rows[0] == {"x": 99, "name": "199", "a": "t", "b": 300, "c": "five", "year": 2024}
    assert rows[-1] == {"x": 0, "name": "0", "a": None, "b": 1, "c": "5", "year": 2023}


def test_json_values_get_the_type_that_holds_them_all(tmp_path):
    records = [{"x": row / 2, "hash": 2**63 + row, "mixed": row, "late": 1} for row in range(1200)]
    records[0] |= {"mixed": "a", "meta": {"tags": [], "n": 1}, "half": "\ud83d"}
    records[1100] |= {"late": [1], "meta": {"tags": ["b"], "n": 0.5}}
    source = json_lines(tmp_path, records)
    before, after = saved(source, tmp_path / "out.parquet", [1100, 0], columns="x")
    assert "values of mixed, half," in before and "late" in after
    last, first = pq.read_table(tmp_path / "out.parquet").to_pylist()
    assert (last["hash"], last["meta"], last["half"]) == (2**63 + 1100, records[1100]["meta"], None)
    assert [json.loads(first[key]) for key in ("mixed", "late", "half")] == ["a", 1, "\ud83d"]


def test_lists_below_a_header_become_objects(tmp_path):
    source = json_lines(tmp_path, [["a", "b"], [1, "p"], [2, "q"], [3, None]])
    saved(source, tmp_path / "out.jsonl", [2, 0])
    assert (tmp_path / "out.jsonl").read_text() == '{"a": 3, "b": null}\n{"a": 1, "b": "p"}\n'


def test_dropped_rows_are_skipped_and_means_are_filled_in(tmp_path):
    source = in_parquet(tmp_path, CHAT)
    saved(source, tmp_path / "out.parquet", [1, 0], columns="label,x", missing="drop")
    assert pq.read_table(tmp_path / "out.parquet").equals(CHAT.take([2, 0]))
    saved(source, tmp_path / "out.parquet", columns="label,x", missing="mean")
    back = pq.read_table(tmp_path / "out.parquet")
    assert back["label"].to_pylist() == [3, 1, 2]
    assert back.drop_columns("label").equals(CHAT.drop_columns("label").take([2, 0, 1]))


def test_an_input_that_changed_is_refused(tmp_path):
    with opened(source := in_parquet(tmp_path, CHAT)) as data:
        in_parquet(tmp_path, CHAT.take([2, 1, 0]))
        os.utime(source, (1, 1))
        with pytest.raises(InputError, match="changed during the run"):
            RowSaver(data, str(tmp_path / "out.parquet")).save(np.array([0]))


@pytest.mark.parametrize("extension", ["arrow", "jsonl", "h5ad"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_arrays_read_back(tmp_path, extension, form):
    saved(form(NUMBERS), tmp_path / f"out.{extension}", range(36, -1, -1))
    np.testing.assert_array_equal(load(tmp_path / f"out.{extension}"), NUMBERS[::-1])


def test_large_rows_are_sorted_in_fixed_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "SORT_BYTES", 2**19)
    random = np.random.default_rng(0)
    images = [random.bytes(2**20 if row == 7 else 2**14) for row in range(2000)]
    table, order = pa.table({"x": np.arange(2000), "image": images}), random.permutation(2000)
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=100)
    with opened(tmp_path / "in.parquet") as data:
        tracemalloc.start()  # sees all that is read back from scratch space
        RowSaver(data, str(tmp_path / "out.arrow")).save(order)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < table.nbytes / 2
    assert pa.ipc.open_file(str(tmp_path / "out.arrow")).read_all().equals(table.take(order))


def test_a_table_becomes_cells(tmp_path):
    before, _ = saved(in_parquet(tmp_path, CHAT), tmp_path / "out.h5ad", id_column="id")
    assert "no type for messages, image, seen" in before
    cells = anndata.read_h5ad(tmp_path / "out.h5ad")
    assert cells.X.tolist() == [[2.5, 3], [0.5, 1], [1.5, 2]]
    assert (cells.obs_names[0], list(cells.var_names)) == (str(2**60 + 5), ["x[0]", "x[1]"])
    assert (cells.obs["label"].dtype, cells.obs["label"].tolist()) == ("Int8", [3, 1, pd.NA])
    assert cells.obs["image"].tolist() == ["YWJj", "/wA=", pd.NA]
    assert cells.obs["id"].tolist() == CHAT["id"].take([2, 0, 1]).to_pylist()


def some_cells():
    names = [f"cell{row}" for row in range(37)]
    kinds = pd.Categorical(["b", "t", None, "nk"][row % (2 + row // 15)] for row in range(37))
    obs = pd.DataFrame({"kind": kinds, "barcode": names, "ok": NUMBERS[:, 0] > 0}, names)
    obs["count"] = pd.array([None, *range(36)], "Int32")
    cells = anndata.AnnData(
        sp.csr_matrix(NUMBERS), obs, pd.DataFrame({"hv": [1, 0, 1, 0]}, [*"abcd"])
    )
    cells.layers["counts"] = sp.csc_matrix((4 * NUMBERS).astype(np.int32))
    cells.obsm["X_pca"], cells.obsm["more"] = NUMBERS[:, :2].astype(np.float32), obs[["ok"]]
    cells.obsp["graph"] = sp.random(37, 37, 0.3, "csr", random_state=0)
    cells.uns["note"], cells.varm["loadings"], cells.raw = {"a": 1}, np.eye(4), cells
    return cells


@pytest.mark.parametrize("shards", [1, 2])
def test_cells_keep_all_their_parts(tmp_path, shards):
    cells, order = some_cells(), [36, 0, 20, 2, 17]
    for index, rows in enumerate(np.array_split(np.arange(37), shards)):
        cells[rows].copy().write_h5ad(tmp_path / f"in{index}.h5ad", compression="gzip")
    before, _ = saved(f"{tmp_path}/in*.h5ad:obsm/X_pca", tmp_path / "out.h5ad", order)
    back, expected = anndata.read_h5ad(tmp_path / "out.h5ad"), cells[order]
    pd.testing.assert_frame_equal(back.obs, cells.obs.iloc[order], check_categorical=shards == 1)
    pd.testing.assert_frame_equal(back.var, cells.var)
    pd.testing.assert_frame_equal(back.obsm["more"], cells.obsm["more"].iloc[order])
    pairs = [(back.X, expected.X), (back.layers["counts"], expected.layers["counts"])]
    pairs += [(back.raw.X, expected.raw.X)]
    if shards == 1:
        pairs += [(back.obsp["graph"], expected.obsp["graph"])]
    for ours, theirs in pairs:
        np.testing.assert_array_equal(ours.toarray(), theirs.toarray(), strict=True)
    np.testing.assert_array_equal(back.obsm["X_pca"], cells.obsm["X_pca"][order], strict=True)
    assert (back.uns["note"], back.varm["loadings"].trace()) == ({"a": 1}, 4)
    assert ("left out obsp/graph" in before) == (shards == 2)
    assert "an .h5ad file gets all" in saved(tmp_path / "in0.h5ad", tmp_path / "out.csv")[0]


def test_nested_string_views_reach_parquet(tmp_path):
    frame = polars.from_arrow(pa.concat_tables([CHAT] * 1000))
    order = np.random.default_rng(0).permutation(len(frame))
    assert saved(frame, tmp_path / "out.parquet", order) == ("", "")
    assert polars.read_parquet(tmp_path / "out.parquet").equals(frame[order])
    assert pq.read_table(tmp_path / "out.parquet").schema == pa.table(frame).schema


def test_converted_data_says_what_it_lacks(tmp_path):
    with opened(in_parquet(tmp_path, CHAT)) as data:
        assert data.emptied == ["messages", "image"]
        converted.write(data, str(tmp_path / "in.mpisub"), Team())
    before, _ = saved(tmp_path / "in.mpisub", tmp_path / "out.parquet")
    assert "no values of messages, image" in before


@pytest.mark.parametrize("extension", ["parquet", "jsonl"])
def test_a_nested_key_that_is_always_null(tmp_path, extension):
    turns = [[{"text": f"{row}", "tool": None}] * row for row in range(4)]
    saved(polars.DataFrame({"x": [1, 2, 3, 4], "turns": turns}), out := tmp_path / f"o.{extension}")
    read = polars.read_parquet if extension == "parquet" else polars.read_ndjson
    assert read(out)["turns"].to_list() == [turns[2], turns[0], turns[1]]
