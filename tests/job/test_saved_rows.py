"""--save-rows through whole runs: the rows come out as they went in, on any number of ranks."""

import gzip
import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from arrow_cases import write_case
from launch import mpirun

import mpisub
from mpisub.data import ReadOptions, open_dataset
from mpisub.data.saving import RowSaver
from mpisub.errors import Notice

PROGRAM = Path(__file__).parents[1] / "programs" / "saved_rows.py"
SEEDS = range(12)


def decoded(table):
    """Dictionaries are equal if their values are, and `take` does not know string views."""
    plain = [
        pa.types.is_dictionary(kind) or kind == pa.string_view() for kind in table.schema.types
    ]
    pairs = zip(table.columns, plain, strict=True)
    columns = [column.cast(pa.string()) if cast else column for column, cast in pairs]
    return pa.table(columns, table.column_names)


def write_lines(folder):
    """JSON Lines with all that is no row, in a plain shard and a packed one."""
    random = np.random.default_rng(0)
    records = [{"x": random.normal(size=3).tolist(), "é": [{"row": row}]} for row in range(90)]
    lines = [json.dumps(record, ensure_ascii=False) for record in records]
    gaps = random.choice(["\n", "\r\n", "\n\n \n", "\n# comment\n"], len(lines))
    text = [line + gap for line, gap in zip(lines, gaps, strict=True)]
    folder.mkdir()
    (folder / "0.jsonl").write_bytes("".join(text[:70]).rstrip().encode("utf-8-sig"))
    (folder / "1.jsonl.gz").write_bytes(gzip.compress("".join(text[70:]).encode()))
    return lines


@pytest.mark.parametrize("ranks", [None, pytest.param(3, marks=pytest.mark.mpi)])
def test_saved_rows_are_those_of_the_input(tmp_path, ranks):
    tables = [write_case(tmp_path / str(seed), seed) for seed in SEEDS]
    lines = write_lines(tmp_path / "lines")
    outs = [f"{seed}.{['parquet', 'arrow'][seed % 2]}" for seed in SEEDS]
    cases = [
        [str(seed), 1 + seed * (len(tables[seed]) - 1) // SEEDS[-1], outs[seed]] for seed in SEEDS
    ]
    cases += [["lines", 90, "lines.jsonl"], ["lines", 40, "lines.parquet"]]
    cases += [[seed, 20, f"{seed}.{form}"] for seed in "01" for form in ("csv", "jsonl")]
    found = json.loads(mpirun(ranks, PROGRAM, json.dumps(cases), cwd=tmp_path).stdout)
    (every, _), (some, read_bytes), *texts = found[len(SEEDS) :]
    for table, out, (indices, _) in zip(tables, outs, found, strict=False):
        path = str(tmp_path / out)
        saved = pq.read_table(path) if "parquet" in out else pa.ipc.open_file(path).read_all()
        saved.validate(full=True)
        assert saved.schema == table.schema, out
        assert saved.schema.metadata == table.schema.metadata
        assert decoded(saved).equals(decoded(table).take(indices)), out
    assert (tmp_path / "lines.jsonl").read_text("utf-8").splitlines() == [lines[i] for i in every]
    records = pq.read_table(tmp_path / "lines.parquet").to_pylist()
    assert records == [json.loads(lines[index]) for index in some]
    assert min(read_bytes) > 0
    for (seed, _, out), (indices, _) in zip(cases[-4:], texts, strict=True):
        with closing(open_dataset(str(tmp_path / seed), ReadOptions(columns="x"))) as data:
            RowSaver(data, str(tmp_path / f"alone-{out}")).save(indices)
        assert (tmp_path / out).read_bytes() == (tmp_path / f"alone-{out}").read_bytes()


def test_what_a_format_cannot_hold_is_said_before_the_run(tmp_path):
    table = pa.table({"x": [1.0, 2.0], "image": [b"a", b"b"]})
    options = {"save_rows": tmp_path / "out.csv", "initial": [5]}  # which ends it before any work
    with pytest.warns(Notice, match="no type for image"), pytest.raises(ValueError, match="row 5"):
        mpisub.select(table, 1, **options)


def test_a_result_is_a_frame_and_prints_short():
    table = pa.table({"name": [f"r{row}" for row in range(900)], "x": np.arange(900.0)})
    result = mpisub.select(table, 400, id_column="name", assign=True, quiet=True)
    frame = result.to_frame()
    assert list(frame) == ["row", "id", "gain", "weight"]
    assert frame["id"].tolist() == [f"r{row}" for row in frame["row"]] == result.ids
    assert (frame["weight"].sum(), frame["gain"].tolist()) == (900, result.gains.tolist())
    assert repr(result).startswith("<Result: 400 of 900 rows [") and len(repr(result)) < 100
    plain = mpisub.select(np.eye(3), 2, quiet=True).to_frame()
    assert plain[["id", "weight"]].isna().all(axis=None) and len(plain) == 2


def test_no_output_overwrites_a_shard(tmp_path):
    np.save(shard := tmp_path / "0.npy", np.eye(3))
    for option in ("save_rows", "out", "assign"):
        with pytest.raises(mpisub.InputError, match="would overwrite the input"):
            mpisub.select(tmp_path, 1, **{option: shard})
    assert np.load(shard).shape == (3, 3)
