"""The file of --assign, with its ids and distances."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from launch import mpisub as command
from launch import rows_in
from scipy.spatial.distance import cdist

import mpisub

POINTS = np.random.default_rng(0).normal(size=(200, 4)) + 1
COSINE = {"objective": "facility-location", "similarity": "cosine"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")
@pytest.mark.parametrize(
    ("data", "options", "metric"),
    [
        (POINTS, {}, "euclidean"),
        (POINTS, {"algorithm": "local"}, "euclidean"),
        (POINTS, {"objective": "k-center"}, "euclidean"),
        (POINTS, COSINE, "cosine"),
        (POINTS, COSINE | {"algorithm": "local"}, "cosine"),
        (sp.csr_array(POINTS), COSINE, "cosine"),
        (cdist(POINTS, POINTS, "cityblock"), {"similarity": "distance"}, "cityblock"),
    ],
)
def test_the_distances_are_those_to_the_nearest_picks(data, options, metric):
    result = mpisub.select(data, 9, assign="a.csv", assign_details=True, **options)
    table, distances = pd.read_csv("a.csv"), cdist(POINTS, POINTS[result.indices], metric)
    assert list(table) == ["row", "exemplar", "distance"]
    assert table["exemplar"].tolist() == result.indices[distances.argmin(axis=1)].tolist()
    np.testing.assert_allclose(table["distance"], distances.min(axis=1), atol=1e-6)


def test_ids_stay_text_and_skip_dropped_rows():
    names = [f'=a,"{row}"' for row in range(200)]
    frame = pd.DataFrame(POINTS).assign(name=names, kind=np.arange(200) % 2)
    frame.iloc[5, 0] = np.nan
    options = {"id_column": "name", "missing": "drop", "stratify": "kind", "phantom": "far"}
    mpisub.select(frame, 6, assign="a.csv", assign_details=True, **options)
    with open("a.csv", newline="") as file:
        lines = list(csv.DictReader(file))
    assert [int(line["row"]) for line in lines] == [row for row in range(200) if row != 5]
    for line in lines:
        row, exemplar = int(line["row"]), int(line["exemplar"])
        assert (line["id"], line["exemplar_id"]) == (f"'{names[row]}", f"'{names[exemplar]}")
        distance = np.linalg.norm(POINTS[row] - POINTS[exemplar])
        assert float(line["distance"]) == pytest.approx(distance)


def test_details_need_a_file():
    with pytest.raises(mpisub.InputError, match="name one with --assign"):
        mpisub.select(POINTS, 2, assign=True, assign_details=True)


@pytest.mark.mpi
@pytest.mark.parametrize("rows", [300, 40_000])  # rank 0 alone holds the ids of a small file
def test_three_ranks_write_what_one_writes(rows):
    points = np.random.default_rng(0).integers(10, 99, (rows, 32))
    frame = pd.DataFrame(points).add_prefix("x").assign(name=[f"n{row}" for row in range(rows)])
    frame.to_csv("data.csv", index=False)
    options = ["-k", 4, "--id-column", "name", "--assign", "three.csv", "--assign-details"]
    found = rows_in(command("select", "data.csv", *options, ranks=3).stdout)
    mpisub.score("data.csv", found, id_column="name", assign="one.csv", assign_details=True)
    assert Path("three.csv").read_text() == Path("one.csv").read_text()
    assert pd.read_csv("three.csv")["id"].equals(frame["name"])
