"""Seeded random Arrow tables, written as shards in many ways."""

import datetime
import decimal
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

WORDS = ["", "a", "007", "NA", "=1+1", 'é "q"\n,', "x" * 300, "\U0001f600"]
LEAVES = {
    pa.null(): lambda r: None,
    pa.bool_(): lambda r: bool(r.integers(2)),
    pa.int8(): lambda r: int(r.integers(-128, 128)),
    pa.int64(): lambda r: int(r.integers(-(2**63), 2**63)),
    pa.uint64(): lambda r: 2**64 - 1 - int(r.integers(9)),
    pa.float32(): lambda r: float(r.normal()),
    pa.float64(): lambda r: float(r.choice([r.normal(), np.inf, 1e-320])),
    pa.string(): lambda r: WORDS[r.integers(len(WORDS))],
    pa.large_string(): lambda r: WORDS[r.integers(len(WORDS))],
    pa.binary(): lambda r: r.bytes(r.integers(40)),
    pa.binary(3): lambda r: r.bytes(3),
    pa.decimal128(30, 4): lambda r: decimal.Decimal(int(r.integers(10**17))).scaleb(-4),
    pa.date32(): lambda r: datetime.date.fromordinal(int(r.integers(1, 10**6))),
    pa.timestamp("ns", "UTC"): lambda r: int(r.integers(2**60)),
    pa.time64("us"): lambda r: int(r.integers(10**10)),
    pa.duration("ms"): lambda r: int(r.integers(10**9)),
}


def random_type(random, depth=0):
    """A type, and a function that draws one of its values."""
    shape = random.integers(8) if depth < 3 else 0
    if shape < 4:
        kind, draw = list(LEAVES.items())[random.integers(len(LEAVES))]
    elif shape == 4:
        fields = {name: random_type(random, depth + 1) for name in "abc"[: random.integers(1, 4)]}
        kind = pa.struct([(name, own) for name, (own, _) in fields.items()])

        def draw(r):
            return {name: value(r) for name, (_, value) in fields.items()}
    else:
        inner, item = random_type(random, depth + 1)
        kind = [pa.list_(inner), pa.large_list(inner), pa.map_(pa.string(), inner)][shape - 5]

        def draw(r):
            items = [item(r) for _ in range(r.integers(4))]
            return [(str(at), each) for at, each in enumerate(items)] if shape == 7 else items

    return kind, lambda r: None if r.random() < 0.15 else draw(r)


def random_table(random, n, views):
    """Its features are the column ``x``."""
    x = pa.array(random.normal(size=3 * n).astype(np.float32))
    columns = {"x": pa.FixedSizeListArray.from_arrays(x, 3)}
    for index in range(random.choice([1, 4, 8, 40])):
        kind, draw = random_type(random)
        column = pa.array([draw(random) for _ in range(n)], kind)
        if kind == pa.string() and views and random.integers(2):
            column = column.cast(pa.string_view())
        elif kind in (pa.string(), pa.large_string()):
            column = column.cast(pa.string()).dictionary_encode()
            column = column.cast(pa.dictionary(pa.int8(), pa.string()))
        columns[f"c.{index}"] = column
    names = list(random.permutation(list(columns)))
    return pa.table({name: columns[name] for name in names}, metadata={"made by": "a test"})


def write_case(folder, seed):
    """Write a table as shards, of which some are empty, and return it."""
    random = np.random.default_rng(seed)
    form, n = ["parquet", "arrow", "stream"][seed % 3], int(random.integers(20, 150))
    table = random_table(random, n, views=form != "parquet" and seed % 2)
    cuts = [0, *np.sort(random.integers(0, n + 1, random.integers(5))), n]
    folder.mkdir()
    for index, (start, stop) in enumerate(pairwise(cuts)):
        shard, step = table[start:stop], int(random.integers(1, 60))
        if form == "parquet":
            pq.write_table(shard, folder / f"{index}.parquet", row_group_size=step)
        elif len(shard):
            opening = pa.ipc.new_file if form == "arrow" else pa.ipc.new_stream
            with opening(str(folder / f"{index}.arrow"), table.schema) as writer:
                writer.write_table(shard, step)
    return table
