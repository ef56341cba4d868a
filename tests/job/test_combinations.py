"""Objectives, optimizers and constraints, freely combined, from end to end."""

import json
from functools import cache

import combinations
import naive_sets
import numpy as np
import pytest
from combinations import CASES, CONSTRAINTS, OBJECTIVES, data_and_options, feasible, table_of
from launch import mpirun
from scipy.sparse import csr_array

import mpisub
from mpisub.objectives.registry import REGISTRY

SMALL = 12  # items in the cases that are solved by brute force


def rounding(name):
    return 1e-6 if name == "saturated-coverage" else 1e-9  # its ceilings are sums of float32


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """By number of ranks, then by case."""
    found = {}
    for ranks in (1, 3):
        path = tmp_path_factory.mktemp("combinations") / "results.json"
        mpirun(ranks, combinations.__file__, path, timeout=900)
        found[ranks] = dict(zip(CASES, json.loads(path.read_text()), strict=True))
    return found


def test_no_objective_is_left_out():
    assert set(REGISTRY) - set(OBJECTIVES) == {"k-center", "energy", "dedup"}  # no optimizer


@pytest.mark.mpi
@pytest.mark.parametrize("case", CASES, ids="/".join)
def test_feasible_identical_and_equal_to_the_twin(results, case):
    name, _, constraint = case
    alone, spread = results[1][case], results[3][case]
    assert (alone["ranks"], spread) == (1, alone | {"ranks": 3})
    assert alone["rounds"] > 1
    assert feasible(constraint, alone["rows"])
    assert len(alone["rows"]) >= 2
    twin = OBJECTIVES[name][1](table_of(name, len(combinations.COSTS)), alone["rows"])
    assert alone["value"] == pytest.approx(twin, rel=rounding(name))


@cache
def largest_feasible_sets(constraint):
    every = ([row for row in range(SMALL) if bits >> row & 1] for bits in range(2**SMALL))
    allowed = [rows for rows in every if feasible(constraint, rows)]
    return [
        rows
        for rows in allowed
        if not any(feasible(constraint, [*rows, row]) for row in range(SMALL))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTIVES)
def test_stated_guarantees_hold_against_the_optimum(name):
    """Guarantees are in expectation, so they are held against the mean over seeds."""
    twin, table, stated = OBJECTIVES[name][1], table_of(name, SMALL), 0
    for constraint in CONSTRAINTS:
        optimum = max(twin(table, rows) for rows in largest_feasible_sets(constraint))
        data, options = data_and_options(name, constraint, SMALL)
        for optimizer in combinations.OPTIMIZERS:
            for capacity in (8, SMALL):
                settings = options | {"optimizer": optimizer, "capacity": capacity}
                first = mpisub.select(data, **settings)
                assert first.value <= optimum * (1 + rounding(name))
                if first.guarantee is not None:
                    runs = [first, *(mpisub.select(data, seed=seed, **settings) for seed in (1, 2))]
                    mean = np.mean([run.value for run in runs])
                    assert mean >= first.guarantee * optimum, (constraint, optimizer, capacity)
                    stated += 1
    assert stated >= 8


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in OBJECTIVES),
        ("logdet", {"bandwidth": "auto"}),
        ("logdet", {"bandwidth": "auto", "kernel": "linear"}),
        ("influence", {"eval_sample": None, "probability": None}),
    ],
)
def test_a_results_settings_give_its_value_again(name, options):
    data, usual = data_and_options(name, "size")
    result = mpisub.select(data, **usual | options)
    assert mpisub.score(data, result).value == result.value


def test_a_sum_of_a_sampled_and_a_plain_term_is_right_on_all_rows():
    data, options = data_and_options("exemplar", "size")
    options |= {"objective": "exemplar+0.1*score", "score_column": data.shape[1], "eval_sample": 20}
    result = mpisub.select(np.column_stack([data, combinations.SCORES]), **options)
    exemplar, score = (OBJECTIVES[name][1](data, result.indices) for name in ("exemplar", "score"))
    assert result.full_value == pytest.approx(exemplar + 0.1 * score)
    assert result.value != result.full_value


@pytest.mark.parametrize("name", ["coverage", "probabilistic-coverage", "influence"])
def test_a_graph_is_not_normalized(tmp_path, name):
    (tmp_path / "edges.txt").write_text("a b\nb c\nc d\n")
    with pytest.raises(mpisub.InputError, match="--normalize"):
        mpisub.select(tmp_path / "edges.txt", 2, name, format="edges", normalize="rows")


@pytest.mark.mpi
def test_classes_that_cannot_be_imported_work_on_several_ranks():
    program = """
import numpy as np, mpisub

class InMain:
    def value(self, rows):
        return np.sqrt(rows.sum(axis=0)).sum()

def made():
    class InFunction(InMain):
        pass
    return InFunction()

data = np.random.default_rng(0).random((60, 5))
for objective in ("feature-based", InMain, made(), [made(), (InMain(), 2)]):
    result = mpisub.select(data, 4, objective, capacity=15)
    if mpisub.is_root():
        print(*result.indices)
"""
    built_in, *own = mpirun(3, "-c", program).stdout.splitlines()
    assert own == [built_in] * 3


@pytest.mark.parametrize(
    ("file", "format", "greedy"), [("retail.dat", "sets", 2213), ("ca-GrQc.txt", "edges", 1326)]
)
def test_coverage_of_real_data_is_greedys(real_data, file, format, greedy):
    def value(capacity):
        return mpisub.select(real_data / file, 50, "coverage", capacity, format=format).value

    assert value(100_000) == greedy
    assert value(1000) >= 0.99 * greedy


def test_influence_on_a_real_graph_beats_the_hubs_and_knows_its_worth(real_data):
    path = real_data / "ca-GrQc.txt"
    result = mpisub.select(path, 50, "influence", format="edges")
    names, edges = np.unique(np.loadtxt(path, int), return_inverse=True)
    sources, targets = edges.T
    chances = csr_array((1 / np.bincount(targets)[targets], (sources, targets)))
    seeds = np.searchsorted(names, np.array(result.ids, int))
    hubs = np.argsort(-np.bincount(sources))[:50]
    reach = naive_sets.simulated_influence(chances, seeds, 1000)
    assert reach == pytest.approx(result.value, rel=0.03)
    assert reach > naive_sets.simulated_influence(chances, hubs, 200)
