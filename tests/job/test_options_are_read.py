"""Every option, with every method and objective, changes the run or is reported."""

import os
from dataclasses import fields

import launch
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import random_array

import mpisub
from mpisub.data.options import ReadOptions
from mpisub.methods.registry import METHODS
from mpisub.objectives.registry import REGISTRY
from mpisub.options import flag
from mpisub.settings import GROUPS, RunOptions

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.Notice")

N, D, K = 160, 24, 4
RANDOM = np.random.default_rng(0)
TABLE = RANDOM.random((N, D)) * (RANDOM.random((N, D)) < 0.2)
GRAPH = random_array((N, N), density=0.04, format="csr", random_state=RANDOM)
NUMBERS, PARITY = RANDOM.random(N) + 0.1, np.arange(N) % 2


def changes(first_rows):
    """For each option, other keywords. Some options only come in pairs."""
    budget = {"cost_column": NUMBERS, "budget": 0.5}
    groups = {"group_column": PARITY, "per_group": 1}
    values = {
        "k": 3, "capacity": 100, "seed": 1, "normalize": "rows", "eval_sample": 50,
        "stratify": PARITY, "initial": first_rows, "represent": TABLE[:30], "avoid": TABLE[:80],
        "query": TABLE[:3], "sample_weight": NUMBERS**4, "refine": True, "refine_passes": 1,
        "certify": True, "phantom": "far", "bandwidth": 0.3, "noise": 0.1, "kernel": "matern12",
        "similarity": "gaussian", "saturation": 0.01, "redundancy": 0.1, "relevance": 1.0,
        "radius": 100.0, "concave": "log", "element_weights": np.arange(1.0, D + 1),
        "probability": 0.9, "score_column": NUMBERS[::-1], "optimizer": "stochastic",
        "epsilon": 0.9, "constraint": lambda rows: len(rows) < 3,
    }  # fmt: skip
    paired = dict.fromkeys(budget, budget) | dict.fromkeys(groups, groups)
    return {name: {name: value} for name, value in values.items()} | paired


def facts_of(result):
    rounds = [(each.machines, each.oracle_calls) for each in result.rounds]
    numbers = result.indices, result.gains, [result.upper_bound or 0, result.settings["capacity"]]
    return np.concatenate(numbers).tolist(), rounds


def outcome(data, name, keywords, plain):
    """How a run differs from the ``plain`` one; None if it does not."""
    try:
        result = mpisub.select(data, **keywords)
    except mpisub.InputError:
        return "refused"
    if any(f"{flag(name)} has no effect" in notice for notice in result.notices):
        return "noticed" if facts_of(result) == plain else None  # a false notice is no better
    return "read" if facts_of(result) != plain else None


def test_the_tables_here_hold_every_option():
    listed = {*changes([0]), *READING, *RUNNING, "algorithm", "objective"}
    assert listed == {each.name for group in GROUPS for each in fields(group)}
    assert set(READING) == {each.name for each in fields(ReadOptions)}
    assert set(RUNNING) == {each.name for each in fields(RunOptions)}


@pytest.mark.slow
@pytest.mark.parametrize("objective", REGISTRY)
def test_an_option_changes_the_run_or_is_reported(objective):
    data, silent, served = GRAPH if objective == "influence" else TABLE, [], 0
    for method in METHODS:
        keywords = {"k": K, "objective": objective, "algorithm": method, "threads": 1}
        keywords |= {"score_column": NUMBERS} if objective == "score" else {}
        keywords |= {"capacity": 80} if method != "greedy" else {}
        try:
            plain = mpisub.select(data, **keywords)
        except mpisub.InputError:
            continue
        served += 1
        assert not [notice for notice in plain.notices if "no effect" in notice]
        for name, change in changes(plain.indices[:2].tolist()).items():
            if outcome(data, name, keywords | change, facts_of(plain)) is None:
                silent.append((method, name))
    assert served and not silent


READING = {
    "format": "libsvm", "columns": "0-2", "exclude": 0, "id_column": 0, "missing": "drop",
    "undirected": True, "delimiter": ";", "decimal": "comma", "header": "no", "encoding": "utf-16",
    "na": "7",
}  # fmt: skip


@pytest.mark.parametrize("kind", ["array", "frame", "npy", "csv", "parquet", "jsonl"])
def test_an_option_for_reading_changes_the_run_or_is_reported(kind, tmp_path):
    frame = pd.DataFrame(np.arange(60.0).reshape(12, 5) % 11 + 0.5, columns=list("abcde"))
    frame.loc[frame["a"] > 5, "b"] = 7
    data = {"array": frame.to_numpy(), "frame": frame}.get(kind, tmp_path / f"data.{kind}")
    if kind == "npy":
        np.save(data, frame.to_numpy())
    elif kind == "jsonl":
        frame.to_json(data, orient="records", lines=True)
    elif kind in ("csv", "parquet"):
        getattr(frame, f"to_{kind}")(data, index=False)
    plain = facts_of(mpisub.select(data, K))
    options = READING.keys() - {"missing"}  # which is read, and waits for a missing value
    silent = [
        name for name in options if not outcome(data, name, {"k": K, name: READING[name]}, plain)
    ]
    assert not silent


RUNNING = ["memory", "threads", "scratch", "checkpoint", "out", "save_rows", "assign", "quiet"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_obeys_the_options_for_running(method, tmp_path, capsys):
    keywords = {"k": K, "algorithm": method, "objective": METHODS[method].objective}
    written = {"checkpoint": "saved", "out": "r.json", "save_rows": "r.csv", "assign": "a.csv"}
    paths = {name: tmp_path / file for name, file in written.items()}
    result = mpisub.select(TABLE, threads=3, quiet=False, **keywords, **paths)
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
    ("name", "value"), [("capacity", 65_536), ("eval_sample", "all"), ("initial", [0])]
)
def test_auto_names_the_option_that_takes_a_large_k_to_tree(name, value):
    points = np.random.default_rng(0).random((4200, 3))
    assert not mpisub.select(points, 256).notices
    result = mpisub.select(points, 256, **{name: value})
    notice = result.notices[0]
    assert result.settings["algorithm"] == "tree" and notice.startswith(flag(name))
    assert notice.count("of memory a rank") == 2
    assert not mpisub.select(points, 256, algorithm="tree", **{name: value}).notices
