"""--avoid and --query against their definitions, computed from the naive twins."""

from functools import partial
from itertools import combinations

import naive_logdet
import naive_sets
import naive_similarity
import numpy as np
import pytest
from scipy.sparse import csr_array

import mpisub
from mpisub.objectives import coverage
from mpisub.runtime.problem import Problem

N, K = 40, 5
_random = np.random.default_rng(0)
POINTS = _random.normal(0.4, 1, (N + 7, 6))
CHANCES = _random.random((N + 7, 60)) * (_random.random((N + 7, 60)) < 0.15)
P, Q = [N, N + 1, N + 2], [N + 3, N + 4, N + 5, N + 6]


def on_items(twin, **options):
    return lambda table, rows: twin(table, rows, table[:N], **options)


def graph_cut(table, rows):
    s = naive_similarity.similarities(table[rows], table)
    return s[:, :N].sum() / N - 0.4 / N * s[:, rows].sum()


def saturated_coverage(table, rows):
    s = naive_similarity.similarities(table, table[:N])
    return np.minimum(s[rows].sum(axis=0), 0.2 * s[:N].sum(axis=0)).mean()


class Roots:
    def value(self, rows):
        return np.sqrt(rows.sum(axis=0)).sum()


# objective: (options, table, f, whether its mutual information is known to be submodular)
CASES = {
    "exemplar": ({}, POINTS, on_items(naive_similarity.exemplar), True),
    "facility-location": ({}, POINTS, on_items(naive_similarity.facility_location), True),
    "graph-cut": ({"redundancy": 0.4}, POINTS, graph_cut, True),
    "saturated-coverage": ({"saturation": 0.2}, POINTS, saturated_coverage, False),
    "logdet": (
        {"bandwidth": 3.0, "noise": 0.5}, POINTS,
        lambda table, rows: naive_logdet.value(table[rows], bandwidth=3.0, noise=0.5), False,
    ),
    "coverage": ({}, CHANCES, naive_sets.coverage, True),
    "probabilistic-coverage": ({}, CHANCES, naive_sets.probabilistic_coverage, True),
    "feature-based": ({}, CHANCES, naive_sets.feature_based, True),
    Roots: ({}, CHANCES, naive_sets.feature_based, False),
}  # fmt: skip
FORMS = {"avoid": (P, []), "query": ([], Q), "both": (P, Q)}
pytestmark = pytest.mark.filterwarnings("ignore:.*zero gain")


def definition(name, form):
    """f(S | P), or I(S; Q | P) = f(S ∪ P) + f(Q ∪ P) − f(S ∪ Q ∪ P) − f(P)."""
    f, (p, q) = partial(CASES[name][2], CASES[name][1]), FORMS[form]
    if not q:
        return lambda rows: f([*rows, *p]) - f(p)
    return lambda rows: f([*rows, *p]) + f(q + p) - f([*rows, *q, *p]) - f(p)


def select(name, form, k=K, stored=np.asarray, **more):
    options, table = CASES[name][:2]
    outside = zip(("avoid", "query"), FORMS[form], strict=True)
    given = {keyword: stored(table[rows]) for keyword, rows in outside if rows}
    return mpisub.select(stored(table[:N]), k, name, **options, **given, **more)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", CASES)
def test_each_pick_is_greedys_by_the_definition(name, form):
    result, f = select(name, form), definition(name, form)
    rows = result.indices.tolist()
    assert len(rows) == K and result.value > 0
    for count, gain in enumerate(result.gains):
        before = f(rows[:count])
        assert gain == pytest.approx(f(rows[: count + 1]) - before, rel=1e-6, abs=1e-7)
        best = max(f([*rows[:count], row]) for row in range(N) if row not in rows[:count])
        assert gain >= best - before - 1e-5 * result.value

    monotone = (name, form) != ("graph-cut", "avoid")
    proven = monotone and (form == "avoid" or CASES[name][3])
    assert result.guarantee == (pytest.approx(1 - 1 / np.e) if proven else None)


@pytest.mark.parametrize("name", ["facility-location", "logdet", "coverage"])
def test_sparse_rows_in_several_rounds(name):
    result = select(name, "both", stored=csr_array, capacity=12)
    assert len(result.rounds) > 2
    assert result.value == pytest.approx(definition(name, "both")(result.indices.tolist()))


@pytest.mark.parametrize("name", ["exemplar", "graph-cut", "probabilistic-coverage"])
def test_refine_and_certify_enclose_the_optimum(name):
    f = definition(name, "both")
    optimum = max(f(list(rows)) for rows in combinations(range(N), 2))
    result = select(name, "both", 2, refine=True, certify=True, capacity=10)
    assert result.value == pytest.approx(optimum, rel=0.02)
    assert optimum <= result.upper_bound <= 1.5 * optimum


@pytest.mark.parametrize(
    ("name", "form", "more"),
    [
        ("exemplar", "avoid", {"phantom": "far", "initial": [2]}),
        ("facility-location", "both", {"stored": csr_array}),
        ("facility-location", "both", {"relevance": 1}),
        ("coverage", "both", {"stored": csr_array}),
        ("probabilistic-coverage", "avoid", {"stored": csr_array}),
        ("probabilistic-coverage", "both", {}),
    ],
)
def test_taking_the_avoided_rows_once_for_all_machines_changes_no_bit(
    monkeypatch, name, form, more
):
    def outcome():
        result = select(name, form, capacity=12, **more)
        return result.indices.tolist(), [each.best_value for each in result.rounds]

    once = outcome()
    monkeypatch.setattr(Problem, "_start", property(lambda self: (self.objective, self.initial)))
    assert outcome() == once


@pytest.mark.parametrize("name", ["exemplar", "facility-location"])
def test_the_value_on_all_rows_beside_many_avoided_ones(name):
    table = np.random.default_rng(1).normal(size=(400, 6))
    result = mpisub.select(table[:N], K, name, avoid=table[N:], eval_sample=30)
    f, avoided = partial(CASES[name][2], table), list(range(N, 400))
    assert result.full_value == pytest.approx(f([*result.indices, *avoided]) - f(avoided))


def test_a_coverage_of_very_many_elements_takes_two_oracles(monkeypatch):
    direct = select("coverage", "both").indices.tolist()
    monkeypatch.setattr(coverage, "_FEW_ELEMENTS", 0)
    assert select("coverage", "both").indices.tolist() == direct


def test_avoiding_rows_of_the_data_is_starting_from_them():
    options = {"k": K, "eval_sample": 25, "capacity": N}
    avoiding = mpisub.select(POINTS[:N], avoid=POINTS[[3, 8]], **options)
    starting = mpisub.select(POINTS[:N], initial=[3, 8], **options)
    assert avoiding.indices.tolist() == starting.indices.tolist()
    assert (avoiding.full_value, avoiding.loss) == (starting.full_value, starting.loss)
    assert avoiding.settings["initial"] is None


@pytest.mark.parametrize("relevance", [0, 0.7])
def test_the_second_variant_of_facility_location(relevance):
    result = select("facility-location", "query", relevance=relevance)
    s = naive_similarity.similarities(POINTS[:N], POINTS[Q])

    def f(rows):
        return (s[rows].max(axis=0).sum() + relevance * s[rows].max(axis=1).sum()) / len(Q)

    picks = []
    for _ in range(3):
        picks.append(max(set(range(N)) - set(picks), key=lambda row: f([*picks, row])))
    assert result.indices[:3].tolist() == picks
    assert result.value == pytest.approx(f(result.indices))


def test_a_score_stays_as_it_is_and_each_class_sees_the_outside_rows():
    scores, f = np.linspace(0, 1, N), definition("facility-location", "both")
    outside = {"avoid": POINTS[P], "query": POINTS[Q]}
    result = mpisub.select(
        POINTS[:N], K, "facility-location+0.01*score", score_column=scores, **outside
    )
    assert result.value == pytest.approx(f(result.indices) + 0.01 * scores[result.indices].sum())
    by_class = mpisub.select(POINTS[:N], 4, stratify=np.arange(N) >= 20, **outside)
    halves = [mpisub.select(POINTS[at : at + 20], 2, **outside).indices + at for at in (0, 20)]
    assert by_class.indices.tolist() == np.concatenate(halves).tolist()


def test_files_of_sets_are_matched_by_their_elements(tmp_path):
    (tmp_path / "sets.txt").write_text("a b c\nc d\nd e f g\nh a\n")
    (tmp_path / "query.txt").write_text("zebra h d\na\n")
    (tmp_path / "avoid.txt").write_text("yak a\n")
    outside = {name: tmp_path / f"{name}.txt" for name in ("query", "avoid")}
    result = mpisub.select(tmp_path / "sets.txt", 2, "coverage", format="sets", **outside)
    assert (result.indices.tolist(), result.gains.tolist()) == ([1, 3], [1, 1])
    assert mpisub.score(tmp_path / "sets.txt", result).value == 2


def test_outside_rows_are_normalized_as_the_data_and_keep_their_fractions():
    pixels = _random.integers(0, 9, (N, 4)).astype(np.uint8)
    one = pixels[5] + 0.4
    mean, spread = pixels.mean(axis=0), pixels.std(axis=0)
    expected = mpisub.select((pixels - mean) / spread, K, avoid=((one - mean) / spread)[None])
    assert mpisub.select(pixels, K, avoid=one, normalize="columns").value == pytest.approx(
        expected.value
    )
    assert mpisub.select(pixels, K, avoid=one).value == pytest.approx(
        mpisub.select(pixels.astype(float), K, avoid=one).value
    )


def test_outside_rows_need_not_have_the_columns_that_are_no_features():
    table = np.c_[np.arange(N + 7) % 3, POINTS]
    expected = mpisub.select(POINTS[:N], K, avoid=POINTS[P], sample_weight=table[:N, 0]).value
    for avoid in (table[P], POINTS[P]):
        assert mpisub.select(table[:N], K, avoid=avoid, sample_weight=0).value == expected


def test_a_checkpoint_knows_its_outside_rows(tmp_path):
    select("exemplar", "avoid", checkpoint=tmp_path)
    with pytest.raises(mpisub.InputError, match=r"another run.*--avoid"):
        mpisub.select(POINTS[:N], K, avoid=POINTS[Q], checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"avoid": POINTS[P, :4]}, "--avoid .* must have the features"),
        ({"avoid": [[1], [2]]}, "go in --initial"),
        ({"query": POINTS[Q] * np.nan}, "missing"),
        ({"query": POINTS[Q], "algorithm": "local"}, "cannot serve --query"),
        ({"query": POINTS[P], "algorithm": "local"}, "cannot serve --query"),
        ({"query": POINTS[Q], "assign": True}, "no --query"),
        ({"query": POINTS[Q], "objective": "logdet", "certify": True}, "not submodular"),
        ({"query": POINTS[Q], "objective": "logdet", "optimizer": "threshold"}, "not submodular"),
        ({"query": POINTS[Q], "objective": "score", "score_column": np.ones(N)}, "no effect"),
        ({"objective": "facility-location", "relevance": 1}, "rows of --query"),
        ({"query": POINTS[Q], "relevance": 1}, "--relevance has no effect"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(mpisub.InputError, match=message):
        mpisub.select(POINTS[:N], K, **options)


def test_a_graph_has_no_outside_rows(tmp_path):
    (tmp_path / "edges.txt").write_text("a b\nb c\n")
    with pytest.raises(mpisub.InputError, match="--initial"):
        mpisub.select(
            tmp_path / "edges.txt", 1, "coverage", format="edges", avoid=tmp_path / "edges.txt"
        )
