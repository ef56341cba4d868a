"""The top of the cut by place: which machine each row goes to.

Rank 0 fits a k-means tree to a sample. Each rank finds the leaves of its own rows, the ranks add up
the leaves' sizes, and neighbouring leaves are packed into machines.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from mpisub.cluster.passes import own_share
from mpisub.cluster.source import Source
from mpisub.data.store import spans
from mpisub.neighbours.cut import Node, kmeans_tree, leaves_of, packed
from mpisub.partition import next_places
from mpisub.plan.by_place import cut_sample_size, travelling_shape
from mpisub.rows import Rows, Shape, concatenate
from mpisub.runtime.machines import Machines
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset, random_words


class RowsToPlace(ABC):
    """Which rows go to the machines, and with which extra columns."""

    @abstractmethod
    def outside(self, run: Run) -> Source | None:
        """Other data whose rows go too. Their positions follow those of the data."""

    @abstractmethod
    def counts(self, run: Run) -> tuple[int, int]:
        """Of the data's rows and of the outside ones. They are exact if `positions` are known."""

    @abstractmethod
    def positions(self, run: Run) -> np.ndarray | None:
        """Of the data's rows, if they are known without a pass and all outside rows go."""

    @abstractmethod
    def extras(self, run: Run) -> tuple[str, ...]: ...

    @abstractmethod
    def among(self, run: Run, rows: Rows) -> Rows:
        """Those that go, with their `extras`. The rows are all the data's, or all outside ones."""


def place_rows(run: Run, machines: Machines, used: RowsToPlace) -> None:
    comm, n, outside = run.comm, run.source.shape.n, used.outside(run)
    sources, counts = [run.source, outside] if outside else [run.source], used.counts(run)
    shape = travelling_shape(run.source.shape, outside.shape if outside else None, used.extras(run))
    total = sum(counts)

    def travelling(index: int, rows: Rows) -> Rows:
        features = rows.features.astype(shape.dtype, copy=False)
        return Rows(rows.positions + index * n, features, rows.extras)

    def read_all(positions: np.ndarray) -> Rows:
        blocks = [run.source.dataset.take(positions)]
        blocks += [outside.dataset.read(0, outside.shape.n)] if outside else []
        return concatenate([used.among(run, travelling(*each)) for each in enumerate(blocks)])

    def drawn(index: int) -> Rows:
        size = -(-cut_sample_size(total, run.capacity) * counts[index] // total)
        source, purpose = sources[index], Purpose.EVALUATION_SAMPLE
        rows = source.take_with_help(random_subset(source.shape.n, size, run.seed, purpose))
        return travelling(index, rows.with_extras({}))

    def blocks(label: str) -> Iterator[tuple[int, Rows]]:
        for index, source in enumerate(sources):
            for rows in _own_blocks(run, source, shape, f"{run.round_name}, {label}"):
                yield index, used.among(run, travelling(index, rows))

    def routed() -> Iterator[tuple[Rows, np.ndarray]]:
        for block, (index, rows) in enumerate(blocks("shuffle")):
            places = next_places(leaves[block].astype(np.int64), free[index])
            yield rows, np.searchsorted(bounds[1:], places, "right")

    if total <= run.capacity and (positions := used.positions(run)) is not None:
        machines.hold(shape, total, lambda: read_all(positions))
        return
    tree, leaf_count = comm.on_root(
        lambda: top_of_cut(run, concatenate([*map(drawn, range(len(sources)))]), total)
    )
    own_sizes = np.zeros((len(sources), leaf_count), np.int64)
    with RowState(comm, run.plan.scratch) as leaves:
        for block, (index, rows) in enumerate(blocks("cutting")):
            found = leaves_at_top(run, tree, rows)
            own_sizes[index] += np.bincount(found, minlength=leaf_count)
            with comm.agreeing():
                leaves[block] = found.astype(np.int32)
        sizes = comm.sum(own_sizes)
        ends = sizes.sum(axis=0).cumsum()
        bounds = packed(ends, run.capacity)
        # Each leaf's next place for each source, if all rows stood in the order of their leaves.
        starts = ends - sizes[::-1].cumsum(axis=0)[::-1]
        free = starts + comm.sum_before(own_sizes)
        machines.shuffle(shape, np.diff(bounds), routed())


def _own_blocks(run: Run, source: Source, shape: Shape, label: str) -> Iterator[Rows]:
    n, step = source.shape.n, run.plan.buffer_rows(shape)
    with run.console.progress(label, n) as progress:
        for block, (_, rows) in enumerate(own_share(run.comm, source, step), 1):
            yield rows
            progress.reach(min(n, block * step * run.comm.size))


def top_of_cut(run: Run, sample: Rows, count: int) -> tuple[Node | int, int]:
    """A tree whose leaves should fit machines if all ``count`` rows are alike, and their number."""
    random = np.random.default_rng(random_words(2, run.seed, Purpose.PARTITION, run.turn))
    weights, limit = np.ones(len(sample), np.int64), run.capacity * len(sample) / count
    tree, leaves = kmeans_tree(
        lambda some: run.problem.coordinates(sample[some]), weights, limit, random
    )
    return tree, len(leaves)


def leaves_at_top(run: Run, tree: Node | int, rows: Rows) -> np.ndarray:
    leaves = np.empty(len(rows), np.int64)
    for start, stop in spans(len(rows), run.block_rows(run.source)):
        leaves[start:stop] = leaves_of(tree, run.problem.coordinates(rows[start:stop]))
    return leaves
