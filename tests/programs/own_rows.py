"""Select from rows that three ranks hold, and from all of them on one. Run it with -m mpi4py, which
ends all ranks if a check fails on one. Rank 0 prints the name of each check that has passed."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from mpi4py import MPI
from pyarrow import parquet
from scipy import sparse
from sklearn.base import clone

import mpisub
from mpisub.plan import rounds

WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
RANK, N = WORLD.rank, 900
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(N, 5)).astype(np.float32)
WEIGHTS, LABELS = RANDOM.random(N), RANDOM.choice(["a", "bb", "ccc"], N)
FRAME = pd.DataFrame(X, columns=list("abcde")).assign(kind=LABELS, name=[f"r{i}" for i in range(N)])
UNEVEN, NONE_FIRST, ALL_IN_ONE = [0, 7, 600, N], [0, 0, 301, N], [0, 0, N, N]

rounds.MOST_SCATTERED_ROWS = 500
warnings.simplefilter("ignore")


def own(whole, cuts):
    part = whole[cuts[RANK] : cuts[RANK + 1]]
    return part if part.shape[0] or RANK else None


def facts(result):
    return result.n, result.indices.tolist(), result.ids, result.gains.tolist(), result.full_value


def same(data, cuts, arrays=(), **keywords):
    arrays, keywords = dict(arrays), {"k": 12, "capacity": 100} | keywords
    parts = {name: own(array, cuts) for name, array in arrays.items()}
    found = mpisub.select(own(data, cuts), distributed=True, **parts, **keywords)
    assert facts(found) == facts(mpisub.select(data, comm=ALONE, **arrays, **keywords))
    assert not any("rank 0's" in notice for notice in found.notices)
    return found


def refused(message, data, **keywords):
    with pytest.raises(mpisub.InputError, match=message):
        mpisub.select(data, 3, **{"distributed": True} | keywords)


def check_any_cut():
    for cuts in (UNEVEN, NONE_FIRST, ALL_IN_ONE):
        same(X, cuts, normalize="columns")


def check_methods():
    same(X, UNEVEN, k="10%", algorithm="local", capacity=None)
    same(X, NONE_FIRST, objective="k-center", capacity=None, initial=[5, 800])


def check_arrays_for_each_row():
    same(X, NONE_FIRST, {"sample_weight": WEIGHTS, "stratify": LABELS})
    same(X, UNEVEN, {"score_column": WEIGHTS}, objective="exemplar+0.1*score")
    same(X, ALL_IN_ONE, {"cost_column": WEIGHTS, "group_column": LABELS}, budget=2, per_group=2)


def check_missing_values():
    holed, weights = np.where(X > 2.5, np.nan, X), np.where(WEIGHTS < 0.02, np.nan, WEIGHTS)
    for policy in ("drop", "mean"):
        same(holed, UNEVEN, {"sample_weight": weights}, missing=policy)


def check_sparse_rows():
    same(sparse.csr_array(X * (X > 0.3)), NONE_FIRST, objective="feature-based")


def check_frames_and_their_saved_rows():
    same(FRAME, NONE_FIRST, id_column="name", stratify="kind")
    found = mpisub.select(own(FRAME, UNEVEN), 9, distributed=True, save_rows="kept.parquet")
    assert parquet.read_table("kept.parquet").to_pydict() == (
        pa.table(FRAME).take(found.indices).to_pydict()
    )


def check_anndata():
    import anndata

    cells = anndata.AnnData(X, FRAME[["kind"]].set_index(FRAME["name"]))
    same(cells, NONE_FIRST, stratify="kind")


def check_rows_to_represent_are_rank_0_s():
    same(X, UNEVEN, represent=X[:50] + 1, sample_weight=WEIGHTS[:50])
    found = mpisub.select(own(X, UNEVEN), 3, distributed=True, avoid=X[RANK : RANK + 2])
    assert any("only rank 0's avoid is used" in notice for notice in found.notices)


def check_score_and_checkpoint():
    first = mpisub.select(X, 12, capacity=100, checkpoint="saved")
    again = mpisub.select(own(X, UNEVEN), 12, capacity=100, checkpoint="saved", distributed=True)
    assert facts(again) == facts(first)
    scored = mpisub.score(own(X, NONE_FIRST), first, distributed=True)
    assert facts(scored) == facts(mpisub.score(X, first, comm=ALONE))


def check_estimator():
    keywords = {"k": 8, "normalize": "columns", "missing": "mean"}
    frame = FRAME[list("abcde")].mask(X > 2.5)
    alone = mpisub.SubsetSelector(comm=ALONE, **keywords).fit(frame, sample_weight=WEIGHTS)
    selector = clone(mpisub.SubsetSelector(comm=WORLD.Dup(), distributed=True, **keywords))
    mine, (start, stop) = own(frame, NONE_FIRST), NONE_FIRST[RANK : RANK + 2]
    labels = selector.fit_predict(mine, sample_weight=own(WEIGHTS, NONE_FIRST))
    assert labels.tolist() == alone.labels_[start:stop].tolist()
    assert selector.feature_names_in_.tolist() == list("abcde")
    np.testing.assert_array_equal(selector.transform(frame), alone.transform(frame))
    start, stop = UNEVEN[RANK : RANK + 2]
    rows, numbers = selector.fit_resample(X[start:stop], np.arange(start, stop))
    assert numbers.tolist() == [row for row in selector.indices_ if start <= row < stop]
    np.testing.assert_array_equal(rows, X[numbers])
    with pytest.raises(mpisub.InputError, match="partial_fit takes each batch from rank 0"):
        selector.partial_fit(X)


def check_mistakes_end_all_ranks_alike():
    refused("no rank has any rows", None)
    refused("rank 0 has an array of width 5 and rank 2 has an array of width 4", X[:, RANK // 2 :])
    refused("rank 1 has a data frame", FRAME if RANK else X)
    refused("rank 1 passed a path", "x.npy" if RANK else X)
    refused("on rank 2, --weight-column has 0 values", X, sample_weight=[WEIGHTS, None][RANK // 2])
    refused("the ranks differ in stratify", FRAME, stratify=LABELS if RANK else "kind")
    refused("only some ranks passed distributed=True", X, distributed=RANK > 0)
    refused("is NaN or empty at row 1800", X * (np.nan if RANK == 2 else 1))


def check_the_notice_without_the_keyword():
    def notices(data, **keywords):
        found = mpisub.select(data, 3, **keywords).notices
        return [notice for notice in found if "rank 0's" in notice]

    for whole in (X, X.tolist(), FRAME, pa.table(FRAME), sparse.csr_array(abs(X))):
        assert not notices(whole) and not notices(None if RANK else whole)
        (notice,) = notices(whole[: N - RANK // 2])
        assert "1 other rank differs from it (2)" in notice and "distributed=True" in notice
        assert "(1, 2)" in notices(whole[RANK : RANK + 300])[0]
    assert not notices(X[: 0 if RANK else N])
    assert not notices([{"a", "b", "c"}, {"d", "e"}], format="sets", objective="coverage")
    assert "sample_weight" in notices(X, sample_weight=WEIGHTS + RANK)[0]


for name, check in list(globals().items()):
    if name.startswith("check_"):
        check()
        WORLD.Barrier()
        if mpisub.is_root():
            print(name, flush=True)
