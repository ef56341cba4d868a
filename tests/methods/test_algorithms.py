import math
import re
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import naive_algorithms
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_algorithms import coverage_of, optimum

import mpisub
from mpisub.errors import InputError, Suspended
from mpisub.methods.baselines.support import independent_partition
from mpisub.methods.baselines.support.independent_partition import IndependentPartition
from mpisub.methods.registry import TABLE_1
from mpisub.methods.tree import algorithm as tree
from mpisub.objectives.coverage import Coverage
from mpisub.runtime import checkpoint
from mpisub.runtime.problem import Problem

OTHERS = [name for name in TABLE_1 if name != "tree"]
TWO_ROUND = ["greedi", "randgreedi", "coreset"]
ANY_CAPACITY = ["greedy", "greedy-scaling", "threshold-mr", "random"]
CONSTRAINED = [name for name in OTHERS if name not in ("coreset", "threshold-mr")]


def sets(n, elements=90, density=0.08, seed=0):
    return (np.random.default_rng(seed).random((n, elements)) < density).astype(float)


def cover(matrix, k, algorithm, capacity, **options):
    return mpisub.select(matrix, k, "coverage", capacity, algorithm=algorithm, **options)


def least_capacity(data, k, algorithm, **options):
    """k + 1, or what the refusal of that asks for."""
    try:
        cover(data, k, algorithm, k + 1, **options)
    except InputError as error:
        return int(re.search(r"at least (\d+)", str(error))[1])
    return k + 1


@pytest.mark.parametrize("optimizer", ["lazy", "stochastic"])
@pytest.mark.parametrize("capacity", [40, 300])
def test_a_brief_round_ends_as_one_in_waves_does(capacity, optimizer, tmp_path):
    """A checkpoint takes every round through the waves."""
    points = np.random.default_rng(0).normal(size=(300, 4))
    select = partial(mpisub.select, points, 8, "logdet", capacity, optimizer=optimizer)
    with patch.object(tree, "brief_round", wraps=tree.brief_round) as brief_round:
        brief, in_waves = select(), select(checkpoint=tmp_path)
    assert brief_round.call_count == 1
    assert brief.indices.tolist() == in_waves.indices.tolist()
    reports = ([replace(each, seconds=0) for each in run.rounds] for run in (brief, in_waves))
    assert next(reports) == next(reports)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("algorithm", OTHERS)
def test_picks_are_those_of_the_serial_twin(algorithm, seed):
    n, k, epsilon = 500, 5 + seed, (0.5, 0.34, 0.4)[seed]
    matrix = sets(n, seed=seed)
    capacity = least_capacity(matrix, k, algorithm, epsilon=epsilon) + 3 * seed
    assert capacity < n
    result = cover(matrix, k, algorithm, capacity, seed=seed, epsilon=epsilon)
    twin = getattr(naive_algorithms, algorithm.replace("-", "_"))
    expected = twin(coverage_of(matrix), n, k, capacity, seed, epsilon)
    assert result.indices[: len(expected)].tolist() == expected
    assert len(set(result.indices)) == k
    assert max(each.largest_part for each in result.rounds) <= capacity
    assert max(each.best_value for each in result.rounds) <= result.value
    assert all(each.bytes_moved > 0 and each.oracle_calls > 0 for each in result.rounds)


@pytest.mark.parametrize("algorithm", [name for name in OTHERS if name != "random"])
def test_the_guarantee_holds_against_the_optimum(algorithm):
    """Most rows are decoys, so that random rows would fall far below every guarantee."""
    n, k, useful = 400, 3, 14
    for case in range(3):
        random = np.random.default_rng(case)
        matrix = np.zeros((n, 60))
        matrix[:, 0] = 1
        rows = np.arange(useful) if case == 0 else random.choice(n, useful, replace=False)
        matrix[rows] = sets(useful, 60, 0.25, case)
        best = optimum(coverage_of(np.vstack([matrix[rows], np.eye(60)[:1]])), useful + 1, k)
        capacity = least_capacity(matrix, k, algorithm)
        results = [cover(matrix, k, algorithm, capacity, seed=seed) for seed in range(4)]
        assert capacity < n
        assert np.mean([each.value for each in results]) >= results[0].guarantee * best


def test_the_stated_guarantees():
    matrix, greedy, thresholding = sets(900), 1 - 1 / math.e, 1 - math.exp(-1 / 1.25)
    expected = {
        "greedi": greedy / 2,
        "randgreedi": greedy / 2 - 1e-4,
        "coreset": greedy / 2 - 1e-4,
        "greedy-scaling": thresholding,
        "threshold-mr": 0.4,
        "dthresh-greedy": thresholding * 3 / 4 - 1e-4,
        "greedy": greedy,
        "random": None,
    }
    stated = {name: cover(matrix, 4, name, 450, epsilon=0.25).guarantee for name in OTHERS}
    assert stated == pytest.approx(expected)


@settings(max_examples=25)
@given(st.integers(1, 40), st.integers(1, 12), st.integers(0, 3), st.sampled_from([0, 0.03, 0.4]))
def test_any_size_gives_distinct_new_rows(n, k, given_rows, density):
    matrix, initial = sets(n, 10, density), list(range(min(given_rows, n - 1)))
    for algorithm in OTHERS:
        capacity = least_capacity(matrix, k, algorithm, initial=initial or None)
        result = cover(matrix, k, algorithm, capacity, initial=initial or None)
        assert len(set(result.indices) - set(initial)) == min(k, n - len(initial))
        assert len(result.indices) == min(k, n - len(initial))
        assert max(each.largest_part for each in result.rounds) <= capacity


@pytest.mark.parametrize("algorithm", [name for name in OTHERS if name != "random"])
def test_initial_rows_count_as_covered(algorithm):
    matrix = np.zeros((600, 30))
    matrix[:, :20] = 1
    matrix[[50, 300, 550]] = np.kron(np.eye(3, 15, 10), [1, 1])
    result = cover(matrix, 3, algorithm, 300, initial=[0])
    assert sorted(result.indices) == [50, 300, 550]


@pytest.mark.parametrize("algorithm", [*TWO_ROUND, "dthresh-greedy"])
def test_a_refusal_names_the_least_capacity_that_works(algorithm):
    n, k = 3000, 6
    matrix = sets(n, 20)
    least = least_capacity(matrix, k, algorithm)
    most = {"greedi": 1.05, "randgreedi": 1.3, "coreset": 2.1, "dthresh-greedy": 5}[algorithm]
    assert math.sqrt(n * k) <= least <= most * math.sqrt(n * k)
    with pytest.raises(InputError, match=f"at least {least} "):
        cover(matrix, k, algorithm, least - 1)
    rounds = cover(matrix, k, algorithm, least).rounds
    assert len(rounds) == (2 if algorithm in TWO_ROUND else 5)
    assert max(each.largest_part for each in rounds) <= least


def test_an_overfull_partition_is_drawn_again(monkeypatch):
    monkeypatch.setattr(independent_partition, "RISK", 3.0)
    monkeypatch.setattr(IndependentPartition, "machines", lambda self, capacity: 4)
    sizes = [np.diff(IndependentPartition(100, 1).partition(27, seed).bounds) for seed in range(30)]
    assert np.max(sizes) == 27
    assert all(each.sum() == 100 for each in sizes)


@pytest.mark.parametrize(("n", "k"), [(100, 2), (5875, 50), (10**6, 10), (10**10, 1000)])
def test_an_overfull_partition_is_as_rare_as_claimed(n, k):
    from scipy.stats import binom

    capacity = IndependentPartition(n, gathered=k).least_capacity
    machines = IndependentPartition(n, gathered=k).machines(capacity)
    assert machines * k <= capacity < n
    assert machines * binom.sf(capacity, n, 1 / machines) <= independent_partition.RISK


@pytest.mark.parametrize("capacity", [21, 60, 400])
@pytest.mark.parametrize("objective", ["exemplar", "logdet"])
def test_distributed_greedy_picks_what_one_machine_does(objective, capacity):
    points = np.random.default_rng(1).standard_normal((1500, 4))
    points[700:900] = points[:200]  # ties
    options = {"algorithm": "greedy", "initial": [3, 900], "eval_sample": 300}
    alone = mpisub.select(points, 20, objective, 1500, **options)
    spread = mpisub.select(points, 20, objective, capacity, **options)
    assert spread.indices.tolist() == alone.indices.tolist()
    assert spread.rounds[-1].best_value == pytest.approx(alone.value, rel=1e-4)
    assert capacity < 400 or len(spread.rounds) <= 2 * 6  # and not a pass for each pick


def test_distributed_greedy_goes_beyond_one_guess():
    matrix = sets(700, 3000, 0.004)
    alone, spread = (cover(matrix, 300, "greedy", capacity) for capacity in (700, 400))
    assert spread.indices.tolist() == alone.indices.tolist()


def with_columns(n=500):
    random = np.random.default_rng(2)
    costs, groups = random.integers(0, 9, n), np.minimum(random.integers(0, 60, n), 3)
    return np.column_stack([costs, groups, sets(n)]), costs, groups


BOTH = {"cost_column": 0, "budget": 9, "group_column": 1, "per_group": 2}
CONSTRAINTS = {
    "groups": {"group_column": 1, "per_group": 2, "columns": "2-91"},
    "budget": {"cost_column": 0, "budget": 9, "columns": "2-91"},
    "both": BOTH,
    "test": {"constraint": lambda rows: sum(row % 7 for row in rows) <= 4, "columns": "2-91"},
}


@pytest.mark.parametrize("kind", CONSTRAINTS)
@pytest.mark.parametrize("algorithm", CONSTRAINED)
def test_selections_are_feasible(algorithm, kind):
    (table, costs, groups), options = with_columns(), CONSTRAINTS[kind]
    capacity = 12 if algorithm in ANY_CAPACITY else 470
    rows = cover(table, 10, algorithm, capacity, epsilon=0.5, **options).indices
    assert 3 <= len(set(rows)) == len(rows) <= 10
    assert costs[rows].sum() <= options.get("budget", math.inf)
    assert np.bincount(groups[rows]).max() <= options.get("per_group", math.inf)
    assert options.get("constraint", len)(rows.tolist())
    if kind == "groups" and algorithm in ANY_CAPACITY:
        assert len(rows) == 8
    if algorithm == "greedy":
        assert rows.tolist() == cover(table, 10, "tree", 500, **options).indices.tolist()


@pytest.mark.parametrize("algorithm", CONSTRAINED)
def test_a_test_that_allows_nothing_gives_nothing(algorithm):
    result = cover(sets(300), 2, algorithm, 250, constraint=lambda rows: False)
    assert (len(result.indices), result.value) == (0, 0)


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("coreset", BOTH, "leave --budget out"),
        ("threshold-mr", CONSTRAINTS["groups"], "leave --per-group out"),
        ("threshold-mr", {"epsilon": 1e-9}, "guesses"),
        ("greedy", {"optimizer": "stochastic"}, "--capacity 500"),
        ("greedy-scaling", {"optimizer": "stochastic"}, "picks by thresholds"),
        ("dthresh-greedy", {"optimizer": "stochastic"}, "picks by thresholds"),
        ("dthresh-greedy", {"epsilon": 1e-300}, "at least 500"),
    ],
)
def test_settings_without_a_meaning_are_refused(algorithm, options, message):
    with pytest.raises(InputError, match=message):
        cover(with_columns()[0], 4, algorithm, 400, **options)


@pytest.mark.parametrize("algorithm", OTHERS)
def test_a_run_stopped_after_every_step_ends_alike(algorithm, tmp_path, monkeypatch):
    matrix, options = sets(400), {"epsilon": 0.5, "seed": 5}
    capacity = least_capacity(matrix, 4, algorithm, **options)
    whole = cover(matrix, 4, algorithm, capacity, **options)

    def resume():
        return cover(matrix, 4, algorithm, capacity, checkpoint=tmp_path, **options)

    stops, result = 0, None
    while result is None:
        checkpoint.stop_requested.set()
        try:
            result = resume()
        except Suspended:
            stops += 1
        finally:
            checkpoint.stop_requested.clear()
    assert stops >= len(whole.rounds)
    assert result.indices.tolist() == whole.indices.tolist()
    assert [r.oracle_calls for r in result.rounds] == [r.oracle_calls for r in whole.rounds]

    monkeypatch.setattr(Problem, "solve", None)  # a finished checkpoint leaves no work to do
    monkeypatch.setattr(Coverage, "oracle", None)
    assert resume().indices.tolist() == whole.indices.tolist()
