"""Every option, with every method and objective, changes the run or is reported."""

import os
from dataclasses import fields

import launch
import numpy as np
import pytest
from scipy.sparse import random_array

import mpisub
from mpisub.data.options import ReadOptions
from mpisub.methods.registry import METHODS
from mpisub.objectives.registry import REGISTRY
from mpisub.options import flag
from mpisub.report.console import Console
from mpisub.settings import GROUPS, RunOptions

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")

N, D, K = 160, 24, 4
RANDOM = np.random.default_rng(0)
TABLE = RANDOM.random((N, D)) * (RANDOM.random((N, D)) < 0.2)
GRAPH = random_array((N, N), density=0.04, format="csr", random_state=RANDOM)
NUMBERS, PARITY = RANDOM.random(N) + 0.1, np.arange(N) % 2

SAMPLED = "exemplar", "facility-location", "saturated-coverage", "graph-cut"
# So that on this little data, a sample is drawn, and a bandwidth is not.
PLAIN = {
    **{name: {"eval_sample": 100} for name in SAMPLED},
    "influence": {"eval_sample": 300},
    "logdet": {"bandwidth": 1.0},
    "score": {"score_column": NUMBERS},
    "greedy": {"capacity": None},
    "energy": {"k": 20},
    "dedup": {"k": None, "radius": 0.9},
    "local": {"k": 20, "capacity": 64, "eval_sample": None},
}


def changes(first_rows):
    """For each option, other keywords. Some options only come in pairs."""
    budget = {"cost_column": NUMBERS, "budget": 0.5}
    groups = {"group_column": PARITY, "per_group": 1}
    trade = {"score_column": NUMBERS, "score_share": 0.5}
    values = {
        "k": 3, "capacity": 100, "seed": 1, "normalize": "rows", "eval_sample": 50,
        "stratify": PARITY, "initial": first_rows, "represent": TABLE[:30], "avoid": TABLE[:80],
        "query": TABLE[:3], "sample_weight": NUMBERS**4, "refine": True, "refine_passes": 1,
        "certify": True, "phantom": "far", "bandwidth": 0.3, "noise": 0.1, "kernel": "matern12",
        "similarity": "gaussian", "saturation": 0.01, "redundancy": 0.1, "relevance": 1.0,
        "radius": 100.0, "concave": "log", "element_weights": np.arange(1.0, D + 1),
        "probability": 0.9, "score_column": NUMBERS[::-1], "optimizer": "stochastic",
        "epsilon": 0.9, "metric": "cosine", "approximate": True,
        "constraint": lambda rows: len(rows) < 3,
    }  # fmt: skip
    paired = dict.fromkeys(budget, budget) | dict.fromkeys(groups, groups) | {"score_share": trade}
    return {name: {name: value} for name, value in values.items()} | paired


@pytest.fixture(autouse=True)
def steps(monkeypatch):
    """The labels of the progress bars, which tell of work that may change no pick."""
    labels, progress = [], Console.progress

    def noted(self, label, total):
        labels.append(label)
        return progress(self, label, total)

    monkeypatch.setattr(Console, "progress", noted)
    return labels


def observed(data, keywords, steps):
    """What a run did, and its notices."""
    steps.clear()
    result = mpisub.select(data, **keywords)
    rounds = [(each.machines, each.best_value, each.oracle_calls) for each in result.rounds]
    numbers = [result.upper_bound, result.random_loss, result.settings["capacity"]]
    work = [label for label in steps if label != "checking"]
    return (result.indices.tolist(), result.gains.tolist(), rounds, numbers, work), result.notices


def is_read_or_reported(data, name, keywords, plain, steps):
    try:
        facts, notices = observed(data, keywords, steps)
    except mpisub.InputError:
        return True
    noticed = any(f"{flag(name)} has no effect" in notice for notice in notices)
    return noticed == (facts == plain)  # a false notice is no better than none


def test_the_tables_here_hold_every_option():
    listed = {*changes([0]), *READING, *RUNNING, "algorithm", "objective"}
    assert listed == {each.name for group in GROUPS for each in fields(group)}
    assert set(RUNNING) == {each.name for each in fields(RunOptions)}


@pytest.mark.slow
@pytest.mark.parametrize("objective", REGISTRY)
def test_an_option_changes_the_run_or_is_reported(objective, steps):
    data, silent, served = GRAPH if objective == "influence" else TABLE, [], 0
    for method in METHODS:
        keywords = {"k": K, "objective": objective, "algorithm": method, "threads": 1}
        keywords |= {"capacity": 80} | PLAIN.get(objective, {}) | PLAIN.get(method, {})
        try:
            plain, notices = observed(data, keywords, steps)
        except mpisub.InputError:
            continue
        served += 1
        assert not [notice for notice in notices if "no effect" in notice]
        for name, change in changes(plain[0][:2]).items():
            tries = [change, *([{"epsilon": 0.01}] * (name == "epsilon"))]  # thresholds may agree
            if not any(is_read_or_reported(data, name, keywords | t, plain, steps) for t in tries):
                silent.append((method, name))
    assert served and not silent


READING = [each.name for each in fields(ReadOptions)]  # see tests/data/test_unread_options.py
RUNNING = [
    "assign_details",
    "memory",
    "threads",
    "scratch",
    "checkpoint",
    "out",
    "save_rows",
    "assign",
    "quiet",
]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_obeys_the_options_for_running(method, tmp_path, capsys):
    keywords = {"k": K, "algorithm": method, "objective": METHODS[method].objective}
    keywords |= PLAIN["dedup"] if keywords["objective"] == "dedup" else {}
    written = {"checkpoint": "saved", "out": "r.json", "save_rows": "r.csv", "assign": "a.csv"}
    paths = {name: tmp_path / file for name, file in written.items()}
    result = mpisub.select(TABLE, threads=3, quiet=False, assign_details=True, **keywords, **paths)
    assert paths["assign"].read_text().splitlines()[0].endswith("distance")
    assert sorted(os.listdir(tmp_path)) == sorted(written.values())
    assert result.ranks[0].threads == 3 and capsys.readouterr().err
    for name, value in ("memory", "10M"), ("scratch", tmp_path / "r.csv"):
        with pytest.raises(mpisub.InputError, match=flag(name)):
            mpisub.select(TABLE, **keywords, **{name: value})


def test_cosine_beside_euclidean_distances_is_noticed_even_with_quiet(tmp_path):
    np.save(path := tmp_path / "data.npy", TABLE)
    options = "--objective", "k-center", "--similarity", "cosine", "--quiet"
    said = launch.mpisub("select", path, "-k", K, *options).stderr
    assert said.startswith("note: --similarity has no effect") and "Euclidean" in said


def test_defaults_that_are_only_passed_on_are_not_reported():
    result = mpisub.select(TABLE, K, objective="k-center")
    fitted = mpisub.SubsetSelector(K, "k-center").fit(TABLE).result_
    assert not result.notices + fitted.notices + mpisub.score(TABLE, result).notices


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("capacity", 65_536),
        ("eval_sample", "all"),
        ("represent", TABLE.reshape(-1, 3) + RANDOM.random((1280, 3))),
    ],
)
def test_auto_names_the_option_that_takes_a_large_k_to_tree(name, value):
    points = np.random.default_rng(0).random((4200, 3))
    assert not mpisub.select(points, 256).notices
    result = mpisub.select(points, 256, **{name: value})
    notice = result.notices[0]
    assert result.settings["algorithm"] == "tree" and notice.startswith(flag(name))
    assert notice.count("of memory a rank") == 2
    assert not mpisub.select(points, 256, algorithm="tree", **{name: value}).notices
