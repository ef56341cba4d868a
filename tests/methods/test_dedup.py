"""`dedup` against the plain loop, and what it writes."""

import csv
import json
from pathlib import Path

import launch
import naive_dedup as naive
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from scipy.sparse import csr_array

import mpisub
from mpisub.methods.dedup import kept_rows

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")

PROGRAM = Path(__file__).parents[1] / "programs" / "duplicates.py"


def keepers_of(result):
    """-1 for any avoided row."""
    return np.append(result.indices, -1)[result.labels]


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([0, 20_000, 2**27]), st.integers(1, 2))
def test_the_rows_are_the_plain_loops(seed, held_bytes, threads):
    points, options = naive.awkward_case(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kept_rows, "HELD_BYTES", held_bytes)
        result = mpisub.dedup(points, assign=True, threads=threads, **options)
    kept, keepers = naive.rule(points, **options)
    assert result.indices.tolist() == kept
    assert keepers_of(result).tolist() == keepers.clip(min=-1).tolist()
    assert result.weights.tolist() == [np.count_nonzero(keepers == row) for row in kept]


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_approximate_drops_no_row_wrongly(seed):
    points, options = naive.awkward_case(seed, 700)
    result = mpisub.dedup(points, assign=True, approximate=True, **options | {"capacity": 64})
    scores, points = options.get("score_column", np.zeros(len(points))), points.astype(float)
    for row, keeper in enumerate(keepers_of(result)):
        others = options["avoid"].astype(float) if keeper < 0 else points[[keeper]]
        nearest = naive.distances(points[row], others, options["metric"]).min()
        assert nearest <= options["radius"] * (1 + 1e-6) + 1e-12 * (options["metric"] == "cosine")
        assert keeper < 0 or (-scores[keeper], keeper) <= (-scores[row], row)


def test_the_recall_is_the_share_that_was_found():
    random = np.random.default_rng(0)
    points = random.normal(size=(2000, 30)).repeat(2, axis=0) + random.normal(size=(4000, 30)) / 3
    exact = mpisub.dedup(points, 3.5)
    for capacity in 200, 3000:
        result = mpisub.dedup(points, 3.5, approximate=True, capacity=capacity)
        truth = result.duplicates["dropped"] / exact.duplicates["dropped"]
        assert 0.5 < truth < 1 or capacity == 3000
        assert abs(result.recall - truth) <= 3 * result.recall_error + 0.002
    assert exact.recall == 1


def test_a_tight_group_is_compared_with_one_row_only():
    points = np.random.default_rng(0).normal(size=(60_000, 8)) / 1000
    result = mpisub.dedup(points, 1, capacity=1000)
    assert result.weights.tolist() == [60_000] and result.rounds[0].oracle_calls < 100 * 60_000


def test_rows_of_one_direction_are_copies_at_a_cosine_radius_of_0():
    points = np.random.default_rng(0).normal(size=(50, 300))
    both = np.vstack([points, 3.7 * points, points + 1e-4])
    kept = [*range(50), *range(100, 150)]
    assert mpisub.dedup(both, 0, metric="cosine").indices.tolist() == kept
    assert mpisub.dedup(csr_array(both), 0, metric="cosine").indices.tolist() == kept


def test_all_rows_may_be_leaks(tmp_path):
    points = np.random.default_rng(0).normal(size=(300, 3))
    for more in {}, {"approximate": True, "capacity": 64}:
        result = mpisub.dedup(points, 0, avoid=points, save_rows=tmp_path / "k.npy", **more)
        assert result.duplicates["near_avoided"] == 300 and not len(np.load(tmp_path / "k.npy"))


def test_the_whole_job_from_parquet(tmp_path):
    rows = [[1, 0], [1, 0.01], [0, 1], [0.02, 1], [-1, 0], [1, 0.03]]
    ids, scores = ["a", "=b", "c", "d", "e", "f"], [1, 5, 2, 2, 0, 3]
    parquet.write_table(pa.table({"id": ids, "v": rows, "q": scores}), tmp_path / "all.parquet")
    parquet.write_table(pa.table({"id": ["t"], "v": [[-2, 0.0]]}), tmp_path / "test.parquet")
    command = "dedup all.parquet --radius 0.001 --metric cosine --id-column id --score-column q "
    command += "--avoid test.parquet --save-rows kept.parquet --assign gone.csv --out r.json"
    done = launch.mpisub(*command.split(), cwd=tmp_path)

    assert launch.rows_in(done.stdout) == [1, 2]
    assert "kept 2 of 6 rows; dropped 3 in 2 groups, and 1 near avoided rows" in done.stderr
    assert parquet.read_table(tmp_path / "kept.parquet")["id"].to_pylist() == ["=b", "c"]
    header, *lines = csv.reader((tmp_path / "gone.csv").read_text().splitlines())
    assert header == ["row", "id", "kept", "kept_id", "avoided", "avoided_id", "distance"]
    assert [line[:-1] for line in lines] == [
        ["0", "a", "1", "'=b", "", ""], ["3", "d", "2", "c", "", ""],
        ["4", "e", "", "", "0", "t"], ["5", "f", "1", "'=b", "", ""],
    ]  # fmt: skip
    assert [float(line[-1]) for line in lines] == pytest.approx([5e-5, 2e-4, 0, 2e-4], 0.01)
    found = mpisub.Result.load(tmp_path / "r.json").duplicates
    assert found["largest_groups"][0] == {"row": 1, "id": "=b", "size": 3}
    assert [found["dropped_within"][at][1] for at in (0, 5, -1)] == [1, 2, 4]

    launch.mpisub("plot", "r.json", cwd=tmp_path)
    assert (tmp_path / "r.png").stat().st_size > 5000
    weighted = {"sample_weight": tmp_path / "r.json", "id_column": "id", "columns": "v"}
    assert mpisub.select(tmp_path / "kept.parquet", 1, **weighted).ids == ["=b"]


@pytest.mark.parametrize("objective", ["dedup", "exemplar", "k-center", "energy"])
def test_cosine_ignores_lengths_and_refuses_a_row_of_zeros(objective):
    random = np.random.default_rng(0)
    units = random.normal(size=(400, 5))
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    points, dedup = units * 2.0 ** random.integers(-5, 5, (400, 1)), objective == "dedup"
    by_angle = {"radius": 0.125} if dedup else {"k": 9}
    by_angle |= {"objective": objective, "metric": "cosine"}
    plain = mpisub.select(units, objective=objective, **{"radius": 0.5} if dedup else {"k": 9})
    assert mpisub.select(points, **by_angle).indices.tolist() == plain.indices.tolist()
    if not dedup:
        selector = mpisub.SubsetSelector(**by_angle).fit(points)
        assert (selector.predict(points) == (units @ units[plain.indices].T).argmax(axis=1)).all()
    points[7] = 0
    with pytest.raises(mpisub.InputError, match="row 7 is all zeros"):
        mpisub.select(points, **by_angle)


@pytest.mark.parametrize(
    ("options", "said"),
    [({"radius": None}, "--radius is missing"), ({"k": 3}, "takes no -k"), ({"radius": -1}, "-1")],
)
def test_bad_options_are_named(options, said):
    with pytest.raises(mpisub.InputError, match=said):
        mpisub.dedup(np.eye(4), **{"radius": 1} | options)


def test_plan_counts_pairs():
    def seconds(n, *more):
        plan = "plan", "--n", n, "--d", 384, "--objective", "dedup", "--radius", 1, "--ranks", 1
        return json.loads(launch.mpisub(*plan, "--json", *more).stdout)["seconds"]

    assert seconds(10**7) > 50 * seconds(10**6) > 50 * seconds(10**6, "--approximate")


@pytest.mark.mpi
def test_any_ranks_give_the_plain_loops_rows():
    alone, *spread = (json.loads(launch.mpirun(ranks, PROGRAM).stdout) for ranks in (1, 2, 3))
    assert spread == [alone, alone]
    for seed, (kept, *_) in enumerate(alone["exact"]):
        points, options = naive.awkward_case(seed)
        assert kept == naive.rule(points, **options)[0]
