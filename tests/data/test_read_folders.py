"""Folders and globs give the shards that were meant, or a notice."""

import numpy as np
import pytest
from reading import NUMBERS, everything, load, opened

from mpisub.data import open_dataset


def write(folder, names, arrays=None):
    for name, array in zip(names, arrays or np.array_split(NUMBERS, len(names)), strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with open(folder / name, "wb") as file:
            np.save(file, array)


def notices(source):
    with opened(source) as data:
        return " ".join(data.notices)


@pytest.mark.parametrize("pattern", ["", "/*", "/**", "/**/*.npy", "/**/part*"])
def test_what_spark_skips_is_skipped(tmp_path, pattern):
    top = tmp_path / "_job"
    write(top, ["part-0.npy", "part-1.npy"])
    write(top, ["_temporary/0/part-1.npy", ".part-0.npy.crc", "part-2.npy._COPYING_", ".a=b/c.npy"])
    (top / "_SUCCESS").touch()
    (top / "README.md").write_text("words")
    np.testing.assert_array_equal(load(f"{top}{pattern}"), NUMBERS)
    assert notices(f"{top}{pattern}") == ""


def test_a_marker_beside_partitions_and_names_that_are_spelled_out(tmp_path):
    write(tmp_path, ["a/k=1/0.npy", "a/k=2/0.npy"])
    (tmp_path / "a" / "_SUCCESS").touch()
    assert len(load(f"{tmp_path}/a/*")) == len(NUMBERS)
    write(tmp_path, ["b/_x.npy", "b/y.npy"])
    assert "skipped" in notices(tmp_path / "b") and "_x.npy" in notices(f"{tmp_path}/b/*.npy")
    np.testing.assert_array_equal(load(f"{tmp_path}/b/_*"), NUMBERS[:19])
    assert notices(f"{tmp_path}/b/_*") == "" and "would skip" in notices(f"{tmp_path}/b/*x.npy")


@pytest.mark.parametrize(
    ("names", "notice"),
    [
        ("t-00000-of-00003 t-00002-of-00003", "absent: 00001 of 00003"),
        ("t-1-of-3 t-3-of-3", "absent: 2 of 3"),
        ("t-1-of-3 t-2-of-3", "read 2 of the 3 shards"),
        ("t-0-of-999999999", "absent: 1, 2, 3, 4, 5, 6, 7, 8, ... of"),
        ("t-0-of-2-9f t-1-of-2-c3", ""),
        ("t-1-of-2 t-2-of-2", ""),
        ("part-08-c000 part-09-c000 part-11-c000", ""),
        ("part-00-c000 part-01-c000 part-03-c000", "skip 02"),
        ("1 50 900", ""),
        ("k=a/part-0 k=a/part-1 k=a/part-3 k=b/part-2", ""),
        ("img/img_0 text/text_0", "folders img, text"),
        ("img_0 img_1 text_0 text_1", "files img*, text*"),
        ("2023/01/a 2024/02/a", ""),
    ],
)
def test_names_give_away_what_is_absent_or_mixed(tmp_path, names, notice):
    write(tmp_path / "d", [f"{name}.npy" for name in names.split()])
    for source in (tmp_path / "d", f"{tmp_path}/d/**/*.npy"):
        assert notice in notices(source) and bool(notices(source)) == bool(notice)


@pytest.mark.parametrize("shape", [(4,), (1, 4)])
def test_one_vector_a_file_is_one_row(tmp_path, shape):
    names = [f"a/img{row}.npy" for row in range(len(NUMBERS))]
    vectors = [row.reshape(shape) for row in NUMBERS]
    write(tmp_path, names, [vectors[0].astype(np.float16), *vectors[1:]])
    with opened(tmp_path) as data:
        np.testing.assert_array_equal(everything(data), NUMBERS, strict=True)
        assert data.ids([10, 2]) == ["a/img10.npy", "a/img2.npy"]


def test_shards_of_one_column_stay_a_column(tmp_path):
    write(tmp_path / "unequal", ["0.npy", "1.npy"], [np.ones(3), np.ones(2)])
    assert load(tmp_path / "unequal").shape == (5, 1)
    assert "as one column" in notices(tmp_path / "unequal")
    write(tmp_path / "equal", ["0.npy", "1.npy"], [np.ones(3), np.ones(3)])
    assert open_dataset(tmp_path / "equal", saved_d=1).shape.n == 6  # as an old checkpoint has it
    for name in "01":
        np.savetxt(tmp_path / f"{name}.txt", NUMBERS[0])
    assert "if each holds a vector" in notices(f"{tmp_path}/*.txt")
