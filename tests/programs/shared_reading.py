"""Open each case of ``cases.pickle`` with all ranks and with rank 0 alone, in tiny shares.

Rank 0 prints, for each case, what differs between the two and which ranks hold rows.
"""

import json
import pickle
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from mpisub.cluster import source as sources
from mpisub.cluster.source import Source
from mpisub.cluster.team import team_of
from mpisub.cluster.world import ranks_of
from mpisub.data import ReadOptions, open_dataset, shares
from mpisub.data.formats.arrays import converted
from mpisub.data.formats.tables import delimited, frames
from mpisub.data.store import backing, table
from mpisub.data.store.joined import dense_in
from mpisub.data.text import chunks
from mpisub.errors import InputError

shares.LEAST_BYTES, sources.LEAST_TAKEN = 0, 10
chunks.CHUNK_BYTES = delimited.SMALL_BYTES = 1024
frames.BLOCK_BYTES = table.BLOCK_BYTES = backing.MEMORY_BYTES = 4000


def plain(rows):
    features = rows.features.toarray() if rows.sparse else rows.features
    return features.tobytes(), {role: values.tolist() for role, values in rows.extras.items()}


def rows_of(dataset):
    n = dataset.shape.n
    return plain(dataset.read(0, n)), plain(dataset.take(np.random.default_rng(0).permutation(n)))


def facts_of(dataset):
    everything, stored = np.arange(dataset.shape.n), dataset.table
    facts = {name: getattr(dataset, name) for name in ("shape", "summary", "notices", "groups")}
    return facts | {
        "classes": dataset.classes,
        "rows": rows_of(dataset),
        "ids": dataset.ids(everything),
        "numbers": dataset.row_numbers(everything).tolist(),
        "texts": [stored.text(column, everything) for column in stored.schema.texts],
        "range": dataset.value_range,
    }


def opened(path, extras=None, team=None, **options):
    try:
        return open_dataset(path, ReadOptions(**options), extras=extras, team=team)
    except InputError as error:
        return str(error)


def check_helped_and_own_rows(comm, source, alone):
    order = np.random.default_rng(comm.rank).permutation(alone.shape.n)
    assert plain(source.take_with_help(order)) == plain(alone.take(order))
    runs = source.runs(comm.size)
    assert (runs[0], runs[-1]) == (0, alone.shape.n)
    comm.barrier()
    sent = comm.clock.sent_bytes
    source.dataset.table.numbers.read(*runs[comm.rank :][:2])
    assert comm.clock.sent_bytes == sent or source.shape.sparse


def compared(comm, case):
    kept = []
    with team_of(comm) as team:
        team.lead(lambda: kept.append(opened(**case, team=team)))
        shared, alone = kept[0] if comm.root else None, opened(**case)
        if isinstance(alone, str):
            return {"error": alone, "differs": [] if shared == alone else [str(shared)]}
        assert not isinstance(shared, str), shared
        source = Source.spread(comm, shared)
        assert not source.shared or rows_of(source.dataset) == rows_of(alone), case
        if source.shared:
            check_helped_and_own_rows(comm, source, alone)
        comm.barrier()
        team.lead(lambda: converted.write(shared, "shared.mpisub", team))
        outcome = comm.on_root(partial(differences, shared, alone))
    for dataset in filter(None, (shared, alone)):
        dataset.close()
    return outcome


def members_of(path):
    with np.load(path) as archive:
        return {name: np.asarray(archive[name]).tobytes() for name in archive}


def differences(shared, alone):
    ours, theirs = facts_of(shared), facts_of(alone)
    converted.write(alone, "alone.mpisub")
    assert zipfile.ZipFile("shared.mpisub").testzip() is None
    ours["converted"], theirs["converted"] = map(members_of, ("shared.mpisub", "alone.mpisub"))
    parts = dense_in(shared.table.numbers)
    holders = {int(rank) for part in parts for rank in getattr(part, "ranks", ())}
    return {
        "differs": [name for name in ours if ours[name] != theirs[name]],
        "holders": len(holders),
        "said": [alone.summary, *alone.notices],
    }


with ranks_of() as comm:
    cases = pickle.loads(Path("cases.pickle").read_bytes())
    outcomes = {name: compared(comm, case) for name, case in cases.items()}
    if comm.root:
        print(json.dumps(outcomes))
