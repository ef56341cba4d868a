"""Naming objectives, summing them, bringing one's own, and checking it."""

import pickle
import subprocess
import sys

import naive_sets
import numpy as np
import pytest
from ground_sets import ground_set_of, rows_of
from scipy.sparse import csr_array

from mpisub.errors import InputError
from mpisub.kernels.greedy.oracle import specialised
from mpisub.objectives import ObjectiveOptions, build_objective
from mpisub.objectives.check import check_objective
from mpisub.objectives.registry import REGISTRY
from mpisub.objectives.support.terms import describe_objective
from mpisub.optimizers import solve

OF_OWN_METHODS = {"k-center", "energy", "dedup"}
DATA = np.random.default_rng(0).random((30, 6))
SCORES = np.linspace(0, 1, 30)


class Roots:
    def __init__(self, offset=7.0):
        self.offset = offset

    def value(self, rows):
        return self.offset + np.sqrt(rows.sum(axis=0)).sum()


class VectorRoots(Roots):
    def gains(self, chosen, candidates):
        totals = chosen.sum(axis=0)
        return (np.sqrt(totals + candidates) - np.sqrt(totals)).sum(axis=1)


class NeedsArguments(Roots):
    def __init__(self, scale):
        pass


def valued(function, **methods):
    """A class that cannot be pickled."""
    methods = {"value": function, **methods}
    return type("Made", (), {name: staticmethod(method) for name, method in methods.items()})


def prepared(objective, data=DATA, **options):
    built = build_objective(ObjectiveOptions(objective=objective, **options))
    rows = rows_of(data, score=SCORES)
    built.prepare(ground_set_of(rows))
    return pickle.loads(pickle.dumps(built)), rows


def assert_greedy(twin, objective, rows, k=4):
    chosen = []
    for _ in range(k):
        others = [row for row in range(len(rows)) if row not in chosen]
        chosen.append(max(others, key=lambda row: twin([*chosen, row])))
    picked = solve(objective.oracle(rows, k), [0, len(rows)], k)
    assert picked.items[0].tolist() == chosen
    assert picked.gains.sum() == pytest.approx(twin(chosen), rel=1e-6)
    assert objective.exact_gains(rows[picked.items[0]], None).sum() == pytest.approx(twin(chosen))


def roots(chosen):
    return naive_sets.feature_based(DATA, chosen)


def test_the_registry_loads_no_heavy_library():
    program = "import sys, mpisub.objectives; assert not {'numba', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_the_help_names_every_objective():
    text = ObjectiveOptions.__dataclass_fields__["objective"].metadata["help"]
    assert set(REGISTRY) <= set(text.split(", "))


@pytest.mark.parametrize(
    ("objective", "text"),
    [
        (" exemplar + .5 * score", "exemplar+0.5*score"),
        ("1e+20*logdet+score*2", "1e+20*logdet+2.0*score"),
        ({"exemplar": 1, "2*score": np.float32(0.25)}, "exemplar+0.5*score"),
        (["coverage", ("mine:Own", 3)], "coverage+3.0*mine:Own"),
        ([(Roots, 2)], f"2.0*{__name__}:Roots"),
    ],
)
def test_every_spelling_has_a_text_that_reads_back(objective, text):
    assert describe_objective(ObjectiveOptions(objective=objective)) == text
    assert describe_objective(ObjectiveOptions(objective=text)) == text


def test_instances_are_told_apart_by_their_attributes():
    one, same, other = (describe_objective(ObjectiveOptions(Roots(x))) for x in (1.0, 1.0, 2.0))
    assert one == same != other


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("examplar", {}, "did you mean exemplar"),
        ("exemplar+", {}, "cannot read"),
        ("exemplar - score", {}, "cannot read"),
        ("<mine:Own 0123456789ab>", {}, "was a Python object"),
        ("", {}, "at least one term"),
        ("0*exemplar", {}, "weight above 0"),
        ("exemplar+-1*logdet", {}, "weight of logdet .* at least 0"),
        ({"logdet": np.inf}, {}, "weight of logdet"),
        ("exemplar+score", {}, "name it with --score-column"),
        ("exemplar", {"score_column": 0}, "--score-column has no effect"),
        ("exemplar", {"noise": 2}, "--noise has no effect .* use logdet"),
        ("influence", {"element_weights": np.ones(3)}, "--element-weights has no effect"),
        ("coverage", {"probability": 0}, "--probability has no effect"),
        ("facility-location", {"bandwidth": 2}, "--bandwidth has no effect"),
        ("logdet", {"kernel": "linear", "bandwidth": 2}, "--bandwidth has no effect"),
        ("no_such_module:Own", {}, "cannot import no_such_module"),
        ("math:Own", {}, "defines no Own"),
        ("folder/mine.py:Own", {}, "write mine:Mine"),
        (len, {}, "len has no method value"),
        (NeedsArguments, {}, "without arguments"),
    ],
)
def test_refusals(objective, options, message):
    with pytest.raises(InputError, match=message):
        build_objective(ObjectiveOptions(objective=objective, **options))


@pytest.mark.parametrize("first", ["feature-based", Roots])
def test_a_sum_is_compiled_unless_a_term_is_python(first):
    objective, rows = prepared({first: 2, "score": 3, "coverage": 0}, score_column=0)
    assert_greedy(lambda chosen: 2 * roots(chosen) + 3 * SCORES[chosen].sum(), objective, rows)
    interpreted = specialised(roots, objective.oracle(rows, 1)) is roots
    assert interpreted == (first is Roots)


def test_one_weighted_term_and_three():
    assert_greedy(lambda chosen: 2 * roots(chosen), *prepared("2*feature-based"))
    three = [("feature-based", 2), (Roots, 3), (VectorRoots, 4)]
    assert_greedy(lambda chosen: 9 * roots(chosen), *prepared(three))


def test_a_negative_score_is_refused_with_its_row():
    rows = rows_of(
        DATA, score=SCORES * np.where(np.arange(30) == 29, -1, 1), row=np.arange(5.0, 35)
    )
    objective = build_objective(ObjectiveOptions(objective="score", score_column="rating"))
    with pytest.raises(InputError, match="rating is -1 in row 34"):
        objective.prepare(ground_set_of(rows))


@pytest.mark.parametrize(
    "own", [Roots, Roots(-3.0), VectorRoots, valued(lambda rows: Roots().value(rows))]
)
def test_a_users_objective_is_maximized_less_its_empty_value(own):
    assert_greedy(roots, *prepared(own))


def test_a_users_objective_gets_sparse_rows_as_they_are():
    assert_greedy(roots, *prepared(Roots, csr_array(DATA)))


def test_a_users_code_cannot_change_the_data():
    def spoiling(rows):
        rows *= 4
        return Roots().value(rows) / 2

    assert_greedy(roots, *prepared(valued(spoiling), DATA.copy()))


def test_a_module_in_the_current_folder_is_found(tmp_path, monkeypatch):
    (tmp_path / "own_here.py").write_text("class Sum:\n    value = lambda self, rows: rows.sum()\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert_greedy(lambda chosen: DATA[chosen].sum(), *prepared("own_here:Sum"))


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (valued(lambda rows: rows.max()), "failed on an array of no rows"),
        (valued(lambda rows: None), "value returned None"),
        (valued(lambda rows: rows.sum(axis=0)), r"value returned shape \(6,\)"),
        (valued(lambda rows: np.nan if len(rows) else 0), r"returned nan for rows \[\d+\]"),
        (valued(len, gains=lambda chosen, candidates: 1.0), "one finite number per candidate"),
    ],
)
def test_a_users_mistakes_are_named(own, message):
    with pytest.raises(InputError, match=message):
        objective, rows = prepared(own)
        solve(objective.oracle(rows, 2), [0, len(rows)], 2)


@pytest.mark.parametrize("name", [*sorted(set(REGISTRY) - OF_OWN_METHODS), Roots, VectorRoots])
def test_sound_objectives_pass_the_check(name):
    data = csr_array(DATA[:6]) if name == "influence" else DATA
    options = {"score_column": 2} if name == "score" else {}
    verdict = check_objective(name, data, trials=30, **options)
    assert verdict, verdict.message


@pytest.mark.parametrize(
    ("own", "fault"),
    [
        (valued(lambda rows: rows.sum() ** 2), "submodular"),
        (valued(lambda rows: rows.sum() - 2.5 * len(rows)), "monotone"),
        (valued(lambda rows: rows[:1].sum()), "order"),
        (valued(Roots().value, gains=lambda chosen, others: np.sqrt(others).sum(axis=1)), "gains"),
    ],
)
def test_the_check_finds_each_fault(own, fault):
    verdict = check_objective(own, DATA)
    assert not verdict
    assert verdict.fault == fault


def test_a_counter_example_can_be_repeated():
    def late_bonus(rows):
        return Roots().value(rows) + 5 * (len(rows) >= 6)

    verdict = check_objective(valued(late_bonus), DATA)
    early, late = (
        late_bonus(DATA[[*rows, verdict.item]]) - late_bonus(DATA[list(rows)])
        for rows in (verdict.smaller, verdict.larger)
    )
    assert set(verdict.smaller) < set(verdict.larger)
    assert late > early
    assert f"row {verdict.item} gains" in str(verdict)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("data.csv", {}, "needs an array"),
        (DATA[:1], {}, "2 rows or more"),
        (DATA * np.nan, {}, "missing or infinite"),
        (-DATA, {}, "row 0, feature 0"),
        (DATA, {"capacity": 5}, "not capacity"),
    ],
)
def test_the_check_refuses_bad_input(data, options, message):
    with pytest.raises(InputError, match=message):
        check_objective("feature-based", data, **options)
