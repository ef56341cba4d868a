"""What any algorithm does about a large k: defaults, shares, classes, losses and notices."""

import shutil
from pathlib import Path

import naive_kmedoids as naive
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import mpisub
from mpisub import InputError
from mpisub.job.forecast import forecast
from mpisub.job.workload import DataFacts, workload_of
from mpisub.report.forecast import plan_text
from mpisub.rows import Shape
from mpisub.settings import Settings

POINTS = np.random.default_rng(0).normal(size=(12_000, 3)).round(2)
STORED = Path(__file__).parents[1] / "stored"


def planned(n, d=8, ranks=None, **options):
    return forecast(DataFacts(Shape(n, d)), Settings.from_keywords(**options), ranks, None, None)


@pytest.mark.parametrize(
    ("n", "options", "algorithm"),
    [
        (10**5, {"k": 255}, "tree"),
        (10**5, {"k": 256}, "local"),
        (10**5, {"k": "1%", "objective": "facility-location", "refine": True}, "local"),
        (4096, {"k": 2000}, "tree"),
        (10**5, {"k": 999, "capacity": 5000}, "tree"),
        (10**5, {"k": 999, "eval_sample": "all"}, "tree"),
        (10**5, {"k": 999, "optimizer": "stochastic"}, "tree"),
        (10**5, {"k": 999, "cost_column": 0, "budget": 5}, "tree"),
        (10**5, {"k": 999, "objective": "logdet"}, "tree"),
        (10**5, {"k": 999, "objective": "exemplar+logdet"}, "tree"),
    ],
)
def test_auto_follows_the_shape_and_the_settings(n, options, algorithm):
    assert {planned(n, ranks=ranks, **options)["algorithm"] for ranks in (1, 64)} == {algorithm}


def test_the_run_names_its_algorithm_and_its_settings_repeat_it(capsys):
    result = mpisub.select(POINTS, "3%", quiet=False)
    assert "algorithm: local" in capsys.readouterr().err
    again = {name: result.settings[name] for name in ("k", "algorithm", "capacity", "eval_sample")}
    assert again == {"k": 360, "algorithm": "local", "capacity": 12_000, "eval_sample": None}
    assert mpisub.select(POINTS, **again).indices.tolist() == result.indices.tolist()


def test_a_large_k_checkpoint_of_the_first_release_resumes_to_its_rows(tmp_path):
    """Today's defaults would be local, and for TREE a larger sample."""
    shutil.copytree(STORED / "checkpoint-1-large-k", tmp_path / "saved")
    rows = list(map(int, (tmp_path / "saved" / "rows.txt").read_text().split()))
    for options in ({}, {"algorithm": "tree"}):
        resumed = mpisub.select(POINTS, 600, checkpoint=tmp_path / "saved", **options)
        assert resumed.indices.tolist() == rows
    assert mpisub.select(POINTS, 600, algorithm="tree").indices.tolist() != rows


def test_a_result_of_the_first_release_has_no_loss():
    result = mpisub.Result.load(STORED / "result-1.json")
    assert (result.loss, result.loss_bound, result.full_value_error) == (None, None, 0)


def test_a_plan_of_local_needs_little_memory_for_a_million_picks():
    plan = planned(10**7, 32, k="10%", memory="512M")
    assert (plan["k"], plan["guarantee"], plan["exact"]) == (10**6, None, False)
    assert plan["capacity"] < 10**5 and plan["scratch_bytes"] > 10**7 * 32 * 4
    assert "--algorithm local --capacity" in plan_text(plan)
    whole, tenth = (planned(n, 32, 2, k="10%") for n in (10**7, 10**6))
    assert 8 * tenth["seconds"] < whole["seconds"] < 13 * tenth["seconds"]


@pytest.mark.parametrize(
    ("share", "k"),
    [
        *[("10%", 25), ("1 %", 3), ("0.9%", 2), ("100%", 250)],
        *[(0.1, 25), ("0.1", 25), (np.float32(0.5), 125), (1e-9, 1)],
    ],
)
def test_a_share_is_rounded_to_the_nearest_count(share, k):
    assert len(mpisub.select(POINTS[:250], share, objective="logdet").indices) == k


@pytest.mark.parametrize(
    "k", ["0%", "101%", "-5%", "%", "e%", "1e999%", 1.0, 2.5, np.nan, True, 0.0]
)
def test_a_bad_share_is_refused(k):
    with pytest.raises(InputError, match=r"-k must be a whole number of at least 1, or a share"):
        mpisub.select(POINTS, k)


def test_a_share_counts_the_rows_that_are_used():
    points = np.where(np.arange(200)[:, None] % 2, POINTS[:200], np.nan)
    assert len(mpisub.select(points, "10%", missing="drop").indices) == 10


def test_trees_sample_grows_with_k_as_far_as_memory_allows(monkeypatch):
    monkeypatch.setattr("mpisub.methods.tree.method.rare_rows", lambda *_: 0)  # they would join it

    def sample(points, **options):
        return mpisub.select(points, 550, algorithm="tree", **options).settings["eval_sample"]

    assert sample(POINTS) == 11_000 and sample(POINTS, eval_sample=700) == 700
    assert mpisub.select(POINTS, 100).settings["eval_sample"] is None
    shape = Shape(10**6, 512)
    tight, ample = (
        workload_of(
            DataFacts(shape), Settings.from_keywords(k=5000, algorithm="tree", memory=memory)
        ).plan
        for memory in ("700M", "8G")
    )
    assert 10_000 < tight.eval_sample < ample.eval_sample == 100_000
    assert tight.peak_bytes <= 700 * 2**20


def test_the_plan_charges_for_wide_rows_whether_or_not_their_distances_are_stored():
    wide = {"n": 10**5, "d": 512, "k": 50, "eval_sample": 20_000, "capacity": 8000}
    tight, ample = (planned(**wide, memory=memory)["phases"]["kernel"] for memory in ("500M", "8G"))
    assert tight == pytest.approx(ample)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize(("k", "initial"), [(7, None), (7, [3, 4]), (300, None)])
def test_exemplars_report_their_loss(form, k, initial):
    points = POINTS[:2000] + 1
    result = mpisub.select(form(points), k, eval_sample=500, initial=initial)
    rows, norms = [*(initial or []), *result.indices], (points**2).sum(axis=1)

    def value(rows):
        return np.c_[norms[:, None] - naive.costs(points, points[rows]), 0 * norms].max(1).mean()

    assert result.loss == pytest.approx(naive.loss(points, rows))
    assert result.full_value == pytest.approx(value(rows) - (value(initial) if initial else 0))
    draws = [naive.loss(points, np.arange(len(rows)) + 5 * turn) for turn in range(30)]
    assert 0.8 * min(draws) < result.random_loss < 1.2 * max(draws)
    assert mpisub.select(points, 3, objective="logdet").loss is None


def test_picks_that_a_small_sample_cannot_tell_apart_get_a_notice_and_no_guarantee():
    result = mpisub.select(POINTS[:1000], 200, eval_sample=50)
    (notice,) = result.notices
    assert notice.startswith(f"{np.count_nonzero(result.gains == 0)} of the 200 picks have zero")
    assert "sample of 50 rows" in notice and notice.endswith("use --algorithm local")
    assert result.guarantee is None


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "local"}, {"algorithm": "greedi"}, {"objective": "coverage"}]
)
def test_picks_that_add_nothing_get_a_notice(options):
    (notice,) = mpisub.select(np.tile(np.eye(4), (30, 1)), 10, **options).notices
    assert notice.startswith("6 of the 10 picks have zero gain") and "lower -k to 4" in notice


@pytest.mark.parametrize("objective", ["logdet", "exemplar"])
def test_a_k_that_cannot_be_served_is_refused_with_the_largest_that_can(objective):
    options = {"n": 10**7, "d": 256, "objective": objective, "algorithm": "tree"}
    with pytest.raises(InputError, match="the largest k is") as refusal:
        planned(k=10**6, **options)
    largest = int(str(refusal.value).split("largest k is ")[1].split()[0].replace(",", ""))
    assert planned(k=largest, **options)["k"] == largest
    with pytest.raises(InputError):
        planned(k=largest + 1, **options)
    assert ("--algorithm local serves" in str(refusal.value)) == (objective == "exemplar")


def test_a_far_phantom_gives_the_cluster_at_the_origin_a_pick():
    points = POINTS[:1000] + np.repeat([[0, 0, 0], [9, 0, 0], [-3, 9, 0]], [800, 100, 100], axis=0)
    paper, far = mpisub.select(points, 2), mpisub.select(points, 2, phantom="far")
    assert paper.indices.min() >= 800 and "--phantom far" in paper.notices[0]
    assert far.indices.min() < 800 and far.loss < paper.loss / 3 and not far.notices


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_far_phantom_makes_the_picks_those_of_plain_greedy(form):
    points = np.random.default_rng(1).normal(size=(300, 4))
    result = mpisub.select(form(points), 12, phantom="far")
    gains = naive.greedy_gains(naive.costs(points, points))
    assert result.indices.tolist() == np.argsort(-gains)[:12].tolist()
    assert result.gains[1:] == pytest.approx(gains[result.indices[1:]] / 300)
    other = mpisub.score(form(points), [0, 1, 2], phantom="far")
    assert result.value + result.loss == pytest.approx(other.value + other.loss)


def test_far_from_the_origin_swaps_and_proofs_go_by_the_loss():
    near = np.random.default_rng(0).random((1500, 2)) * 100
    options = {"k": 10, "refine": True, "certify": True}
    shifted = mpisub.select(near, **options, phantom="far")
    result = mpisub.select(near + np.array([5e5, 5e6]), **options)
    assert result.loss == pytest.approx(shifted.loss, rel=0.02)
    assert result.loss < 0.9 * mpisub.select(near + np.array([5e5, 5e6]), 10).loss
    assert 0.9 * result.loss < result.loss_bound < min(result.loss, shifted.loss)


CLASSES = np.repeat(["cat", "dog", "emu"], [600, 395, 5])[
    np.random.default_rng(0).permutation(1000)
]


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("objective", ["exemplar", "logdet"])
def test_classes_are_selected_as_if_alone(form, objective):
    points = POINTS[:1000]
    result = mpisub.select(form(points), 21, objective, stratify=CLASSES, certify=True)
    rows, value = [], 0
    for name, k in [("cat", 12), ("dog", 8), ("emu", 1)]:
        members = np.flatnonzero(name == CLASSES)
        alone = mpisub.select(form(points[members]), k, objective)
        rows += members[alone.indices].tolist()
        value += alone.value * (len(members) / 1000 if objective == "exemplar" else 1)
    assert result.indices.tolist() == rows
    assert result.value == pytest.approx(value) and value <= result.upper_bound < 1.5 * value
    assert result.rounds[0].items == 1000
    order = np.random.default_rng(0).permutation(21)
    scored = mpisub.score(
        form(points), result.indices[order], objective=objective, stratify=CLASSES
    )
    assert scored.value == pytest.approx(value)


@pytest.mark.parametrize("algorithm", ["tree", "local"])
def test_rows_are_assigned_within_their_class(algorithm, tmp_path):
    frame = pd.DataFrame(POINTS[:1000], columns=list("xyz")).assign(animal=CLASSES)
    frame.iloc[[3, 500], 1] = np.nan
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    options = {"stratify": "animal", "missing": "drop", "algorithm": algorithm, "assign": True}
    result = mpisub.select(path, "10%", **options, checkpoint=tmp_path / "saved")
    used = np.delete(np.arange(1000), [3, 500])
    matrix = naive.costs(POINTS[used], POINTS[result.indices])
    matrix[CLASSES[used, None] != CLASSES[result.indices]] = np.inf
    assert matrix[np.arange(998), result.labels] == pytest.approx(matrix.min(axis=1))
    assert result.loss == pytest.approx(matrix.min(axis=1).mean())
    assert mpisub.score(path, result).gains == pytest.approx(result.gains)
    resumed = mpisub.select(path, "10%", **options, checkpoint=tmp_path / "saved")
    assert resumed.indices.tolist() == result.indices.tolist()


@pytest.mark.parametrize("k", [3, 4, 150, 999, 1000])
def test_shares_are_proportional_and_add_up(k):
    result = mpisub.select(POINTS[:1000], k, algorithm="random", stratify=CLASSES)
    shares = np.unique(CLASSES[result.indices], return_counts=True)[1]
    assert shares.sum() == k and len(shares) == 3
    assert (abs(shares - k * np.array([0.6, 0.395, 0.005])) < 1).all()


def test_classes_that_cannot_be_served_are_refused():
    with pytest.raises(InputError, match="each of the 3 classes a pick, and k is 2"):
        mpisub.select(POINTS[:1000], 2, stratify=CLASSES)
    with pytest.raises(InputError, match="--represent concerns all classes"):
        mpisub.select(POINTS[:1000], 9, stratify=CLASSES, represent=POINTS)
    with pytest.raises(InputError, match="none of the rows is of the class 'emu'"):
        mpisub.score(POINTS[:1000], np.flatnonzero(CLASSES != "emu")[:20], stratify=CLASSES)
