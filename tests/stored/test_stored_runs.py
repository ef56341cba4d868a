"""The results and checkpoints that release 0.2 wrote. `write_runs.py` made them."""

import json
import shutil
from pathlib import Path

import pytest
from test_stored import record_ends
from write_runs import RUNS, write_data

import mpisub

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("0.2"), tmp_path / "copy"))
    write_data()


def resumed(name, journal):
    data, options = RUNS[name]
    shutil.rmtree("resumed", ignore_errors=True)
    shutil.copytree(name, "resumed")
    Path("resumed", "journal").write_bytes(journal)
    return mpisub.select(data, checkpoint="resumed", **options)


@pytest.mark.parametrize("name", RUNS)
def test_a_result_keeps_every_key_and_scores_as_it_did(name):
    path = Path(name, "result.json")
    result = mpisub.Result.load(path)
    result.save("again.json")
    old, new = (json.loads(each.read_text()) for each in (path, Path("again.json")))
    assert old.pop("ranks")[0].items() <= new["ranks"][0].items()
    assert old.items() <= new.items()
    scored = mpisub.score(RUNS[name][0], path)
    assert scored.gains == pytest.approx(result.gains)
    for key in ("full_value", "loss", "random_loss", "radius"):
        assert scored[key] == pytest.approx(result[key])


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_checkpoint_gives_its_result(name):
    old = mpisub.Result.load(Path(name, "result.json"))
    whole = Path(name, "journal").read_bytes()
    new = resumed(name, whole)
    assert new.indices.tolist() == old.indices.tolist()
    assert new.gains == pytest.approx(old.gains)
    assert new.upper_bound == pytest.approx(old.upper_bound)


@pytest.mark.parametrize("name", RUNS)
def test_an_unfinished_checkpoint_resumes(name):
    old = mpisub.Result.load(Path(name, "result.json"))
    whole = Path(name, "journal").read_bytes()
    ends = record_ends(whole)
    assert len(ends) > 2
    for end in {ends[0], ends[len(ends) // 3], ends[len(ends) // 2], ends[-2]}:
        new = resumed(name, whole[:end])
        assert Path("resumed", "journal").read_bytes().startswith(whole[:end])
        if old.settings["algorithm"] == "local":  # it goes on from its last whole round
            assert len(set(new.indices)) == len(old.indices)
            assert new.loss <= 1.01 * old.loss  # with 300 rows, the luck of a cut counts that much
            again = mpisub.select(RUNS[name][0], checkpoint="resumed", **RUNS[name][1])
            assert again.indices.tolist() == new.indices.tolist()
        else:
            assert new.indices.tolist() == old.indices.tolist()
