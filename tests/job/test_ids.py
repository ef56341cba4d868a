"""Rows that were chosen before are found by their ids, and a result from other data is noticed."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from launch import mpisub as command
from launch import rows_in

import mpisub
from mpisub.errors import InputError, Notice

POINTS = np.random.default_rng(0).normal(size=(90, 3)) + 9
ALL = pd.DataFrame(POINTS, columns=[*"xyz"]).assign(name=[f"n{row}" for row in range(90)])
OLD, ADDED = ALL[30:], 30  # the rows that came later stand before the others
NAMED = {"id_column": "name"}


@pytest.fixture(autouse=True)
def strict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Notice)
        yield


def picks(data, initial, **options):
    return mpisub.select(data, 4, initial=initial, **options).indices.tolist()


def test_every_way_to_name_rows_finds_them_after_they_have_moved():
    first = mpisub.select(OLD, 6, **NAMED, out="first.json")
    expected = picks(POINTS, first.indices + ADDED)
    Path("ids.txt").write_text("# kept\n" + "\n".join(first.ids) + "\n\n")
    first.to_frame().to_csv("frame.csv", index=False)
    OLD.iloc[first.indices].to_csv("rows.csv", index=False)
    Path("half.txt").write_text("\r\n".join(["name", *first.ids[:4]]), "utf-16")
    halves = [Path("half.txt"), mpisub.score(OLD, first.indices[2:], **NAMED)]
    files = ["first.json", "ids.txt", "frame.csv", "rows.csv"]
    for initial in (first, first.ids, set(first.ids), first.to_frame(), halves, *files):
        assert picks(ALL, initial, **NAMED) == expected


def test_a_score_follows_the_picks_and_the_rows_before_them():
    first = mpisub.select(OLD, 3, **NAMED)
    second = mpisub.select(OLD, 4, initial=first, **NAMED)
    before, rows = first.indices + ADDED, second.indices + ADDED
    scored = mpisub.score(ALL, second)
    assert (scored.indices.tolist(), scored.ids) == (rows.tolist(), second.ids)
    assert scored.value == pytest.approx(mpisub.score(POINTS, rows, initial=before).value)
    both = mpisub.score(POINTS, [*rows, *before]).value
    assert mpisub.score(ALL, [second, first]).value == pytest.approx(both)


def test_an_id_that_is_absent_or_repeated():
    first = mpisub.select(OLD, 3, **NAMED)
    with pytest.raises(InputError, match=f"1 id that no row .* has: {first.ids[1]}"):
        picks(ALL[ALL["name"] != first.ids[1]], first, **NAMED)
    copy = OLD.iloc[first.indices[:1]]
    with pytest.raises(InputError, match=f"several rows .*: {first.ids[0]}"):
        picks(pd.concat([copy, OLD]), first, **NAMED)
    with pytest.warns(Notice, match="the row numbers decide"):
        picks(pd.concat([OLD, copy]), first, **NAMED)
    with pytest.raises(InputError, match="lists the id 'n1' twice"):
        picks(ALL, ["n1", "n1"], **NAMED)
    with pytest.raises(InputError, match=r"'n1' is not a row number.*--id-column"):
        picks(POINTS, ["n1"])


@pytest.mark.parametrize("listed", [list, np.array])
def test_whole_numbers_are_row_numbers_unless_only_ids_fit(listed):
    expected = picks(POINTS, [3, 5])
    assert picks(ALL, listed([3, 5]), **NAMED) == expected
    with pytest.raises(InputError, match="lists row 3 twice"):
        picks(ALL, listed([3, 5, 3]), **NAMED)
    large, small = (ALL.assign(name=np.arange(90) + first) for first in (2**60, 1))
    assert picks(large, listed([2**60 + 3, 2**60 + 5]), **NAMED) == expected
    with pytest.warns(Notice, match="taken as row numbers"):
        assert picks(small, listed([3, 5]), **NAMED) == expected
    Path("ids.txt").write_text("id\n4\n6\n")
    for initial in ("ids.txt", {"id": [4, 6]}, {"row": [3, 5]}):
        assert picks(small, initial, **NAMED) == expected
    Path("codes.txt").write_text("004\n006\n")
    assert (
        picks(ALL.assign(name=small["name"].map("{:03}".format)), "codes.txt", **NAMED) == expected
    )


def test_a_result_whose_ids_are_another_column_goes_by_number():
    table = ALL.assign(name=np.arange(90), other=np.arange(90)[::-1])
    first = mpisub.select(table, 3, columns="x,y,z", **NAMED)
    assert picks(table, first, columns="x,y,z", id_column="other") == picks(POINTS, first.indices)


def test_without_ids_a_result_from_other_data_is_noticed():
    first = mpisub.select(POINTS[:60], 5, out="first.json")
    np.savetxt("longer.csv", POINTS, delimiter=",")
    for same_rows in ("longer.csv", POINTS.astype(np.float32)):
        assert not set(picks(same_rows, first)) & set(first.indices)
    with pytest.warns(Notice, match="made from other rows"):
        picks(POINTS[::-1], first)
    with pytest.warns(Notice, match="made from other rows"):
        mpisub.score(POINTS[30:], first)
    old = json.loads(Path("first.json").read_text())
    del old["picks_checksum"]
    Path("old.json").write_text(json.dumps(old))
    with pytest.warns(Notice, match="made from other rows"):
        picks(POINTS, "old.json")


def test_weights_follow_the_ids():
    halves = [mpisub.select(half, 8, assign=True, **NAMED) for half in (ALL[:30], OLD)]
    ids, weights = (np.concatenate([half[key] for half in halves]) for key in ("ids", "weights"))
    kept = ALL.set_index("name").loc[ids].reset_index()
    expected = mpisub.select(kept, 3, sample_weight=weights, **NAMED)
    found = mpisub.select(kept[::-1], 3, sample_weight=halves, **NAMED)
    assert found.ids == expected.ids and found.value == pytest.approx(expected.value)
    with pytest.warns(Notice, match=f"lacks 1 pick .*: {ids[0]}"):
        mpisub.select(kept[1:], 3, sample_weight=halves, **NAMED)
    with pytest.raises(InputError, match="is not among the result's picks"):
        mpisub.select(ALL, 3, sample_weight=halves, **NAMED)
    features = kept[[*"xyz"]].to_numpy()
    assert mpisub.select(features, 3, sample_weight=halves).value == pytest.approx(expected.value)
    with pytest.warns(Notice, match="get its weights in order"):
        mpisub.select(features[::-1], 3, sample_weight=halves)


@pytest.mark.mpi
def test_all_ranks_search_for_the_ids_of_several_files():
    points = np.random.default_rng(0).normal(size=(60_000, 3))
    table = pd.DataFrame(points).assign(name=[f"{row:040}" for row in range(len(points))])
    Path("shards").mkdir()
    table[20_000:].to_csv("shards/b.csv", index=False, header=[*"xyz", "name"])
    options = ["-k", 3, "--id-column", "name", "--objective", "k-center"]
    Path("first.tsv").write_text(first := command("select", "shards", *options).stdout)
    table[:20_000].to_csv("shards/a.csv", index=False, header=[*"xyz", "name"])
    Path("more.txt").write_text(table["name"][59_999])
    given = ["--initial", "first.tsv", "--initial", "more.txt"]
    found = rows_in(command("select", "shards", *options, *given, ranks=3).stdout)
    initial = [20_000 + row for row in rows_in(first)] + [59_999]
    assert found == picks(points, initial, objective="k-center")[:3]
