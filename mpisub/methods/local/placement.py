"""The top of the cut: which machine each row goes to. Rank 0 decides, from a sample."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from mpisub.cluster.record_file import RecordFile
from mpisub.cluster.records import records_of, scatter_records
from mpisub.kernels.rows.permutation import permute
from mpisub.neighbours.cut import Node, kmeans_tree, leaves_of, packed, parts_by_leaf
from mpisub.partition import next_places
from mpisub.rows import BLOCK_BYTES
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, permutation_keys, random_subset, random_words

LEAF = np.dtype([("position", "i8"), ("leaf", "i8")])

_SAMPLE_PER_MACHINE = 200  # rows
_LEAST_SAMPLE = 4096
_POSITIONS = 2**16  # that are made at once


class Placement(NamedTuple):
    bounds: np.ndarray  # machine i has ``bounds[i + 1] - bounds[i]`` rows
    rows: Iterable[tuple[np.ndarray, np.ndarray]]  # on rank 0: records in order, and their machines


def record_file(run: Run, kind: np.dtype, count: int) -> RecordFile:
    held = run.plan.buffer_bytes // kind.itemsize
    return RecordFile(kind, count, run.source.shape.n, held, run.plan.scratch)


def _drawn(run: Run, count: int) -> Iterator[np.ndarray]:
    """The positions of the evaluation sample of that size, as records."""
    n, keys = run.source.shape.n, permutation_keys(run.seed, Purpose.EVALUATION_SAMPLE)
    for start in range(0, n, _POSITIONS):
        positions = np.arange(start, min(start + _POSITIONS, n))
        if count < n:
            positions = positions[permute(positions, n, keys) < count]
        yield records_of(position=positions)


def _sample_size(run: Run, count: int) -> int:
    wanted = max(_LEAST_SAMPLE, _SAMPLE_PER_MACHINE * count // run.capacity)
    return min(count, wanted, max(run.capacity, 2 * count // run.capacity))


def _tree(run: Run, sample: np.ndarray, count: int) -> tuple[Node | int, int]:
    """A tree whose leaves should fit machines, if the rows at ``sample`` are like all ``count``."""
    rows = run.source.dataset.take(sample)
    random = np.random.default_rng(random_words(2, run.seed, Purpose.PARTITION, run.turn))
    weights, limit = np.ones(len(sample), np.int64), run.capacity * len(sample) / count
    tree, leaves = kmeans_tree(
        lambda some: run.problem.coordinates(rows[some]), weights, limit, random
    )
    return tree, len(leaves)


def _leaves(
    run: Run, tree: Node | int, records: Iterable[np.ndarray], count: int
) -> Iterator[np.ndarray]:
    """The ranks find the leaf of each record's row. Rank 0 gets them as `LEAF` records."""
    step = run.source.shape.rows_in(BLOCK_BYTES)
    for _, rows in scatter_records(run.comm, run.source, records, count, step):
        leaves = leaves_of(tree, run.problem.coordinates(rows))
        yield run.comm.gatherv(records_of(position=rows.positions, leaf=leaves))


def place_rows(run: Run, count: int) -> Placement:
    """Cut ``count`` of the rows into machines."""
    comm, n = run.comm, run.source.shape.n
    if count <= run.capacity:
        rows = ((each, np.zeros(len(each), np.int64)) for each in _drawn(run, count))
        return Placement(np.array([0, count]), rows)

    def fit() -> tuple[Node | int, int]:
        size = _sample_size(run, count)
        return _tree(run, random_subset(n, size, run.seed, Purpose.EVALUATION_SAMPLE), count)

    tree, leaves = comm.on_root(fit)
    sizes = np.zeros(leaves, np.int64)
    with comm.agreeing():
        file = run.cleanup.enter_context(closing(record_file(run, LEAF, count)))
    for records in _leaves(run, tree, _drawn(run, count), count):
        with comm.agreeing():
            file.add(records)
        sizes += np.bincount(records["leaf"], minlength=leaves)
    bounds = comm.on_root(lambda: packed(sizes.cumsum(), run.capacity))

    def with_machines() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        free = sizes.cumsum() - sizes  # each leaf's next place in the order of all leaves
        for records in file:
            yield records, np.searchsorted(bounds[1:], next_places(records["leaf"], free), "right")

    return Placement(bounds, with_machines())


def place_clusters(
    run: Run, picks: np.ndarray, sizes: np.ndarray, rows: Iterable[np.ndarray], count: int
) -> Placement:
    """Cut the ``picks`` into machines. Each takes along the ``sizes`` rows whose ``owner`` it is.

    All arrays are on rank 0. There are ``count`` rows in all.
    """
    comm = run.comm
    if count <= run.capacity:
        return Placement(np.array([0, count]), ((each, 0 * each["owner"]) for each in rows))

    def fit() -> Node | int:
        size = _sample_size(run, count)
        words = random_words(1, run.seed, Purpose.ALGORITHM, run.turn)
        marks = (np.arange(size) + int(words[0]) / 2**64) * (count / size)
        return _tree(run, picks[np.searchsorted(sizes.cumsum()[:-1], marks, "right")], count)[0]

    tree, order = comm.on_root(fit), np.argsort(picks)
    some = np.array_split(order, len(order) // _POSITIONS + 1)
    listed = (records_of(position=picks[each]) for each in some)
    machines, done = np.empty(len(picks), np.int64), 0
    for records in _leaves(run, tree, listed, run.k):
        machines[order[done : (done := done + len(records))]] = records["leaf"]
    del order, some

    def pack() -> np.ndarray:
        machines[:] = parts_by_leaf(machines, sizes, run.capacity)
        return np.concatenate([[0], np.bincount(machines, sizes).astype(np.int64).cumsum()])

    return Placement(comm.on_root(pack), ((each, machines[each["owner"]]) for each in rows))
