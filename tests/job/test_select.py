"""`mpisub.select` and `mpisub.score` on one process, against the naive twins."""

import json
from functools import partial
from pathlib import Path

import naive_tree as naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import mpisub
from mpisub import InputError, Result
from mpisub.plan.rounds import plan_rounds
from mpisub.seeds import Purpose, random_subset

OBJECTIVES = {
    "exemplar": ({}, naive.exemplar),
    "logdet": ({"objective": "logdet", "bandwidth": 2.5}, partial(naive.logdet, bandwidth=2.5)),
}
both = pytest.mark.parametrize(("options", "twin"), OBJECTIVES.values(), ids=OBJECTIVES)


def cloud(n, d=4, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d))


def test_figure_1_of_the_paper():
    result = mpisub.select(cloud(16 * 5), 5, capacity=10)
    assert [each.machines for each in result.rounds] == [8, 4, 2, 1]
    assert result.guarantee == 1 / 8


@both
@pytest.mark.parametrize("capacity", [6, 9, 23, 200])
def test_the_rows_are_those_of_a_plain_tree(options, twin, capacity):
    points = cloud(101)
    best, _ = naive.tree(partial(twin, points), 101, 5, capacity, seed=3)
    result = mpisub.select(points, 5, capacity=capacity, seed=3, **options)
    assert sorted(result.indices) == sorted(best)
    assert result.value == pytest.approx(twin(points, best), rel=1e-9)
    values = [twin(points, result.indices[:count]) for count in range(6)]
    assert result.gains == pytest.approx(np.diff(values), rel=1e-8)


def test_an_early_solution_is_kept_when_it_beats_the_last():
    points, kept = cloud(40), 0
    for seed in range(12):
        best, by_round = naive.tree(partial(naive.exemplar, points), 40, 3, 8, seed)
        kept += naive.exemplar(points, best) > naive.exemplar(points, by_round[-1]) + 1e-3
        assert mpisub.select(points, 3, capacity=8, seed=seed).indices.tolist() == best
    assert kept


@settings(max_examples=40)
@given(st.integers(1, 70), st.integers(1, 12), st.integers(1, 14), st.integers(0, 9))
def test_any_capacity_above_k_ends_as_planned_with_k_rows(n, k, room, seed):
    points = cloud(n, 2, seed).round()  # many ties and zero gains
    result = mpisub.select(points, k, capacity=k + room, seed=seed)
    assert len(set(result.indices)) == len(result.indices) == min(k, n)
    planned = plan_rounds(n, k + room, min(k, n))
    assert [(r.items, r.machines, r.largest_part) for r in result.rounds] == [
        (r.items, r.machines, r.largest_part) for r in planned
    ]


DEGENERATE = {
    "equal rows": np.full((60, 3), 2.5),
    "zeros": np.zeros((60, 3)),
    "rank one": np.outer(cloud(60, 1), [1.0, -2.0, 3.0]),
    "one row": cloud(1),
    "one column": cloud(60, 1),
    "shifted": cloud(60) + 1e6,
}


@both
@pytest.mark.parametrize("capacity", [None, 8])
@pytest.mark.parametrize("points", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_data(options, twin, capacity, points):
    result = mpisub.select(points, 7, capacity=capacity, **options)
    assert len(set(result.indices)) == min(7, len(points))
    assert result.value == pytest.approx(twin(points, result.indices), rel=1e-9, abs=1e-12)


def test_a_shift_changes_nothing_for_logdet():
    near, far = (mpisub.select(cloud(300) + shift, 9, "logdet", 50) for shift in (0, 1e6))
    assert near.indices.tolist() == far.indices.tolist()
    assert near.value == pytest.approx(far.value, rel=1e-8)


def test_ties_go_to_the_lowest_row():
    assert mpisub.select(np.ones((50, 2)), 4).indices.tolist() == [0, 1, 2, 3]


def test_value_is_on_the_sample_and_full_value_on_all_rows():
    points = cloud(900)
    result = mpisub.select(points, 6, capacity=100, eval_sample=70, seed=2)
    sample = points[random_subset(900, 70, 2, Purpose.EVALUATION_SAMPLE)]
    assert result.value == pytest.approx(naive.exemplar(points, result.indices, sample), rel=1e-9)
    assert result.full_value == pytest.approx(naive.exemplar(points, result.indices), rel=1e-9)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_normalization(form):
    points = cloud(200_000, 3) * [1, 10, 100] + 1e6  # several blocks
    z_scores = (points - points.mean(axis=0)) / points.std(axis=0)
    for mode, expected in [("rows", naive.unit_rows(points - 1e6)), ("columns", z_scores)]:
        result = mpisub.score(form(points), [5, 150_000], normalize=mode)
        assert result.full_value == pytest.approx(naive.exemplar(expected, [5, 150_000]), rel=1e-8)


@pytest.mark.parametrize("mode", ["rows", "columns"])
def test_constant_rows_and_columns_become_zeros(mode):
    assert mpisub.select(np.full((30, 7), 0.1), 2, normalize=mode).value == 0


@both
def test_threads_change_nothing(options, twin):
    points = cloud(9000, 5)
    for capacity in (300, 9000):
        one, three = (
            mpisub.select(points, 12, capacity=capacity, threads=threads, **options)
            for threads in (1, 3)
        )
        assert (one.indices.tolist(), one.value) == (three.indices.tolist(), three.value)


def test_the_callers_data_is_not_changed():
    points = cloud(50)
    points.flags.writeable = False
    assert len(mpisub.select(points, 3, normalize="rows").indices) == 3


@both
def test_initial_rows_condition_the_gains(options, twin):
    points, initial = cloud(60), [4, 17, 30]
    result = mpisub.select(points, 4, initial=initial, **options)
    others = [row for row in range(60) if row not in initial]
    expected = naive.greedy(lambda chosen: twin(points, initial + chosen), others, 4)
    assert result.indices.tolist() == expected
    assert result.value == pytest.approx(twin(points, initial + expected) - twin(points, initial))


@pytest.mark.parametrize("seed", range(6))
def test_initial_rows_are_never_picked_again(seed):
    result = mpisub.select(np.ones((30, 2)), 5, capacity=7, initial=range(22), seed=seed)
    assert len(set(result.indices)) == 5 and result.indices.min() >= 22


def test_a_second_batch_continues_the_first(tmp_path):
    points = cloud(80)
    mpisub.select(points, 3, out=tmp_path / "first.json")
    second = mpisub.select(points, 4, initial=tmp_path / "first.json")
    assert second.indices.tolist() == mpisub.select(points, 7).indices[3:].tolist()


def test_representing_other_data():
    points, others = cloud(70), cloud(40, seed=1) + 2
    result = mpisub.select(points, 4, represent=others)
    expected = naive.greedy(partial(naive.exemplar, points, sample=others), range(70), 4)
    assert result.indices.tolist() == expected
    assert result.full_value == pytest.approx(naive.exemplar(points, expected, others))


def test_assigning_rows_to_exemplars(tmp_path):
    points = cloud(300)
    result = mpisub.select(points, 5, assign=True)
    nearest = cdist(points, points[result.indices]).argmin(axis=1)
    assert result.labels.tolist() == nearest.tolist()
    assert result.weights.tolist() == np.bincount(nearest).tolist()
    mpisub.select(points, 5, assign=tmp_path / "a.csv")
    table = np.loadtxt(tmp_path / "a.csv", int, delimiter=",", skiprows=1)
    assert table.tolist() == [[row, result.indices[at]] for row, at in enumerate(nearest)]


def test_a_results_settings_repeat_the_run(tmp_path):
    points = cloud(500)
    first = mpisub.select(points, 6, "logdet", seed=8, normalize="columns", out=tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())["settings"]
    keywords = {
        k: v for k, v in saved.items() if k not in ("data", "read", "on_sample", "versions")
    }
    assert mpisub.select(points, **keywords).indices.tolist() == first.indices.tolist()
    assert mpisub.score(points, tmp_path / "r.json").value == first.value


def test_a_stored_result_of_format_1_opens_whole(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "result-1.json"
    result = Result.load(stored)
    assert mpisub.score(cloud(40).round(2), result).value == pytest.approx(result.value)
    result.save(tmp_path / "again.json")
    assert (
        json.loads(stored.read_text()).items()
        <= json.loads((tmp_path / "again.json").read_text()).items()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "-k must be a whole number of at least 1"),
        ({"k": 2.5}, "-k must be a whole number"),
        ({"k": None}, "-k is missing"),
        ({"capacity": 3}, "--capacity 3 must be more than k = 3"),
        ({"memory": "1M"}, "the least that works is --memory"),
        ({"seed": -1}, "--seed must be"),
        ({"normalise": "rows"}, "did you mean normalize"),
        ({"initial": [1, 1]}, "lists row 1 twice"),
        ({"initial": [0.5]}, "whole row numbers"),
        ({"initial": [20]}, "20"),
        ({"initial": range(20)}, "none is left"),
        ({"represent": cloud(5, 3)}, "it has 3 and not 4"),
        ({"represent": cloud(5), "objective": "logdet"}, "--represent needs an objective"),
        ({"assign": True, "objective": "logdet"}, "--assign needs"),
        ({"objective": "feature-based"}, "row 0, column 1 is -0.132105, the first of"),
        ({"objective": "exemplar+coverage", "normalize": "rows"}, "fills in the zeros"),
        ({"scratch": "/no/such/folder"}, "--scratch"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        mpisub.select(cloud(20), **{"k": 3} | options)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200])
def test_a_bad_value_is_named_by_row_and_column(value):
    points = cloud(300_000)
    points[[123_456, 290_000], 2] = value
    with pytest.raises(InputError, match=r"row 123,?456\b.*column 2"):
        mpisub.select(points, 3)


def test_scoring_refuses_other_data():
    with pytest.raises(InputError, match="the result is of 20 rows"):
        mpisub.score(cloud(30), mpisub.select(cloud(20), 2))


def test_notices_reach_a_silent_caller_as_warnings():
    with pytest.warns(UserWarning, match="k = 9 is more than the 5 rows"):
        mpisub.select(cloud(5), 9)
    with pytest.warns(UserWarning, match=r"left out name \(text\)"):
        mpisub.select(pd.DataFrame({"name": ["a", "b"], "x": [1.0, 2.0]}), 1)
