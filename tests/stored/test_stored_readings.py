"""Runs of release 0.2 on input that is now read differently. `write_readings.py` made them."""

import shutil
from pathlib import Path

import pytest
from test_stored import record_ends
from write_readings import BY_ID, RUNS, options_of, write_inputs, write_picks

import mpisub
from mpisub.errors import InputError
from mpisub.report.plot_result import projection

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("0.2-readings"), tmp_path / "copy"))
    for name in RUNS:
        Path(name).rename(f"saved-{name}")
    write_inputs()
    write_picks()


def check_scores(name, result):
    data, options, notice = RUNS[name]
    arrays = {key: value for key, value in options.items() if isinstance(value, list)}
    scored = mpisub.score(data, result, **arrays)
    assert (scored.indices.tolist(), scored.ids) == (result.indices.tolist(), result.ids)
    assert scored.gains == pytest.approx(result.gains)
    assert notice is None or any(notice in each for each in scored.notices)


@pytest.mark.parametrize("name", RUNS)
def test_a_result_scores_and_plots_as_it_did(name):
    old = mpisub.Result.load(f"saved-{name}/result.json")
    check_scores(name, old)
    assert len(projection(old, RUNS[name][0]).picks) == len(old.indices)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes_to_a_result_that_scores(name):
    (data, _, notice), journal = RUNS[name], Path(f"saved-{name}/journal")
    old, whole = mpisub.Result.load(journal.with_name("result.json")), journal.read_bytes()
    for end in (len(whole), record_ends(whole)[0]):
        journal.write_bytes(whole[:end])
        new = mpisub.select(data, checkpoint=journal.parent, **options_of(name))
        assert (new.indices.tolist(), new.ids) == (old.indices.tolist(), old.ids)
        assert new.gains == pytest.approx(old.gains)
        assert notice is None or any(notice in each for each in new.notices)
    check_scores(name, new)


@pytest.mark.parametrize("name", RUNS)
def test_a_new_checkpoint_keeps_the_new_reading(name):
    old = mpisub.Result.load(f"saved-{name}/result.json")
    if name == "gaps":
        with pytest.raises(InputError, match="16 missing labels"):
            mpisub.select(RUNS[name][0], checkpoint="new", **options_of(name))
        return
    first, again = (
        mpisub.select(RUNS[name][0], checkpoint="new", **options_of(name)) for _ in "12"
    )
    assert (first.gains.tolist(), first.ids) != (old.gains.tolist(), old.ids)
    assert (again.gains.tolist(), again.notices) == (first.gains.tolist(), first.notices)
    assert "read_as" not in again.settings


@pytest.mark.parametrize(
    ("names", "notice"),
    [("other{}", "has none of the ids"), ("same", "the row numbers decide")],
)
def test_an_initial_result_serves_although_its_ids_are_absent_or_repeated(names, notice):
    header, *lines = Path("named.csv").read_text().splitlines()
    renamed = [names.format(row) + line[line.index(",") :] for row, line in enumerate(lines)]
    Path("renamed.csv").write_text("\n".join([header, *renamed]))
    source = "named.csv" if "{}" in names else "renamed.csv"
    for first in (mpisub.Result.load("first.json"), mpisub.select(source, k=20, **BY_ID)):
        if first.picks_checksum is None and source == "renamed.csv":
            first.ids[:] = [names] * 20
        new = mpisub.select("renamed.csv", k=4, initial=first, **BY_ID)
        by_number = mpisub.select("named.csv", k=4, initial=first.indices)
        assert new.indices.tolist() == by_number.indices.tolist()
        assert any(notice in each for each in new.notices)
