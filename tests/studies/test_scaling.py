import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from launch import MPIRUN, mpisub

from mpisub.data import open_dataset
from mpisub.errors import InputError
from mpisub.report.plot_scaling import scaling_figure
from mpisub.report.result import RankReport, Result, RoundReport
from mpisub.report.scaling import points_of, points_table
from mpisub.studies import workloads
from mpisub.studies.scaling import rank_counts

SMALL = ["-k", 3, "--objective", "logdet", "--repeats", 1, "--launcher", MPIRUN]


def result(ranks, seconds, *, n=1000, threads=1, hosts=1, k=2):
    """On hosts of four cores."""
    phases = seconds / 2, 0, seconds / 4, seconds / 4
    reports = [RankReport(100 + r, *phases, f"host {r % hosts}", threads, 4) for r in range(ranks)]
    rounds = [RoundReport(n, 1, 1, n, 1.0, 0, 0, 0.5)]
    settings = {"k": k, "capacity": 100, "objective": "a$b"}
    picks = np.arange(k), None, np.ones(k)
    return Result(1, n, 3, *picks, 2.0, 1.5, None, None, None, seconds, rounds, reports, settings)


def points(kind, *results):
    return points_of(kind, {f"run {index}": each for index, each in enumerate(results)})


def lines_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_strong_efficiency_comes_from_medians_and_leaves_out_crowded_points():
    ones = [result(1, seconds) for seconds in (12, 90, 11)]
    one, four, eight = points("strong", result(8, 5), result(4, 4), *ones)
    assert (one.seconds, one.fastest_seconds, one.slowest_seconds, one.runs) == (12, 11, 90, 3)
    assert (one.compute_seconds, one.io_seconds, one.communication_seconds) == (6, 3, 0)
    assert (four.speedup, four.efficiency, four.peak_rss_bytes) == pytest.approx((3, 0.75, 103))
    assert (eight.oversubscribed, eight.efficiency, eight.label) == (True, None, "8*")


def working(run, *cpu_seconds):
    ranks = zip(run.ranks, cpu_seconds, strict=True)
    return replace(run, ranks=[replace(rank, cpu_seconds=spent) for rank, spent in ranks])


def test_work_speed_up_goes_by_the_busiest_rank_also_where_ranks_share_cores():
    ones = [working(result(1, 9), spent) for spent in (12, 90, 11)]
    crowded = working(result(8, 20), 1, 1, 2, 1, 1, 1, 1, 1)
    found = points("strong", *ones, crowded, result(2, 5))  # the last has no CPU times
    assert [(each.cpu_seconds, each.work_speedup) for each in found] == [
        (12, 1), (None, None), (2, 6),
    ]  # fmt: skip
    assert "a bound that leaves out the network and waiting" in points_table(found)
    lines = {line.get_label(): line for line in scaling_figure("strong", found, "").axes[1].lines}
    assert lines["work (a bound)"].get_xydata().tolist() == [[1, 1], [8, 6]]
    _, two = points("weak", working(result(1, 8), 8), working(result(2, 20, n=2000), 10, 9))
    assert two.work_speedup == pytest.approx(1.6)
    assert "bound" not in points_table(points("strong", result(1, 8)))


def test_cores_are_counted_by_host_and_with_threads():
    found = points("strong", result(2, 8), result(8, 4, hosts=2), result(2, 4, threads=3))
    assert [(each.label, each.efficiency) for each in found] == [
        ("2", 1),
        ("8", 0.5),
        ("2×3*", None),
    ]
    assert points("strong", result(8, 1))[0].efficiency is None


def test_weak_efficiency_is_the_ratio_of_times():
    _, four = points("weak", result(1, 8), result(4, 10, n=4000))
    assert (four.speedup, four.efficiency) == pytest.approx((3.2, 0.8))


@pytest.mark.parametrize(
    ("kind", "other", "cause"),
    [
        ("strong", result(2, 1, n=2000), "n is 1000 in run 0 and 2000 in run 1"),
        ("strong", result(2, 1, k=3), "-k is 2 in run 0 and 3 in run 1"),
        ("weak", result(2, 1), "500 rows per core"),
        ("strong", result(2, 0.1), "resumed from a checkpoint"),
        ("strong", replace(result(2, 1), rounds=[]), "ran no rounds"),
    ],
)
def test_runs_that_cannot_be_compared_are_refused(kind, other, cause):
    with pytest.raises(InputError, match=cause):
        points(kind, result(1, 2), other)


def test_the_efficiency_plot_has_no_crowded_point():
    figure = scaling_figure("strong", points("strong", result(1, 8), result(8, 3)), "")
    drawn = {
        axes.get_title(): [x for line in axes.lines[:2] for x in line.get_xdata()]
        for axes in figure.axes
    }
    assert (drawn["Efficiency"], drawn["Speed-up"]) == ([1], [1, 8])


def test_lists_of_ranks():
    assert rank_counts("4,1,4") == [1, 4]
    assert rank_counts("..6") == [1, 2, 4, 6]
    assert rank_counts("1,3..24") == [1, 3, 6, 12, 24]
    for text in ("", "0", "4..2", "2..", "two"):
        with pytest.raises(ValueError, match="a list such as"):
            rank_counts(text)


def test_workloads(tmp_path):
    path = tmp_path / "rows.npy"
    workloads.write_npy(path, 5000, workloads.generated(5000, 300))
    assert np.array_equal(np.load(path), np.concatenate(list(workloads.generated(5000, 300))))
    assert np.load(path).shape == (5000, 300)
    data = open_dataset(np.arange(10.0)[:, None])
    assert next(workloads.thinned(data, 4)).ravel().tolist() == [0, 2, 5, 7]
    with pytest.raises(InputError, match="needs 11 of the 10 rows"):
        next(workloads.thinned(data, 11))


def test_result_files_of_jobs_are_collected(tmp_path):
    for ranks, seconds in ((1, 8), (2, 5)):
        (tmp_path / f"job {ranks}").mkdir()
        result(ranks, seconds).save(tmp_path / f"job {ranks}" / "result.json")
    twice = tmp_path / "job 1" / "result.json"
    done = mpisub("scaling", "strong", "--collect", tmp_path, twice, "--out", tmp_path / "study")
    lines = lines_of(tmp_path / "study" / "strong.csv")
    assert [(line["runs"], float(line["efficiency"])) for line in lines] == [("1", 1), ("1", 0.8)]
    assert "80%" in done.stdout
    assert (tmp_path / "study" / "strong.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.mpi
def test_a_strong_study_picks_the_same_rows_at_every_point(tmp_path):
    sizes = ["--n", 500, "--d", 4, "--capacity", 50]
    mpisub("scaling", "strong", *sizes, *SMALL, "--ranks", "1,2", "--out", tmp_path)
    one, two = (json.loads(path.read_text()) for path in sorted(tmp_path.glob("*.json")))
    assert (one["indices"], len(two["ranks"])) == (two["indices"], 2)
    lines = lines_of(tmp_path / "strong.csv")
    assert [float(line["seconds"]) for line in lines] == [one["seconds"], two["seconds"]]
    busiest = max(rank["cpu_seconds"] for rank in two["ranks"])
    speedup = one["ranks"][0]["cpu_seconds"] / busiest
    assert float(lines[1]["work_speedup"]) == pytest.approx(speedup)
    assert not any(path.is_dir() for path in tmp_path.iterdir())


@pytest.mark.mpi
def test_a_weak_study_samples_the_data_and_keeps_the_capacity(tmp_path):
    data = tmp_path / "my data.csv"
    np.savetxt(data, np.random.default_rng(0).random((400, 3)), delimiter=",", header="a,b,c",
               comments="")  # fmt: skip
    mpisub("scaling", "weak", data, "--columns", "a,c", *SMALL, "--ranks", "..2", "--out", tmp_path)
    lines = lines_of(tmp_path / "weak.csv")
    assert [(line["n"], line["capacity"]) for line in lines] == [("200", "200"), ("400", "200")]
    assert Result.load(tmp_path / "weak-2-ranks-run-1.json").d == 2


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent-{ranks}.npy", "--ranks", 2], "absent-2.npy"),
        (["--n", 5], "either DATA, or --n and --d"),
        (["a.json", "b.json"], "add --collect"),
        (["{ranks}.npy", "--launcher", "absent"], "cannot start the launcher absent"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, cause):
    done = mpisub("scaling", "weak", *SMALL, *arguments, cwd=tmp_path, check=False)
    assert (done.returncode, done.stderr.count("mpisub: error:")) == (2, 1)
    assert cause in done.stderr
