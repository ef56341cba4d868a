"""The pieces of the bounds, each against its definition."""

import numpy as np
import pytest
from ground_sets import rows_of
from proof_cases import marginals
from scipy.optimize import linprog
from scipy.sparse import csr_array

from mpisub.constraints import Constraint, ConstraintOptions
from mpisub.kernels.search.benefits import Entries
from mpisub.kernels.search.multipliers import balance, by_point
from mpisub.search import benefit_table
from mpisub.search.certify.feasible import Feasible
from mpisub.search.certify.prefixes import Prefixes
from mpisub.search.shortlist import Shortlist


def hard_tables():
    random = np.random.default_rng(0)
    wide, far = random.random((150, 300)), random.normal(size=(150, 4))
    far[::2] += 3000  # two tight clusters, so that the kernel subtracts first
    return {"wide": wide, "far": far, "sparse": csr_array(wide * (wide > 0.9))}


TABLES = hard_tables()
SIMILARITIES = [{"similarity": name} for name in ("cosine", "dot", "precomputed")]
SIMILARITIES.append({"similarity": "gaussian", "bandwidth": 5})


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    "options", [{}, *({"objective": "facility-location"} | each for each in SIMILARITIES)], ids=str
)
def test_a_plane_through_a_selection_allows_for_float32(table, options):
    """At the selection's own levels the plane is exact for it, so only the allowance is left."""
    function, rows = marginals(TABLES[table], given=2, **options)
    benefits = benefit_table.benefit_table(function)
    for first in range(2, 140, 7):
        chosen = rows[first : first + 7]
        levels = benefits.highest(chosen, 2)[first % 2]  # the best, or the second best
        plane = benefits.rise(levels) + benefits.surplus(chosen, levels).sum()
        whole = function.value(chosen) + marginals(TABLES[table], **options)[0].value(rows[:2])
        assert -1e-14 * whole <= plane - function.value(chosen) <= 2e-3 * whole


@pytest.mark.parametrize("table", ["wide", "sparse"])
@pytest.mark.parametrize(
    "options",
    [
        {"objective": "feature-based"},
        {"objective": "feature-based", "concave": "log"},
        {"objective": "probabilistic-coverage"},
        *({"objective": "saturated-coverage"} | each for each in SIMILARITIES),
        *({"objective": "graph-cut"} | each for each in SIMILARITIES),
    ],
    ids=str,
)
def test_general_scores_are_no_lower_than_float64_gains(table, options):
    function, rows = marginals(TABLES[table][:, :150], **options)
    ends, others = np.array([0, 3, 14]), np.arange(14, 50)
    scores = Prefixes(function).gains_after(rows[:14], ends, rows[others])
    exact = np.array(
        [[function.gains(rows[np.r_[:end, row]])[-1] for row in others] for end in ends]
    )
    assert (exact <= scores).all() and (scores <= exact + 0.01 * exact.max()).all()


def test_a_full_pool_keeps_the_needed_rows_whole(monkeypatch):
    function, rows = marginals(TABLES["wide"])
    table = benefit_table.benefit_table(function)
    whole = table.above(rows, table.base)
    monkeypatch.setattr(benefit_table, "POOL_ENTRIES", int(whole.starts[20]) + 1)
    for needed, kept in [(0, 20), (33, 33)]:
        part = table.above(rows, table.base, needed)
        assert np.array_equal(part.starts, whole.starts.clip(max=whole.starts[kept]))
        assert np.array_equal(part.values, whole.values[: whole.starts[kept]])


def test_levels_balance_their_springs():
    random = np.random.default_rng(0)
    benefits = random.integers(0, 9, (12, 40)) * (random.random((12, 40)) < 0.4) / 8
    matrix = csr_array(benefits)
    pool = Entries(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data)
    weights, (centre, reach), floor = random.random(12), random.random((2, 40)), np.zeros(40)
    levels, scores = np.empty(40), np.zeros(12)
    total = balance(by_point(pool, 40), weights, centre, reach, floor, levels, scores)

    def cost(levels):
        spring = (levels - centre) ** 2 / (2 * reach)
        return levels - centre + weights @ np.maximum(benefits - levels, 0) + spring

    assert (cost(levels) <= np.min([cost(at) for at in np.linspace(0, 2, 801)], 0) + 1e-12).all()
    assert scores == pytest.approx(np.maximum(benefits - levels, 0).sum(axis=1))
    assert total + scores @ weights == pytest.approx(cost(levels).sum())


@pytest.mark.parametrize("seed", range(20))
def test_the_relaxed_constraint_agrees_with_a_linear_program(seed):
    random, n, k = np.random.default_rng(seed), 30, 5
    costs, groups, scores = random.random(n), random.integers(4, size=n), random.normal(1, 1, n)
    budget, quota = random.choice([1, 2, 50]), int(random.choice([1, 2, 9]))
    options = ConstraintOptions(cost_column=0, budget=budget, group_column=1, per_group=quota)
    feasible = Feasible(Constraint(options, list("abcd")), k)
    pool = rows_of(np.zeros((n, 1)), cost=costs, group=groups.astype(float))
    sums = np.vstack([np.ones(n), costs, groups == np.arange(4)[:, None]])
    limits = np.array([k, budget, *[quota] * 4])

    def highest(slope):
        return -linprog(-slope, sums, limits, bounds=(0, 1)).fun

    price = feasible.price(pool, scores)
    assert feasible.most(feasible.listed(pool, scores, price), price) == pytest.approx(
        highest(scores)
    )
    nearest = feasible.projection(pool)(scores)
    assert (sums @ nearest <= limits + 1e-6).all()
    assert highest(scores - nearest) == pytest.approx((scores - nearest) @ nearest, abs=1e-6)


@pytest.mark.parametrize("quotas", [None, np.array([0, 2, 9])])
@pytest.mark.parametrize("size", [0, 1, 7, 500])
def test_shortlists_of_blocks_merge_into_that_of_all(quotas, size):
    random = np.random.default_rng(size)
    rows = Shortlist(np.arange(99), random.integers(9, size=99) / 2, random.integers(3, size=99))
    expected = []
    for row in sorted(rows.positions, key=lambda row: -rows.scores[row]):
        peers = np.count_nonzero(rows.groups[expected] == rows.groups[row])
        if len(expected) < size and (quotas is None or peers < quotas[rows.groups[row]]):
            expected.append(row)
    first, later = (rows.at(half).best(size, quotas) for half in np.split(rows.positions, [40]))
    assert (first + later).best(size, quotas).ranked().tolist() == expected
