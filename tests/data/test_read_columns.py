"""Columns, ids, extras, missing values and saved rows, which work alike for every format."""

import csv

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from reading import NUMBERS, everything, load, opened, written

from mpisub.data.saving import RowSaver
from mpisub.errors import InputError

FRAME = pd.DataFrame(
    {
        "key": [2**60 + 1, 2**60 + 2, 2**60 + 3, 2**60 + 4],
        "x": [1.0, np.nan, 3, 8],
        "note": ["=1+1", "a,b", "é", ""],
        "y": [0.5, 1.5, 2.5, 3.5],
        "comm": ["b", "a", "c", "b"],
        "price": [4, 3, 2, 1],
    }
)
ARRAY = np.array([[7, 1, 10, 0.5], [8, np.nan, 2, 0], [9, 0, 10, 2.5], [6, 5, -1, 1]])


@pytest.fixture(params=["frame", "csv", "parquet"])
def named(request, tmp_path):
    if request.param == "frame":
        return FRAME
    path = tmp_path / f"table.{request.param}"
    getattr(FRAME, f"to_{request.param}")(path, index=False)
    return path


@pytest.fixture(params=["array", "npy", "sparse"])
def numbered(request, tmp_path):
    np.save(tmp_path / "x.npy", ARRAY)
    return {"array": ARRAY, "npy": tmp_path / "x.npy", "sparse": sp.csr_array(ARRAY)}[request.param]


def test_ids_and_extras_are_no_features(named):
    extras = {"group": "comm", "cost": "5"}
    with opened(named, extras, id_column="key", missing="drop") as data:
        assert everything(data).tolist() == [[1, 0.5], [3, 2.5], [8, 3.5]]
        rows = data.take(np.array([2, 1]))
        assert {role: values.tolist() for role, values in rows.extras.items()} == {
            "cost": [1, 2],
            "group": [0, 1],
            "row": [3, 2],
        }
        assert list(data.groups) == ["b", "c"]
        assert data.ids([2, 1]) == [2**60 + 4, 2**60 + 3]
        assert [data.column_name(j) for j in range(2)] == ["x", "y"]
        assert data.positions_of(np.array([3, 0])).tolist() == [2, 0]
        for row, cause in ((1, "was dropped"), (4, "no row 4"), (-1, "no row -1")):
            with pytest.raises(InputError, match=cause):
                data.positions_of(np.array([row]))


def test_ids_and_extras_go_by_number_in_arrays(numbered):
    with opened(numbered, {"group": 2, "score": "3"}, id_column=0, missing="mean") as data:
        assert everything(data).tolist() == [[1], [2], [0], [5]]
        extras = data.read(0, 4).extras
        assert (extras["group"].tolist(), list(data.groups)) == ([2, 1, 2, 0], ["-1", "2", "10"])
        assert extras["score"].tolist() == [0.5, 0, 2.5, 1]
        assert data.ids([3, 0]) == [6, 7]
        assert data.column_name(0) == "1"


def test_gaps_count_only_in_columns_that_are_used(numbered):
    assert load(numbered, columns="3,0", missing="drop").tolist() == ARRAY[:, [3, 0]].tolist()
    with pytest.raises(InputError, match="row 1, column 1"):
        opened(numbered, {"cost": 1})
    with pytest.raises(InputError, match="groups have no mean"):
        opened(numbered, {"group": 1}, missing="mean")


def test_groups_of_numbers_in_text_sort_as_numbers(tmp_path):
    with opened(written(tmp_path, "x,g\n1,10\n2,9\n3,9.0\n"), {"group": "g"}) as data:
        assert data.read(0, 3).extras["group"].tolist() == [1, 0, 0]


def test_only_a_score_needs_no_features(tmp_path):
    path = written(tmp_path, "name,s\na,1\nb,2\n")
    with opened(path, {"score": "s"}) as data:
        assert everything(data).shape == (2, 0)
        assert data.read(0, 2).extras["score"].tolist() == [1, 2]
    with pytest.raises(InputError, match="no number columns"):
        opened(path, {"cost": "s"})


def test_svmlight_has_its_label_as_a_column(tmp_path):
    path = written(tmp_path, "+1 1:2 3:4\n-1 2:5\n")
    with opened(path, {"group": "label", "score": "label"}) as data:
        assert everything(data).tolist() == [[2, 0, 4], [0, 5, 0]]
        assert data.read(0, 2).extras["score"].tolist() == [1, -1]
        assert list(data.groups) == ["-1", "+1"]


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [("price,y", ["price", "y"]), ("5,3-3, y", ["price", "y"]), ("5-", ["price"]), (3, ["y"])],
)
def test_columns_by_name_number_and_range(named, wanted, expected):
    np.testing.assert_array_equal(load(named, columns=wanted), FRAME[expected])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "prise"}, "no column 'prise'.*Did you mean 'price'"),
        ({"columns": "3-6"}, "numbered 0 to 5"),
        ({"columns": "5-3"}, "backwards"),
        ({"columns": "y,note"}, "column note"),
        ({"columns": [-1]}, "--columns must be"),
        ({"id_column": "nope"}, "--id-column"),
        ({"undirected": True}, "for graphs"),
        ({"encoding": "hex"}, "--encoding must be"),
        ({}, "1 missing or infinite value in 1 row.*row 1.*column x.*--missing drop"),
    ],
)
def test_a_bad_choice_is_explained(named, options, cause):
    with pytest.raises(InputError, match=cause):
        load(named, **options)


def test_nothing_left_to_use_is_refused():
    hollow = np.array([[1, np.nan], [2, np.inf]])
    for policy, cause in (("drop", "every row"), ("mean", "column 1 .* no value")):
        with pytest.raises(InputError, match=cause):
            load(hollow, missing=policy)


def test_nulls_and_masks_are_missing_values():
    frames = [
        pd.DataFrame({"x": pd.array([1, None, 3], "Int8")}),
        pd.DataFrame({"x": [[1], None, [3]]}),
        np.ma.masked_equal([1, 0, 3], 0),
        [[1], [None], [3]],
    ]
    for frame in frames:
        assert load(frame, missing="mean").tolist() == [[1], [2], [3]]


def test_a_frames_index_is_no_feature(tmp_path):
    frame = FRAME.iloc[[0, 1, 3]].set_index("key")[["y"]]
    frame.to_parquet(tmp_path / "x.parquet")
    for source in (frame, tmp_path / "x.parquet"):
        assert load(source).shape == (3, 1)
        with opened(source, id_column="key") as data:
            assert data.ids([0]) == [2**60 + 1]


def test_saved_rows_keep_text_as_text(named, tmp_path):
    with opened(named, id_column="key", missing="drop") as data:
        for name in ("out.csv", "out.npy", "out.parquet"):
            RowSaver(data, str(tmp_path / name)).save(np.array([1, 0]))
        with pytest.raises(InputError, match=r"must end in one of \.arrow, \.csv"):
            RowSaver(data, "out.xlsx")
    with open(tmp_path / "out.csv", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            list(FRAME.columns),
            [str(2**60 + 3), "3", "é", "2.5", "c", "2"],
            [str(2**60 + 1), "1", "'=1+1", "0.5", "b", "4"],
        ]
    assert np.load(tmp_path / "out.npy").tolist() == [[3, 2.5, 2], [1, 0.5, 4]]
    assert pq.read_table(tmp_path / "out.parquet")["note"].to_pylist() == ["é", "=1+1"]


@pytest.mark.parametrize("extension", ["npy", "npz", "csv", "tsv", "parquet", "svm"])
def test_saved_rows_read_back(tmp_path, extension):
    path = str(tmp_path / f"out.{extension}")
    with opened(sp.csr_array(NUMBERS / 3)) as data:
        RowSaver(data, path).save(np.arange(36, -1, -1))
    np.testing.assert_array_equal(load(path), NUMBERS[::-1] / 3)
