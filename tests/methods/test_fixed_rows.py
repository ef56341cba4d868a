"""A score, --initial, --avoid and nested sizes, for the methods that work by locality."""

from contextlib import suppress
from itertools import product

import naive_energy
import naive_kmedoids as naive
import numpy as np
import pytest

import mpisub
from mpisub.methods.local.part import Parts
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.runtime.outcomes import SavedOutcomes

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")

N, K = 4200, 300
RANDOM = np.random.default_rng(0)
POINTS = RANDOM.normal(size=(N, 4)) + 3 * RANDOM.integers(3, size=(N, 1)) + 20
SCORES = POINTS[:, 0] / 4 + RANDOM.random(N)
INITIAL, AVOIDED = np.arange(0, N, 20), POINTS[POINTS[:, 1] > 26][::3] + 0.01


def value_of(picks, weight=0.0, initial=(), avoid=POINTS[:0], sample_weight=None, **_):
    """What the picks add to the given rows and to the phantom exemplar at the origin."""
    before = naive.costs(POINTS, np.vstack([POINTS[list(initial)], avoid, np.zeros(4)])).min(axis=1)
    after = np.minimum(before, naive.costs(POINTS, POINTS[picks]).min(axis=1))
    return np.average(before - after, weights=sample_weight) + weight * SCORES[picks].sum()


def part_with_bonuses(seed):
    """Whole numbers make every cost exact. Three rows are fixed."""
    random = np.random.default_rng(seed)
    points = random.integers(-500, 500, (60, 4)).astype(float)
    bonuses = random.integers(300_000, size=60).astype(float)
    bonuses[:3] = np.inf
    part = Parts(points, np.array([0, 60]), Dissimilarity("distance"), bonuses=bonuses)
    return part, naive.costs(points, points), bonuses


@pytest.mark.parametrize("seed", range(3))
def test_greedy_with_bonuses_and_fixed_rows_is_the_twins(seed):
    part, matrix, bonuses = part_with_bonuses(seed)
    gains, nearest, left = part.ranking().gains, matrix[:3].min(axis=0), [*range(3, 60)]
    assert np.isinf(gains[:3]).all()
    while left:
        now = (nearest - matrix[left]).clip(min=0).sum(axis=1) + bonuses[left]
        best = left.pop(now.argmax())
        nearest = np.minimum(nearest, matrix[best])
        assert gains[best] == pytest.approx(now.max())


@pytest.mark.parametrize("seed", range(5))
def test_a_sweep_with_bonuses_and_fixed_rows_is_the_twins(seed):
    part, matrix, bonuses = part_with_bonuses(seed)
    part.swap(medoids := np.arange(10))
    assert sorted(medoids) == sorted(naive.sweep(matrix, range(10), bonuses))


@pytest.mark.parametrize(("scored", "initial", "avoid"), [*product([0, 1], repeat=3)][1:])
def test_local_serves_any_combination_about_as_well_as_greedy(scored, initial, avoid):
    weight = 2e-4 * scored
    options = {"sample_weight": 1.0 + np.arange(N) % 3} if scored == avoid else {}
    options |= (
        {"objective": {"exemplar": 1, "score": weight}, "score_column": SCORES} if scored else {}
    )
    options |= ({"initial": INITIAL} if initial else {}) | ({"avoid": AVOIDED} if avoid else {})
    auto = mpisub.select(POINTS, K, **options)
    small = mpisub.select(POINTS, K, algorithm="local", capacity=1100, **options)
    greedy = mpisub.select(POINTS, K, algorithm="greedy", eval_sample="all", **options)
    by_chance = value_of(np.arange(1, N, 10)[:K], weight, **options)
    assert auto.settings["algorithm"] == "local"
    for result in auto, small:
        assert len(set(result.indices) - set(options.get("initial", []))) == K
        value = value_of(result.indices, weight, **options)
        assert result.full_value == pytest.approx(value, 1e-6, 4 * result.full_value_error)
        assert value - by_chance > 0.95 * (greedy.full_value - by_chance)


def test_classes_keep_their_shares_beside_a_score_and_given_rows():
    labels = np.arange(N) % 3 == 0
    options = {"score_column": SCORES, "score_share": 0.5, "initial": INITIAL, "avoid": AVOIDED}
    result = mpisub.select(POINTS, 600, stratify=labels, algorithm="local", **options)
    assert labels[result.indices].sum() == 200 and not set(INITIAL) & set(result.indices)
    assert result.mean_score == pytest.approx(SCORES[result.indices].mean())


@pytest.mark.parametrize("objective", ["exemplar", "energy"])
def test_a_sample_loses_no_top_score(objective):
    points, scores = np.random.default_rng(0).random((300_000, 2)), np.zeros(300_000)
    scores[[7, 123_456, 299_999]] = 1
    options = {"objective": {objective: 1, "score": 10}, "score_column": scores}
    result = mpisub.select(
        points, 8, algorithm="local" if objective == "exemplar" else "auto", **options
    )
    assert result.sampled_rows and scores[result.indices].sum() == 3


def measure_of(objective):
    if objective == "energy":
        return lambda picks: naive_energy.distance(POINTS[picks], POINTS)
    return lambda picks: naive.loss(POINTS, picks)


@pytest.mark.parametrize(("objective", "k"), [("exemplar", K), ("exemplar", 40), ("energy", K)])
def test_half_a_share_beats_both_ends_in_any_unit(objective, k):
    def traded(points, scores, share=0.5):
        return mpisub.select(points, k, objective=objective, score_column=scores, score_share=share)

    result, measure, top = traded(POINTS, SCORES), measure_of(objective), np.argsort(-SCORES)[:k]
    by_chance = np.mean([measure(np.random.default_rng(s).permutation(N)[:k]) for s in range(3)])
    alone = mpisub.select(POINTS, k, objective=objective).indices
    kept_of_d = (by_chance - measure(result.indices)) / (by_chance - measure(alone))
    means = result.random_mean_score, result.mean_score, result.top_mean_score
    assert means == pytest.approx(
        [SCORES.mean(), SCORES[result.indices].mean(), SCORES[top].mean()]
    )
    kept_of_q = (means[1] - means[0]) / (means[2] - means[0])
    assert kept_of_d + kept_of_q > 1.1  # either end alone has 1
    for other in traded(POINTS * 1024, SCORES), traded(POINTS, SCORES * 1024):
        assert other.indices.tolist() == result.indices.tolist()
    assert set(traded(POINTS, SCORES, 1).indices) == set(top)
    assert set(traded(POINTS, SCORES, 0).indices) == set(alone)


def test_a_weight_that_only_sorts_by_score_is_noticed():
    def notices(weight):
        objective = f"exemplar+{weight}*score"
        return mpisub.select(POINTS, K, objective=objective, score_column=SCORES).notices

    assert "--score-share" in notices(100)[0] and not notices(0.0001)


@pytest.mark.parametrize(("objective", "most"), [("exemplar", 1.25), ("energy", 1.4)])
def test_each_nested_size_is_nearly_as_good_as_its_own_run(objective, most):
    result, measure = mpisub.select(POINTS, "1%,5%,25%", objective=objective), measure_of(objective)
    assert result.sizes == [42, 210, 1050] and len(set(result.indices)) == 1050
    for size in result.sizes:
        separate = mpisub.select(POINTS, size, objective=objective).indices
        assert measure(result.indices[:size]) < most * measure(separate)


@pytest.mark.parametrize("objective", ["exemplar", "k-center", "energy"])
def test_each_nested_size_has_the_classes_shares(objective):
    labels = np.arange(N) % 4 == 0
    result = mpisub.select(POINTS, [8, 40], objective=objective, stratify=labels)
    assert [labels[result.indices[:size]].sum() for size in result.sizes] == [2, 10]


@pytest.mark.parametrize("options", [{"algorithm": "local"}, {"objective": "energy"}])
def test_a_run_that_stops_in_any_size_resumes_to_the_same_rows(options, tmp_path, monkeypatch):
    options = options | {"score_column": SCORES, "score_share": 0.5, "capacity": 1500}
    unbroken, save, saves = mpisub.select(POINTS, "100,400", **options), SavedOutcomes.save, []

    def save_a_few(self, *arguments):
        save(self, *arguments)
        saves.extend([arguments] if self.folder else [])
        if self.folder and len(saves) % 5 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(SavedOutcomes, "save", save_a_few)
    resumed = None
    while resumed is None and len(saves) < 500:
        with suppress(KeyboardInterrupt):
            resumed = mpisub.select(POINTS, "100,400", checkpoint=tmp_path, **options)
    assert len(saves) > 10 and resumed.indices.tolist() == unbroken.indices.tolist()
