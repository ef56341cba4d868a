import csv
import statistics
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from launch import mpisub as command

import mpisub
from mpisub.cli import mpisub as commands
from mpisub.cluster.communicator import Communicator
from mpisub.errors import InputError
from mpisub.report.console import Console
from mpisub.report.plot_comparison import comparison_figure
from mpisub.report.plot_result import projection, result_figure
from mpisub.report.trials import Case, read_trials, trials_table, write_trials
from mpisub.studies import compare
from mpisub.studies.compare import ComparisonStudy, cases_of, default_capacities

OPTIONS = "-k", "5", "--algorithms", "tree,randgreedi,random", "--capacities", "10,200"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / r"a$\oops$.npy"
    np.save(path, np.random.default_rng(0).standard_normal((600, 3)) * [1, 9, 3])
    return str(path)


def comparison_of(data, **more):
    return ComparisonStudy(
        Communicator(), data, {"k": 5, "eval_sample": 100}, Console(False), **more
    )


@pytest.fixture(scope="module")
def trials(data):
    comparison = comparison_of(data)
    comparison.run(cases_of(["tree", "randgreedi", "random"], [10, 200]), [0, 1])
    return comparison.trials


def invoke(*words):
    return CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)


def test_a_loss_is_against_greedy_on_the_same_evaluation_sample(data, trials):
    losses = []
    for seed in (0, 1):
        tree, greedy = (
            mpisub.select(data, 5, capacity=c, seed=seed, eval_sample=100) for c in (10, 600)
        )
        (trial,) = [each for each in trials if (each.case, each.seed) == (Case("tree", 10), seed)]
        losses.append(100 * (greedy.value - tree.value) / greedy.value)
        assert trial.loss_percent == pytest.approx(losses[-1])
        assert trial.oracle_calls == sum(each.oracle_calls for each in tree.rounds)
    cell = f"{statistics.mean(losses):.2f} ± {statistics.stdev(losses):.2f}"
    assert cell in trials_table(trials).splitlines()[2]


def test_a_refusal_is_a_line_and_not_the_end(trials):
    refused = [each for each in trials if each.refusal]
    assert [each.case for each in refused] == [Case("randgreedi", 10)] * 2
    assert refused[0].value is refused[0].seconds is None
    assert "randgreedi refused: " in trials_table(trials)
    assert len(trials) == 2 * (1 + 2 + 2 + 1)


def test_saved_trials_are_read_back_and_not_run_again(data, trials, tmp_path, monkeypatch):
    write_trials(tmp_path / "runs.csv", trials)
    assert read_trials(tmp_path / "runs.csv") == trials
    monkeypatch.setattr(compare, "select", None)
    resumed = comparison_of(data, trials=read_trials(tmp_path / "runs.csv"))
    resumed.run([Case("tree", 200), Case("randgreedi", 10)], [0, 1])
    assert resumed.trials == trials


def test_memory_is_each_runs_own(data, trials):
    if trials[0].peak_rss_bytes is None:
        pytest.skip("this system cannot reset a process's peak memory")
    comparison = comparison_of(data)
    before = comparison.trial(Case("tree", 10), 0).peak_rss_bytes
    np.ones(300 * 2**20, np.uint8)
    assert comparison.trial(Case("tree", 11), 0).peak_rss_bytes < before + 100 * 2**20


def test_memory_is_left_out_where_it_would_be_an_earlier_runs(data, monkeypatch):
    monkeypatch.setattr(compare, "_forget_peak", lambda: False)
    trial = comparison_of(data).trial(Case("tree", 10), 0)
    assert trial.peak_rss_bytes is None
    assert trials_table([trial]).endswith(" -")


def test_default_capacities():
    assert default_capacities(5875, 50) == [100, 200, 400, 800, 1600, 3200]
    assert default_capacities(30, 10) == [20, 30]
    assert default_capacities(5, 5) == [5]


@pytest.mark.mpi
def test_two_ranks_compare_like_one(data, trials, tmp_path):
    out = tmp_path / "runs.csv"
    more = "--seeds", 2, "--eval-sample", 100, "--out", out, "--quiet"
    done = command("compare", data, *OPTIONS, *more, ranks=2)
    spread = read_trials(out)
    assert (done.stdout, done.stderr) == (trials_table(spread) + "\n", "")
    assert {each.ranks for each in spread} == {2, None}

    def answers(trials):
        return [replace(each, seconds=0, peak_rss_bytes=0, ranks=0) for each in trials]

    assert answers(spread) == answers(trials)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-k", 5, "--algorithms", "tree,bush"], "--algorithms must be one of"),
        (["-k", 5, "--capacities", "10,"], "--capacities must be"),
        (["-k", 5, "--seeds", "0"], "--seeds must be"),
        (["-k", 5, "--out", "DATA"], "would overwrite"),
        (["-k", 5, "--objective", "nothing"], "nothing"),
        ([], "-k is missing"),
    ],
)
def test_bad_usage_stops_the_comparison(data, words, message):
    done = command("compare", data, *(data if w == "DATA" else w for w in words), check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_the_figure_shows_ratios_refusals_and_the_two_round_limit(trials):
    (axes,) = comparison_figure(trials).axes
    lines = {line.get_label(): line for line in axes.lines}
    ratios = [each.value / each.greedy_value for each in trials if each.case == Case("tree", 10)]
    assert lines["tree"].get_xydata()[0] == pytest.approx([10, np.mean(ratios)])
    assert lines["randgreedi"].get_xdata().tolist() == [200]
    assert [list(line.get_xdata()) for line in axes.lines if line.get_marker() == "x"] == [[10], []]
    assert lines["√(nk)"].get_xdata()[0] == pytest.approx(3000**0.5)
    assert axes.get_ylim()[0] < lines["random"].get_ydata()[0] < 1


def test_the_projection_is_on_the_principal_components(data):
    points, result = np.load(data), mpisub.select(data, 5)
    centred = points - points.mean(axis=0)
    expected = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    assert abs(projection(result, data).picks) == pytest.approx(abs(expected[result.indices]))


def test_plot_draws_both_kinds_of_file(data, trials, tmp_path):
    write_trials(tmp_path / "runs.csv", trials)
    mpisub.select(data, 5, capacity=20, out=tmp_path / "result.json")
    for name in ("runs.csv", "result.json"):
        assert "note" not in invoke("plot", tmp_path / name).output
        assert (tmp_path / name).with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_a_small_dip_between_rounds_is_drawn_small(data):
    result = mpisub.select(data, 5, capacity=20)
    values = [2909.0, 2934.0, 2922.0]
    result = replace(result, rounds=[replace(result.rounds[0], best_value=v) for v in values])
    low, high = result_figure(result, None).axes[-1].get_ylim()
    assert low <= 0 and max(values) < high < 1.2 * max(values)


def test_plot_does_without_the_data_unless_it_was_named(data, tmp_path):
    mpisub.select(np.ones((9, 1)), 2, out=tmp_path / "result.json")
    assert "picks are not drawn" in invoke("plot", tmp_path / "result.json").output
    with pytest.raises(InputError, match="the result is of 9 rows"):
        invoke("plot", tmp_path / "result.json", "--data", data)
    np.save(tmp_path / "ones.npy", np.ones((9, 1)))
    invoke(
        "plot",
        tmp_path / "result.json",
        "--data",
        tmp_path / "ones.npy",
        "--out",
        tmp_path / "a.svg",
    )
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_plot_refuses_other_files(data, trials, tmp_path):
    with pytest.raises(InputError, match="not a whole comparison"):
        invoke("plot", data)
    write_trials(tmp_path / "runs.csv", trials)
    with pytest.raises(InputError, match="image format"):
        invoke("plot", tmp_path / "runs.csv", "--out", tmp_path / "runs.txt")
    with open(tmp_path / "runs.csv", "a", newline="") as file:
        csv.writer(file).writerow([2, "later"])
    with pytest.raises(InputError, match="upgrade mpisub"):
        invoke("plot", tmp_path / "runs.csv")


@pytest.mark.parametrize("words", [["shards"], ["shards/*.csv"], ["all.csv", "--avoid", "shards"]])
def test_the_trials_never_overwrite_a_shard(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shards").mkdir()
    text = "1.5,2\n3,4.5\n5,7\n"
    for name in ("all.csv", "shards/a.csv", "shards/b.csv"):
        (tmp_path / name).write_text(text)
    done = command("compare", *words, "-k", 1, "--out", "shards/a.csv", check=False)
    assert (tmp_path / "shards/a.csv").read_text() == text
    assert done.returncode == 2 and "would overwrite an input" in done.stderr
