"""``mpisub convert``, and the format that it writes."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from click.testing import CliRunner
from reading import everything, load, opened, written

from mpisub.cli.convert import convert
from mpisub.data.saving import RowSaver
from mpisub.errors import InputError

TABLE = "name,x,y,comm\nash,1,2,b\nelm,,4,a\nfir,5,6.5,a\n"
SOURCES = {
    "table": (TABLE, {"missing": "drop", "id_column": "name", "columns": "y,x"}),
    "filled": (TABLE, {"missing": "mean"}),
    "svmlight": ("+1 1:2 3:4\n-1 2:5\n", {}),
    "sets": ("a b\nb é\n", {"format": "sets"}),
    "graph": ("b a 2\nc b 0.5\n", {"format": "edges", "undirected": True}),
}


def run(source, out, **options):
    flags = [f"--{k.replace('_', '-')}" + f"={v}" * (v is not True) for k, v in options.items()]
    return CliRunner().invoke(convert, [str(source), str(out), *flags], catch_exceptions=False)


def facts(data, folder):
    everyone = np.arange(data.shape.n)
    RowSaver(data, str(folder / "saved.csv")).save(everyone)
    return (
        (data.shape, data.kind, data.weighted, everything(data).tolist()),
        (data.row_numbers(everyone).tolist(), data.ids(everyone)),
        [data.column_name(j) for j in range(data.shape.d)],
        (folder / "saved.csv").read_bytes(),
    )


@pytest.mark.parametrize("name", SOURCES)
def test_converted_data_is_the_same_data(tmp_path, name):
    content, options = SOURCES[name]
    source, out = written(tmp_path, content), tmp_path / "out.mpisub"
    assert run(source, out, **options).exit_code == 0
    with (
        opened(source, **options) as original,
        opened(out) as bare,
        opened(out, **options) as again,
    ):
        assert facts(bare, tmp_path) == facts(original, tmp_path) == facts(again, tmp_path)
        handle = pickle.loads(pickle.dumps(bare))
        assert handle.visible()
        np.testing.assert_array_equal(everything(handle), everything(original))


def test_a_text_column_can_still_be_the_group(tmp_path):
    run(written(tmp_path, TABLE), tmp_path / "out", missing="drop")
    with opened(tmp_path / "out", {"group": "comm", "cost": "x"}) as data:
        assert data.read(0, 2).extras["group"].tolist() == [1, 0]
        assert everything(data).tolist() == [[2], [6.5]]


def test_npy_is_written_only_where_the_output_stays_the_same(tmp_path):
    source, out = written(tmp_path, TABLE), tmp_path / "out.npy"
    for options, cause in (({"missing": "drop"}, "dropped"), ({}, "missing")):
        with pytest.raises(InputError, match=cause):
            run(source, out, **options)
    assert not out.exists()
    assert "features alone" in run(source, out, missing="mean").stderr
    assert np.load(out).tolist() == [[1, 2], [3, 4], [5, 6.5]]
    with pytest.raises(InputError, match="the input itself"):
        run(out, out)


# Version 1, as users have it on disk. These must stay readable: add cases, never change them.
COLUMNS_1 = {"names": [], "texts": [], "lists": [], "unused": [], "id": None, "features": None}
MANIFEST_1 = {"version": 1, "kind": "table", "weighted": False, "finite": True, "sparse": None}


def archive(path, manifest, columns, **arrays):
    with zipfile.ZipFile(path, "w") as file:
        manifest = MANIFEST_1 | manifest | {"columns": COLUMNS_1 | columns}
        file.writestr("mpisub.json", json.dumps(manifest))
        for name, values in arrays.items():
            member = io.BytesIO()
            np.save(member, np.frombuffer(values, "u1") if isinstance(values, bytes) else values)
            file.writestr(f"{name}.npy", member.getvalue())
    return path


def test_version_1_of_a_table_is_read(tmp_path):
    path = archive(
        tmp_path / "table.mpisub",
        {},
        {
            "count": 3,
            "names": [[0, "v"], [1, "name"], [2, "x"]],
            "texts": [1],
            "lists": [[0, 2]],
            "unused": [[1, "id"]],
            "id": 1,
            "features": [2, 0],
        },
        numbers=np.array([[1, 2, 3], [4, 5, 6]], "<f4"),
        row_numbers=[0, 7],
        text_starts=[0, 3, 5],
        text_bytes="ashé".encode(),
    )
    with opened(path) as data:
        assert everything(data).tolist() == [[3, 1, 2], [6, 4, 5]]
        assert [data.column_name(j) for j in range(3)] == ["x", "v[0]", "v[1]"]
        assert (data.ids([1, 0]), data.row_numbers([1]).tolist()) == (["é", "ash"], [7])


def test_version_1_of_a_graph_is_read(tmp_path):
    path = archive(
        tmp_path / "graph.mpisub",
        {"kind": "graph", "weighted": True, "sparse": {"width": 2, "longest_row": 1, "base": 0}},
        {"count": 2},
        sparse_starts=[0, 1, 1],
        sparse_columns=np.array([1], "<i4"),
        sparse_values=[0.5],
        label_starts=[0, 1, 2],
        label_bytes=b"ab",
    )
    with opened(path) as data:
        assert (everything(data).tolist(), data.ids([0, 1])) == ([[0, 0.5], [0, 0]], ["a", "b"])


def test_a_later_version_or_a_lost_member_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        load(archive(tmp_path / "later.mpisub", {"version": 2}, {}))
    with pytest.raises(InputError, match="damaged"):
        load(archive(tmp_path / "hollow.mpisub", {}, {"count": 1}))
