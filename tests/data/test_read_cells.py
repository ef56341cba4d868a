"""Cells that are more than they seem, and tables in the shapes that people keep them in."""

import base64
import csv
import hashlib
import json
import uuid
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from reading import NUMBERS, as_of_an_earlier_release, everything, load, opened, written
from scipy import sparse

import mpisub
from mpisub.data.formats.tables import delimited
from mpisub.errors import InputError, Notice

N = len(NUMBERS)
RANDOM = np.random.default_rng(0)
NAMED = dict(zip("abcd", NUMBERS.T.tolist(), strict=True))


@pytest.fixture(params=["csv", "large csv", "jsonl", "parquet"])
def table(request, tmp_path, monkeypatch):
    """Writes named columns in one format. A large CSV file goes through Arrow's parser."""
    if request.param == "large csv":
        monkeypatch.setattr(delimited, "SMALL_BYTES", 0)

    def write(columns, name="x"):
        path = tmp_path / f"{name}.{request.param.split()[-1]}"
        rows = pa.table(columns).to_pylist()
        if path.suffix == ".parquet":
            parquet.write_table(pa.table(columns), path)
        elif path.suffix == ".jsonl":
            path.write_text("\n".join(map(json.dumps, rows)))
        else:
            with path.open("w", newline="") as file:
                csv.writer(file).writerows([columns, *(row.values() for row in rows)])
        return path

    return write


def as_bits(rows):
    return ["".join(map(str, row)) for row in rows]


def as_base64(rows, dtype):
    return [base64.b64encode(row.astype(dtype).tobytes()).decode() for row in rows]


@pytest.mark.parametrize("width", [8, 64, 1024])
def test_a_string_of_bits_is_a_vector(table, width):
    bits = RANDOM.integers(0, 2, (N, width))
    with opened(table({"name": [f"doc{i}" for i in range(N)], "fp": as_bits(bits)})) as data:
        np.testing.assert_array_equal(everything(data), bits)
        assert "read each cell of fp as bits" in data.notices[-1]


def test_a_few_flags_or_bits_beside_lists_are_features_only_when_named(table):
    flags, long = RANDOM.integers(0, 2, (N, 12)), RANDOM.integers(0, 2, (N, 64))
    path = table(NAMED | {"flags": as_bits(flags)})
    np.testing.assert_array_equal(load(path), NUMBERS)
    np.testing.assert_array_equal(load(path, columns="flags"), flags)
    np.testing.assert_array_equal(
        load(table({"v": NUMBERS.tolist(), "fp": as_bits(long)})), NUMBERS
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("rows", [NUMBERS, RANDOM.normal(size=(N, 10)) / 20], ids=["round", "long"])
def test_base64_is_a_vector(table, dtype, rows):
    with opened(table({"tokens": range(N), "embedding": as_base64(rows, dtype)})) as data:
        np.testing.assert_array_equal(everything(data), rows.astype(dtype))
        assert f"as base64 of {dtype}" in data.notices[-1]


def test_hashes_and_ids_are_no_base64(table):
    digests = [hashlib.sha256(bytes([i])).digest() for i in range(N)]
    words = {
        "hex": [each.hex() for each in digests],
        "digest": [base64.b64encode(each).decode() for each in digests],
        "uuid": [uuid.UUID(bytes=each[:16]).hex for each in digests],
        "name": [f"document{i:024}" for i in range(N)],
    }
    np.testing.assert_array_equal(load(table(NAMED | words)), NUMBERS)


@pytest.mark.parametrize(
    "cells", [as_bits(RANDOM.integers(0, 2, (N, 40))), as_base64(NUMBERS, "float32")]
)
def test_an_encoded_cell_may_be_missing_but_not_damaged(table, cells):
    columns = {"name": ["x"] * N, "v": [*cells[:-1], ""]}
    assert len(load(table(columns), missing="drop")) == N - 1
    with pytest.raises(InputError, match=rf"(line {N + 1}|line {N}|row {N - 1}): .* is not in b"):
        load(table(columns | {"v": [*cells[:-1], cells[0][:-1] + "?"]}))


ZIPS = [f"{i * 397 % 2000 * 13:05}" for i in range(N)]


def test_codes_with_leading_zeros_are_left_out_unless_they_are_named(table):
    path = table(NAMED | {"area": ZIPS})
    with opened(path) as data:
        np.testing.assert_array_equal(everything(data), NUMBERS)
        assert "left out area (" in data.notices[0]
    assert load(path, columns="area")[:, 0].tolist() == [*map(int, ZIPS)]


def test_numbers_that_all_have_a_fixed_width_are_features(tmp_path):
    path = written(tmp_path, "a,b,c\n001,020,300\n014,005,255\n200,100,101\n")
    assert load(path).tolist() == [[1, 20, 300], [14, 5, 255], [200, 100, 101]]


@pytest.mark.parametrize("cells", [ZIPS, as_bits(RANDOM.integers(0, 2, (N, 32)))])
def test_a_run_that_took_codes_or_bits_for_numbers_resumes_so(tmp_path, cells):
    rows = np.column_stack([NUMBERS, [*map(float, cells)]])
    first = mpisub.select(rows, 3, normalize="columns", checkpoint=tmp_path / "saved")
    as_of_an_earlier_release(tmp_path / "saved")
    pd.DataFrame(NAMED | {"area": cells}).to_csv(tmp_path / "x.csv", index=False)
    with pytest.warns(Notice, match="to match the earlier run, area is read as it was then"):
        again = mpisub.select(
            tmp_path / "x.csv", 3, normalize="columns", checkpoint=tmp_path / "saved"
        )
    assert again.indices.tolist() == first.indices.tolist()


def test_integers_that_lose_digits_get_a_notice(table):
    exact, long = (
        [2**53 - 1 - i * i % 7 for i in range(N)],
        [-(2**60) - i * i % 7 for i in range(N)],
    )
    with opened(table(NAMED | {"exact": exact, "hash": long, "mass": [1e30] * N})) as data:
        (notice,) = data.notices
    assert "column hash holds integers of 2^53 or more" in notice


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_an_array_of_such_integers_gets_it_too(dtype, recwarn):
    rows = np.arange(40, dtype=dtype).reshape(20, 2)
    assert not any("2^53" in each for each in mpisub.select(rows, 2, "k-center").notices)
    rows[17, 1] = 2**62 + 1
    assert "column 1 holds integers of 2^53" in mpisub.select(rows, 2, "k-center").notices[0]


def classes_of(source, labels="label", **options):
    with opened(source, {"class": labels}, **options) as data:
        codes = data.read(0, data.shape.n).extras["class"].astype(int)
        return [data.classes[code] for code in codes]


def test_labels_are_told_apart_as_text(table):
    labels = ["1.1", "1.10", "01.1", "2", "2.0", "02", "10"]
    found = classes_of(table({"x": np.arange(7) / 2, "label": labels}))
    assert found == ["1.1", "1.10", "01.1", "2.0", "2.0", "02", "10"]


@pytest.mark.parametrize(
    ("labels", "kept"), [(["NA", None, "EU", ""], ["NA", "EU"]), (["1", "", "2", "NA"], ["1", "2"])]
)
def test_an_empty_label_is_missing(table, labels, kept):
    path = table({"x": np.arange(4) / 2, "label": labels})
    assert classes_of(path, missing="drop") == kept
    for policy in ("error", "mean"):
        with pytest.raises(InputError, match=r"2 missing labels, the first at .*row 1"):
            classes_of(path, missing=policy)


def test_an_empty_label_in_an_array_is_missing():
    labels = np.array(["a", None, "b", "", np.nan], object)
    assert classes_of(NUMBERS[:5], labels, missing="drop") == ["a", "b"]
    with pytest.raises(InputError, match="--stratify has 3 missing"):
        classes_of(NUMBERS[:5], labels)


def test_shards_may_have_their_columns_in_any_order(table, tmp_path):
    columns = NAMED | {"name": [f"r{i}" for i in range(N)]}
    for at, order in enumerate([list(columns), ["name", *"cadb"], [*"bcd", "name", "a"]]):
        table({name: columns[name][13 * at :][:13] for name in order}, f"part{at}")
    with opened(tmp_path, id_column="name") as data:
        np.testing.assert_array_equal(everything(data), NUMBERS)
        assert data.ids(np.arange(N)) == columns["name"]


def test_lists_under_headers_in_another_order_are_refused(tmp_path):
    written(tmp_path, '["a", "b"]\n[1, 2]\n[3, 4]\n', "0.jsonl")
    written(tmp_path, '["b", "a"]\n[2, 1]\n[4, 3]\n', "1.jsonl")
    with pytest.raises(InputError, match=r"1\.jsonl has b, a"):
        load(tmp_path)


def test_a_list_of_paths_is_read_in_its_own_order(table, tmp_path, recwarn):
    first, second = (
        table({name: cells[rows] for name, cells in NAMED.items()}, name)
        for name, rows in (("z", slice(20)), ("a", slice(20, None)))
    )
    np.testing.assert_array_equal(load([first, str(second)]), NUMBERS)
    result = mpisub.select((first, second), 3)
    assert result.indices.tolist() == mpisub.select(NUMBERS, 3).indices.tolist()
    assert result.settings["data"] == [str(first), str(second)]
    with pytest.raises(InputError, match="twice"):
        load([first, tmp_path])
    with pytest.raises(InputError, match="would overwrite DATA"):
        mpisub.select([first, second], 3, save_rows=second)


def test_the_fields_of_structs_are_columns_where_no_others_have_numbers(tmp_path, recwarn):
    points = [{"a": a, "rest": {"b": b, "c": c}, "d": d} for a, b, c, d in NUMBERS.tolist()]
    whole, path = pa.table({"p": [*points, None]}), tmp_path / "x.parquet"
    parquet.write_table(whole, path)
    with opened(path, missing="drop") as data:
        np.testing.assert_array_equal(everything(data), NUMBERS)
        assert data.column_name(1) == "p.rest.b" and not data.notices
    result = mpisub.select(path, 3, missing="drop", save_rows=tmp_path / "kept.parquet")
    assert parquet.read_table(tmp_path / "kept.parquet") == whole.take(result.indices)
    assert load(pa.table({"p": points, "x": NUMBERS[:, 0]})).shape == (N, 1)


def test_a_table_of_only_binary_values_has_rows_but_no_numbers():
    with pytest.raises(InputError, match=r"no number columns to use; left out image \(binary"):
        load(pa.table({"image": [b"a", b"b"]}))


@pytest.mark.parametrize(
    ("more", "key"),
    [({"response": {}}, "custom_id"), ({"modelOutput": 1}, "recordId"), ({"response": 1}, "key")],
)
def test_the_ids_of_a_batch_service_are_the_user_s_own(tmp_path, more, key):
    rows = [{"id": f"req{i}", key: f"doc{i}", "v": [i, 0.5], **more} for i in range(3)]
    with opened(written(tmp_path, "\n".join(map(json.dumps, rows)), "x.jsonl")) as data:
        assert data.ids(np.arange(3)) == ["doc0", "doc1", "doc2"]


def test_an_earlier_result_with_the_service_s_ids_still_finds_its_rows(tmp_path, recwarn):
    rows = [
        {"id": f"req{i}", "custom_id": f"doc{i}", "v": v} for i, v in enumerate(NUMBERS.tolist())
    ]
    path = written(tmp_path, "\n".join(map(json.dumps, rows)), "x.jsonl")
    result = mpisub.select(path, 3)
    earlier = replace(result, ids=[f"req{i}" for i in result.indices], picks_checksum=None)
    path.write_text("\n".join(map(json.dumps, reversed(rows))))
    assert mpisub.score(path, earlier).ids == earlier.ids
    assert mpisub.select(path, 1, initial=earlier).initial_ids == result.ids


@pytest.mark.parametrize("blank", ["\n", "\r\n", " \n", ",\n"])
@pytest.mark.parametrize("place", range(4))
def test_many_blank_lines_keep_the_line_numbers_and_take_little_memory(tmp_path, blank, place):
    parts = ["a,b\n", "1.5,2\n" * 40, "3,4\n"]
    parts.insert(place, blank * 300_000)
    with opened(written(tmp_path, "".join(parts))) as data:
        assert data.shape.n == 41 and data.overhead < 100 * 2**20
    with pytest.raises(InputError, match="line 300043: 'x' in column b"):
        load(written(tmp_path, "".join(parts) + "5,x\n"))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_an_anndata_in_memory_is_read_as_its_file_is(tmp_path, form, recwarn):
    anndata = pytest.importorskip("anndata")
    kinds = pd.Categorical([["T", "B", None][i % 3] for i in range(N)])
    obs = pd.DataFrame(
        {"kind": kinds, "w": np.arange(N, dtype="f4") / 7}, [f"c{i}" for i in range(N)]
    )
    cells = anndata.AnnData(form(NUMBERS), obs, pd.DataFrame(index=list("abcd")))
    cells.write_h5ad(tmp_path / "x.h5ad")
    keywords = {"k": 4, "stratify": "kind", "sample_weight": "w", "missing": "drop", "exclude": "b"}
    expected = mpisub.select(tmp_path / "x.h5ad", **keywords)
    result = mpisub.select(cells, **keywords, save_rows=tmp_path / "kept.h5ad")
    assert (result.ids, result.value, result.n, result.d) == (expected.ids, expected.value, 25, 3)
    kept = anndata.read_h5ad(tmp_path / "kept.h5ad")
    assert kept.obs["w"].to_dict() == obs["w"].iloc[result.indices].to_dict()
    assert len(mpisub.SubsetSelector(3).fit(cells).predict(cells)) == N
    with pytest.raises(InputError, match="give that path"):
        load(anndata.read_h5ad(tmp_path / "x.h5ad", backed="r"))
