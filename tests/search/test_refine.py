import numpy as np
import proof_cases
import pytest

import mpisub
from mpisub.methods.tree import algorithm as tree
from mpisub.search.refine import swaps_for
from mpisub.solution import Answer, Solution

POINTS = np.random.default_rng(0).random((1500, 3))


def check_small_case(objective, seed):
    """Return whether the swaps gained."""
    case = proof_cases.case(objective, seed)
    algorithm = "tree" if seed % 2 or case.constrained else "random"
    plain = case.select(algorithm=algorithm)
    refined = case.select(algorithm=algorithm, refine=True)
    rows, rounding = refined.indices.tolist(), 1e-5 * case.whole + 1e-12
    assert sorted(rows) in case.sets and refined.value >= plain.value, seed
    values = [case.f(rows[:count]) for count in range(len(rows) + 1)]
    assert refined.gains == pytest.approx(np.diff(values), abs=rounding), seed
    if refined.value == plain.value:
        assert rows == plain.indices.tolist(), seed
    else:
        assert (np.diff(refined.gains) <= rounding).all(), seed  # greedy's order
    if case.options["capacity"] > case.data.shape[0]:  # the pool is all rows: no swap is left
        near = [other for other in case.sets if len(set(other) - set(rows)) == 1]
        near = [other for other in near if len(other) >= len(rows)]
        assert max(map(case.f, near), default=0) <= refined.value + rounding, seed
    return refined.value > plain.value


@pytest.mark.slow
@pytest.mark.parametrize("objective", proof_cases.OBJECTIVES)
def test_small_cases_end_feasible_no_worse_and_locally_best(objective):
    assert sum(check_small_case(objective, seed) for seed in range(60)) >= 3


@pytest.mark.parametrize(
    "objective", ["exemplar", "logdet", "facility-location", "exemplar+3*logdet+feature-based"]
)
def test_swaps_beat_centralized_greedy(objective):
    greedy = mpisub.select(POINTS, 12, objective, capacity=len(POINTS))
    refined = mpisub.select(POINTS, 12, objective, capacity=60, refine=True)
    assert refined.value > greedy.value
    assert refined.value == refined.gains.sum() == mpisub.score(POINTS, refined).value


def test_passes_are_bounded_and_each_can_gain():
    values = [
        mpisub.select(
            POINTS, 12, capacity=30, algorithm="random", refine=True, refine_passes=n
        ).value
        for n in (1, 2, 3, 50, 10**9)
    ]
    assert values[0] < values[1] < values[2] <= values[3] == values[4]


def test_budget_that_a_swap_frees_is_spent(monkeypatch):
    sets = [[1, 1, 1, 1, 0, 0, 0], [1, 1, 1, 0, 1, 1, 0], [0, 0, 0, 0, 0, 0, 1]]
    data = np.column_stack([sets, [3, 2, 1]])
    options = {"objective": "coverage", "cost_column": 7, "budget": 3}
    monkeypatch.setattr(tree, "tree", lambda run: Answer(Solution(np.array([0])), None))
    assert mpisub.select(data, refine=True, **options).indices.tolist() == [1, 2]


@pytest.mark.parametrize("objective", ["exemplar", "coverage", "logdet", "feature-based"])
def test_incremental_prices_match_fresh_evaluations(objective):
    random = np.random.default_rng(0)
    function, rows = proof_cases.marginals(
        random.random((30, 8)).round(0) * random.random((30, 8)), 2, objective=objective
    )
    pool, items = rows[2:], np.arange(28)
    around = swaps_for(function).neighbourhood(pool, 2)
    for item, slot in [(9, 0), (11, 2), (12, 3), (4, 1), (0, 3), (20, 0)]:
        around.swap(item, slot)
        members = around.members[:-1].tolist()
        others = np.setdiff1d(items, members)
        for place in range(len(members) + 1):
            trials = [[*members[:place], other, *members[place + 1 :]] for other in others]
            values = np.array([function.value(pool[np.array(trial)]) for trial in trials])
            fresh = values - function.value(pool[np.array(members)])
            fresh = np.expm1(2 * fresh) / 2 if objective == "logdet" else fresh
            assert around.changes(items, np.array([place]))[others, 0] == pytest.approx(
                fresh, abs=1e-5
            )
