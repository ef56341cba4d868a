"""What the input tests share."""

import json
from contextlib import closing

import numpy as np

from mpisub.data import ReadOptions, open_dataset

NUMBERS = np.round(np.random.default_rng(0).normal(size=(37, 4)) * 8) / 4  # exact in float16
NUMBERS[np.abs(NUMBERS) < 0.6] = 0


def opened(source, extras=None, **options):
    return closing(open_dataset(source, ReadOptions(**options), extras=extras))


def dense(rows):
    return rows.features.toarray() if rows.sparse else rows.features


def everything(data):
    """All features, after checking that `read`, `blocks`, `take` and `shape` agree on them."""
    n = data.shape.n
    rows = data.read(0, n)
    whole = dense(rows)
    assert (whole.shape, whole.dtype) == ((n, data.shape.d), data.shape.dtype)
    assert sorted(rows.extras) == sorted(data.shape.extras)
    if rows.sparse:
        assert rows.features.has_canonical_format and rows.features.indices.dtype == np.int32
        assert np.diff(rows.features.indptr).max() <= data.shape.longest_row
    else:
        assert whole.flags.c_contiguous and whole.dtype.isnative
    positions = np.random.default_rng(1).integers(0, n, 50)
    taken = data.take(positions)
    np.testing.assert_array_equal(dense(taken), whole[positions])
    for role, values in rows.extras.items():
        np.testing.assert_array_equal(taken.extras[role], values[positions])
    np.testing.assert_array_equal(dense(data.read(n // 3, n)), whole[n // 3 :])
    assert dense(data.read(n, n)).shape == dense(data.take(positions[:0])).shape == whole[:0].shape
    return whole


def load(source, **options):
    with opened(source, **options) as data:
        return everything(data)


def as_of_an_earlier_release(checkpoint):
    """Those did not name their rules of reading."""
    path = checkpoint / "checkpoint.json"
    saved = json.loads(path.read_text())
    del saved["identity"]["reading"]
    path.write_text(json.dumps(saved))


def written(folder, content, name="data.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
