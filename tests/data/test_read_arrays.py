"""Costs, scores and groups that are given as arrays, and the handling of very many picks."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from reading import NUMBERS, everything, load, opened, written

import mpisub
from mpisub.data.saving import RowSaver
from mpisub.data.store import table
from mpisub.errors import InputError

HOLED = np.array([[1, 2], [np.nan, 4], [5, 6], [7, 8], [9, np.nan]])
KINDS = [list, tuple, np.array, pd.Series, pl.Series, pa.array]


@pytest.fixture(params=["array", "sparse", "frame", "npy", "csv"])
def holed(request, tmp_path):
    np.save(tmp_path / "x.npy", HOLED)
    np.savetxt(tmp_path / "x.csv", HOLED, delimiter=",")
    held = {"array": HOLED, "sparse": sp.csr_array(HOLED), "frame": pd.DataFrame(HOLED)}
    return held.get(request.param, tmp_path / f"x.{request.param}")


@pytest.mark.parametrize("kind", KINDS)
def test_arrays_follow_their_rows_past_dropped_ones(holed, kind):
    extras = {
        "cost": kind([5, 4, 3, 2, 1]),
        "group": kind(["b", "lost", "a", "b", "lost"]),
        "class": kind([10, 0, 10, 9, 0]),
    }
    with opened(holed, extras, missing="drop") as data:
        assert everything(data).tolist() == [[1, 2], [5, 6], [7, 8]]
        found = {role: values.tolist() for role, values in data.read(0, 3).extras.items()}
        assert found == {
            "cost": [5, 3, 2],
            "group": [1, 0, 1],
            "class": [1, 1, 0],
            "row": [0, 2, 3],
        }
        assert (list(data.groups), list(data.classes)) == (["a", "b"], ["9", "10"])


@pytest.mark.parametrize(
    "scores", [[1, None, 5], pd.array([1, None, 5]), np.ma.masked_equal([1, 0, 5], 0)]
)
def test_a_missing_value_in_an_array_follows_the_policy(scores):
    rows = np.arange(3)
    with pytest.raises(InputError, match=r"--score-column has 1 missing.*row 1"):
        opened(rows, {"score": scores})
    for policy, expected in (("drop", [1, 5]), ("mean", [1, 3, 5])):
        with opened(rows, {"score": scores}, missing=policy) as data:
            assert data.read(0, data.shape.n).extras["score"].tolist() == expected


@pytest.mark.parametrize(
    ("extras", "cause"),
    [
        ({"cost": [1, 2, 3]}, "--cost-column has 3 values, but .* has 5 rows"),
        ({"class": list("abcdef")}, "--stratify has 6 values"),
        ({"class": "nope"}, "--stratify: .* no column"),
        ({"score": np.ones((5, 2))}, r"shape \(5, 2\)"),
        ({"score": [[1], [2, 3]]}, "holds lists"),
        ({"cost": list("abcde")}, "holds text"),
    ],
)
def test_a_wrong_array_is_explained(holed, extras, cause):
    with pytest.raises(InputError, match=cause):
        opened(holed, extras, missing="drop")


@pytest.mark.slow
def test_arrays_select_as_columns_do():
    random, n = np.random.default_rng(0), len(NUMBERS)
    extras = {"cost": random.random(n), "score": random.random(n), "group": ["a", "b"] * 18 + ["c"]}
    options = {"objective": "exemplar+score", "budget": 2, "per_group": {"a": 1, "*": 2}}
    frame = pd.DataFrame(NUMBERS).assign(**extras)
    options["represent"] = NUMBERS[:9]
    by_name = mpisub.select(frame, 4, **options, **{f"{role}_column": role for role in extras})
    given = mpisub.select(NUMBERS, 4, **options, **{f"{r}_column": extras[r] for r in extras})
    assert (given.indices.tolist(), given.value) == (by_name.indices.tolist(), by_name.value)
    with pytest.raises(InputError, match=r"--cost-column must be .* an array"):
        mpisub.select(NUMBERS, cost_column={1, 2}, budget=1)


@pytest.mark.slow
def test_sets_take_arrays_although_they_have_no_columns():
    sets = [{1, 2, 3}, {1, 2}, {3, 4}]
    options = {"format": "sets", "cost_column": [9, 1, 1], "budget": 2}
    assert sorted(mpisub.select(sets, objective="coverage", **options).indices) == [1, 2]


@pytest.fixture
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(table, "BLOCK_BYTES", 200)
    monkeypatch.setattr(table, "PIECE", 4)


@pytest.mark.parametrize("extension", ["npy", "npz", "csv", "parquet", "svm"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_rows_are_saved_across_blocks(tmp_path, tiny_blocks, extension, form):
    form = sp.csr_array if extension == "svm" else form
    path, order = str(tmp_path / f"out.{extension}"), np.random.default_rng(0).permutation(37)
    with opened(form(NUMBERS)) as data:
        RowSaver(data, path).save(order)
        RowSaver(data, str(tmp_path / f"none.{extension}")).save(order[:0])
    np.testing.assert_array_equal(load(path), NUMBERS[order])
    if (extension, form) == ("npz", sp.csr_array):
        np.testing.assert_array_equal(sp.load_npz(path).toarray(), NUMBERS[order])


def test_positions_and_ids_are_found_across_blocks(tmp_path, tiny_blocks):
    lines = [f"{100 + row},{'' if row % 3 == 1 else row}\n" for row in range(40)]
    with opened(written(tmp_path, "".join(lines)), id_column=0, missing="drop") as data:
        positions = np.random.default_rng(0).permutation(data.shape.n)
        numbers = data.row_numbers(positions)
        assert data.positions_of(numbers).tolist() == positions.tolist()
        assert data.ids(positions) == (100 + numbers).tolist()
        for dropped in range(1, 40, 3):
            with pytest.raises(InputError, match=f"row {dropped} .* was dropped"):
                data.positions_of(np.array([0, dropped]))


@pytest.mark.parametrize("extension", ["npy", "npz", "parquet"])
def test_saving_never_holds_all_the_picks(tmp_path, extension):
    rows = np.broadcast_to(np.arange(64.0), (125_000, 64))
    with opened(rows) as data:
        tracemalloc.start()
        RowSaver(data, str(tmp_path / f"out.{extension}")).save(np.arange(len(rows))[::-1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < rows.nbytes / 3
