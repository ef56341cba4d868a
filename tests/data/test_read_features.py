"""The rule that chooses the features, vectors in one cell, and the notices of guesses."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from launch import mpisub as command
from reading import NUMBERS, as_of_an_earlier_release, everything, load, opened, written
from test_read_text import parser  # noqa: F401

import mpisub
from mpisub.data.text import chunks
from mpisub.errors import InputError, Notice

X = [0.5, 1.5, -2.25]
VECTORS = [[1.5, 2], [3, -4.5], [5, 6.25]]


@pytest.fixture(params=["frame", "csv", "parquet", "jsonl", "xlsx"])
def saved(request, tmp_path):
    def save(columns):
        frame, path = pd.DataFrame(columns), tmp_path / f"table.{request.param}"
        if request.param == "frame":
            return frame
        if request.param == "jsonl":
            frame.to_json(path, orient="records", lines=True)
        else:
            getattr(frame, f"to_{request.param.replace('xlsx', 'excel')}")(path, index=False)
        return path

    return save


@pytest.mark.parametrize(
    ("name", "values", "expected", "notice"),
    [
        ("Doc ID", [4, 7, 9], None, "left out Doc ID as a row number or id"),
        ("id", [4, 7, 9], None, "left out id as .*--columns"),
        ("customerid", [4, 7, 9], None, "left out customerid"),
        ("rowIndex", [0.0, 1.0, 2.0], None, "left out rowIndex"),
        ("Unnamed: 0.1", [9, 2, 5], None, "left out Unnamed: 0.1"),
        ("user_id", [9, 2, 5], [9, 2, 5], "using user_id as a feature.*--exclude"),
        ("Target", [0, 1, 0], [0, 1, 0], "using Target as a feature"),
        ("start_date", [45306, 45310, 45307], [45306, 45310, 45307], "using start_date"),
        ("humid", [1, 2, 3], [1, 2, 3], None),
        ("note", ["a", "b", "c"], None, None),
        ("price", ["$1,804.50", "-$3.00", "($2.25)"], [1804.5, -3, -2.25], "text in price"),
        ("pay", ["$45,000", "$900", "0"], [45000, 900, 0], "text in pay"),
        ("sales", ["$1.2M", "$300K", "$950"], [1.2e6, 3e5, 950], "text in sales"),
        ("Preis", ["1.804,50 €", "3 €", "0,5 €"], [1804.5, 3, 0.5], "text in Preis"),
        ("share", ["12.5%", "50 %", "-1%"], [0.125, 0.5, -0.01], "text in share"),
        ("saldo", ["1.5-", "2.5", "(3.5)"], [-1.5, 2.5, -3.5], "text in saldo"),
        ("flag", ["TRUE", "false", "True"], [1, 0, 1], "text in flag"),
        ("mass", ["3 kg", "4.5 kg", "6 kg"], None, r"mass \(numbers with a unit\).*--columns"),
        ("phone", ["55 123 4567", "55 234 5678", "1 2 3"], None, r"phone \(short lists\)"),
        ("tokens", [[1], [2, 3], [4, 5, 6]], None, "tokens, which cannot be read as vectors"),
        ("e", ["[0.5, 1.5, -2.5, 0."] * 3, None, "e, which cannot be read as vectors"),
        ("embedding", ["gASV", "AAAA", "Zm9v"], None, "embedding, which cannot be read"),
    ],
)
def test_one_rule_holds_for_every_format(saved, name, values, expected, notice):
    with opened(saved({name: values, "x": X})) as data:
        assert everything(data).T.tolist() == [expected, X][expected is None :]
        assert len(data.notices) == bool(notice)
        assert not notice or pd.Series(data.notices).str.contains(notice).all()


def test_what_was_left_out_can_be_asked_for(saved):
    source = saved(
        {"id": [1, 2, 3], "mass": ["3 kg", "4.5 kg", "6 kg"], "v": VECTORS, "s": ["1", "07", "3"]}
    )
    with opened(source, columns="s,mass,id") as data:
        assert (everything(data).tolist(), data.notices) == (
            [[1, 3, 1], [7, 4.5, 2], [3, 6, 3]],
            [],
        )


def test_strings_of_digits_in_a_typed_table_are_named_and_fractions_are_read():
    with opened(pd.DataFrame({"zip": ["02134", "10001", "94110"], "y": ["1.5", "2", 3]})) as data:
        assert everything(data).tolist() == [[1.5], [2], [3]]
        assert "zip (digits stored as text); to use it, name it in --columns" in data.notices[0]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["$1", "$2", "€3"], "'€3' in column p is in €"),
        (["1.804 €", "5 €", "7 €"], "two ways; give --decimal"),
        (["$1", "$2", "free"], "'free' in column p is not a number"),
        ([[1, 2], [3, 4], [5]], "a list of 1 numbers where others have 2"),
        ([str(np.arange(2000.0))] * 3, r"abbreviated with '\.\.\.'"),
        (["[1.5, 2]", "[3, 4]", "[5, 6"], "does not close it"),
    ],
)
def test_a_bad_cell_is_named(saved, values, cause):
    source = saved({"p": values, "x": X})
    with pytest.raises(InputError, match=cause):
        load(source)
    assert load(source, exclude="p").ravel().tolist() == X


def test_several_vector_columns_need_a_choice(saved):
    source = saved({"input_ids": [[1, 2, 3]] * 3, "embedding": VECTORS, "x": X})
    with pytest.raises(InputError, match=r"input_ids \(3 numbers\).*--columns embedding"):
        load(source)
    assert load(source, exclude="input_ids").tolist() == VECTORS
    assert load(source, columns="embedding,x").tolist() == np.c_[VECTORS, X].tolist()


def test_a_missing_vector_is_a_missing_row(saved):
    source = saved({"k": list("abcde"), "v": [None, *VECTORS, []]})
    with opened(source, missing="drop") as data:
        assert (everything(data).tolist(), data.row_numbers([0]).tolist()) == (VECTORS, [1])


def test_exclude_works_on_arrays_and_with_columns():
    assert load(NUMBERS, exclude="0,2-").tolist() == NUMBERS[:, [1]].tolist()
    assert load(NUMBERS, columns="3,0-1", exclude=[0]).tolist() == NUMBERS[:, [3, 1]].tolist()
    with pytest.raises(InputError, match=r"--exclude: .* no column"):
        load(NUMBERS, exclude=4)


FORMS = [
    "[{0}, {1}, {2}]", "[{0},{1},{2}]", "[ {0}  {1}\n  {2} ]", "{{{0},{1},{2}}}",
    "({0}, {1}, {2})",
    "{0} {1} {2}", "{0},{1},{2}", "{0}, {1}, {2}", "{0};{1};{2}", "{0}|{1}|{2}",
    "[[{0}, {1}, {2}]]",
    "[[{0}]\n [{1}]\n [{2}]]", "['{0}', '{1}', '{2}']", "array([{0}, {1},\n {2}], dtype=float32)",
    "tensor([{0}, {1}, {2}], device='cuda:0', grad_fn=<DivBackward0>)", "c({0}, {1}, {2})",
    "[np.float32({0}), np.float32({1}), np.float32({2})]", "WrappedArray({0}, {1}, {2})",
    "DenseVector([{0}, {1}, {2}])", "(3,[0,1,2],[{0},{1},{2}])", "{{1:{0},2:{1},3:{2}}}/3",
    "SparseVector(3, {{0: {0}, 1: {1}, 2: {2}}})", "Float32[{0}, {1}, {2}]",
]  # fmt: skip
ROWS = NUMBERS[:12, :3] + 0.0625


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_each_way_to_write_a_vector_is_read(tmp_path, form, parser):  # noqa: F811
    frame = pd.DataFrame(
        {"name": [f"d{i}" for i in range(12)], "v": [form.format(*r) for r in ROWS]}
    )
    for columns in (["name", "v"], ["v", "name"], ["v"]):
        for header in (True, False):
            for mark in ",\t;":
                frame[columns].to_csv(tmp_path / "x.csv", sep=mark, index=False, header=header)
                assert load(tmp_path / "x.csv").tolist() == ROWS.tolist(), (columns, header, mark)


@pytest.mark.parametrize(
    "line",
    [
        "d,[{0}, {1}, {2}],7", "d,[{0},{1},{2}]", "d {{{0},{1},{2}}}", "7 [{0} {1} {2}]",
        "[{0} {1}\n {2}]", "({0}, {1}, {2})", "7,{0} {1} {2}",
    ],
)  # fmt: skip
def test_a_vector_needs_no_quotes(tmp_path, monkeypatch, line, parser):  # noqa: F811
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 50)
    path = written(tmp_path, "".join(line.format(*row) + "\n" for row in ROWS))
    assert load(path).tolist() == ROWS.tolist()


def test_a_vector_may_have_decimal_commas(tmp_path):
    assert load(written(tmp_path, "k;v\na;1,5 2\nb;3 -4,5\nc;5 6,25\n")).tolist() == VECTORS


def test_a_guess_is_a_warning_and_stands_in_the_result(tmp_path):
    with pytest.warns(Notice, match="left out id as a row number") as caught:
        mpisub.select(pd.DataFrame({"id": [1, 2, 3], "x": X}), 1, out=tmp_path / "out.json")
    assert caught[0].filename == __file__
    assert "left out id" in json.loads((tmp_path / "out.json").read_text())["notices"][0]


@pytest.mark.slow
def test_a_guess_shows_once_under_quiet(tmp_path):
    path = written(tmp_path, "id,name,x\n1,a,5\n2,b,7\n3,c,4\n")
    expected = f"note: {path}: left out id as a row number or id; to use it, name it in --columns\n"
    assert command("select", path, "-k", 1, "--quiet").stderr == expected
    assert command("convert", path, tmp_path / "x.mpisub", "--quiet").stderr == expected


def test_a_result_with_other_features_is_scored_on_those(tmp_path):
    """Release 0.1 took ``id`` as a feature, so its result is that of the bare numbers."""
    numbers = np.c_[np.arange(37), NUMBERS]
    old = replace(mpisub.select(numbers, 3), picks_checksum=None)
    pd.DataFrame(numbers, columns=["id", *"abcd"]).to_csv(tmp_path / "x.csv", index=False)
    assert mpisub.score(tmp_path / "x.csv", old).value == old.value
    with pytest.raises(InputError, match="5 features"):
        mpisub.score(tmp_path / "x.csv", old, exclude="id")


def test_a_checkpoint_depends_on_the_numbers_and_not_on_how_they_were_read(tmp_path):
    """So a file whose features the rule does not change resumes from any release's checkpoint."""
    options = {"capacity": 9, "checkpoint": tmp_path / "saved"}
    rows = mpisub.select(NUMBERS, 3, **options).indices.tolist()
    pd.DataFrame(NUMBERS, columns=[*"abcd"]).assign(note="x").to_csv(tmp_path / "x.csv")
    journal = (tmp_path / "saved" / "journal").read_bytes()
    assert mpisub.select(tmp_path / "x.csv", 3, **options).indices.tolist() == rows
    assert (tmp_path / "saved" / "journal").read_bytes() == journal


@pytest.mark.parametrize(
    ("name", "columns", "then"),
    [
        ("x.csv", {"id": range(37), "a": NUMBERS[:, 0]}, ["id", "a"]),
        ("x.csv", {"a": NUMBERS[:, 0], "price": ["$5"] * 37}, ["a"]),
        ("x.csv", {"a": NUMBERS[:, 0], "v": NUMBERS.tolist()}, ["a"]),
        ("x.parquet", {"u": NUMBERS.tolist(), "n": range(37), "v": NUMBERS.tolist()}, ["u", "v"]),
    ],
)
def test_a_checkpoint_keeps_the_features_of_the_first_release(tmp_path, name, columns, then):
    """A checkpoint knows its data by content, so the bare numbers write what that release did."""
    frame, path = pd.DataFrame(columns), tmp_path / name
    frame.to_csv(path) if name == "x.csv" else frame.to_parquet(path)
    numbers = np.column_stack([np.array(frame[column].tolist(), float) for column in then])
    options = {"capacity": 9, "checkpoint": tmp_path / "saved"}
    rows = mpisub.select(numbers, 3, **options).indices.tolist()
    as_of_an_earlier_release(tmp_path / "saved")
    resumed = mpisub.select(path, 3, **options)
    assert resumed.indices.tolist() == rows
    assert f"the features are {', '.join(then)}, as they were then" in resumed.notices[0]
    with pytest.raises(InputError, match="other data"):
        mpisub.select(frame.iloc[::-1], 3, **options)


def test_a_checkpoint_of_nothing_but_brackets_is_refused(tmp_path):
    written(tmp_path, "[" * 100_000, "checkpoint.json")
    with pytest.raises(InputError, match="delete this one to start afresh"):
        mpisub.select(NUMBERS, 3, checkpoint=tmp_path)


def test_the_same_choice_of_features_is_said_once(tmp_path):
    frame = pd.DataFrame({"title": list("abc"), "embedding": VECTORS})
    data, same, other = (tmp_path / f"{name}.parquet" for name in ("data", "same", "other"))
    frame.to_parquet(data)
    frame.to_parquet(same)
    frame.assign(year=2020).to_parquet(other)
    result = mpisub.select(data, 1, avoid=same, represent=other)
    files = [notice.partition(": ")[0] for notice in result.notices if "the features are" in notice]
    assert files == [str(data), str(other)]
