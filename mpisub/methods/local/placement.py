"""The top of the cut: which machine each row goes to.

Rank 0 fits a k-means tree to a sample. Each rank finds the leaves of its own rows, the ranks add up
the leaves' sizes, and neighbouring leaves are packed into machines.
"""

from collections.abc import Iterator

import numpy as np

from mpisub.cluster.buffers import no_rows
from mpisub.cluster.passes import own_share
from mpisub.data.store import spans
from mpisub.methods.local.machines import Machine, Machines
from mpisub.methods.local.memory import sample_size
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.neighbours.cut import Node, kmeans_tree, leaves_of, packed
from mpisub.partition import next_places
from mpisub.rows import Rows, concatenate
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset, random_words


def _tree(run: Run, sample: Rows, count: int) -> tuple[Node | int, int]:
    """A tree whose leaves should fit machines if all ``count`` rows are alike, and their number."""
    random = np.random.default_rng(random_words(2, run.seed, Purpose.PARTITION, run.turn))
    weights, limit = np.ones(len(sample), np.int64), run.capacity * len(sample) / count
    tree, leaves = kmeans_tree(
        lambda some: run.problem.coordinates(sample[some]), weights, limit, random
    )
    return tree, len(leaves)


def _leaves(run: Run, tree: Node | int, rows: Rows) -> np.ndarray:
    leaves = np.empty(len(rows), np.int64)
    for start, stop in spans(len(rows), run.block_rows(run.source)):
        leaves[start:stop] = leaves_of(tree, run.problem.coordinates(rows[start:stop]))
    return leaves


def place_rows(run: Run, machines: Machines, used: RowsUsed) -> None:
    comm, n, count, purpose = run.comm, run.source.shape.n, len(used), Purpose.EVALUATION_SAMPLE
    if count <= run.capacity:
        machines.hold(count, lambda: used.among(run, run.source.dataset.take(used.positions(run))))
        return

    def fit() -> tuple[Node | int, int]:
        positions = random_subset(n, sample_size(count, run.capacity), run.seed, purpose)
        return _tree(run, run.source.take_with_help(positions), count)

    def own_rows(label: str) -> Iterator[Rows]:
        step = run.plan.buffer_rows(run.source.shape)
        with run.console.progress(f"{run.round_name}, {label}", n) as progress:
            for block, (_, rows) in enumerate(own_share(comm, run.source, step), 1):
                yield used.among(run, rows)
                progress.reach(min(n, block * step * comm.size))

    def routed() -> Iterator[tuple[Rows, np.ndarray]]:
        for block, rows in enumerate(own_rows("shuffle")):
            places = next_places(leaves[block].astype(np.int64), free)
            yield rows, np.searchsorted(bounds[1:], places, "right")

    tree, leaf_count = comm.on_root(fit)
    own_sizes = np.zeros(leaf_count, np.int64)
    with RowState(comm, run.plan.scratch) as leaves:
        for block, rows in enumerate(own_rows("cutting")):
            found = _leaves(run, tree, rows)
            own_sizes += np.bincount(found, minlength=leaf_count)
            with comm.agreeing():
                leaves[block] = found.astype(np.int32)
        sizes = comm.sum(own_sizes)
        bounds = packed(sizes.cumsum(), run.capacity)
        # Each leaf's next place, if all rows stood in the order of their leaves.
        free = sizes.cumsum() - sizes + comm.sum_before(own_sizes)
        machines.shuffle(np.diff(bounds), routed(), used.extras(run))


def place_clusters(run: Run, machines: Machines) -> None:
    """Cut the picks afresh into machines. Each takes its rows along, which name it as ``owner``."""
    sample = _sample_of_picks(run, machines)
    tree, leaf_count = run.comm.on_root(lambda: _tree(run, sample, int(machines.sizes.sum())))

    extras = ("owner", *["weight"] * machines.weighted)

    def with_machines(machine: Machine) -> tuple[Rows, np.ndarray]:
        rows, picks, owners = machine.points, machine.state["picks"], machine.state["owners"]
        keys = leaves[machine.number] * len(machines) + machine.number
        new = np.searchsorted(first_keys, keys, "right") - 1
        owner = rows.positions[picks].astype(np.float64)[owners]
        return rows.with_extras({"owner": owner, **rows.extras}), new[owners]

    def routed() -> Iterator[tuple[Rows, np.ndarray]]:
        nothing = no_rows(run.source.shape).with_extras(dict.fromkeys(extras, np.empty(0)))
        for wave in machines.in_waves():
            rows, new = zip((nothing, nothing.positions), *map(with_machines, wave), strict=True)
            yield concatenate(rows), np.concatenate(new)

    with RowState(run.comm, run.plan.scratch) as leaves:
        shares = [np.empty((2, 0), np.int64)]
        with run.comm.agreeing():
            for machine in machines:
                found = _leaves(run, tree, machine.points[machine.state["picks"]])
                leaves[machine.number] = found
                present, sizes = np.unique(found[machine.state["owners"]], return_counts=True)
                shares.append(np.stack([present * len(machines) + machine.number, sizes]))
        first_keys, sizes = _packed_leaves(run, np.hstack(shares), leaf_count, len(machines))
        machines.shuffle(sizes, routed(), extras)


def _sample_of_picks(run: Run, machines: Machines) -> Rows:
    """On rank 0, the picks of every so-many-th row."""
    count = int(machines.sizes.sum())
    size = sample_size(count, run.capacity)
    offset = int(random_words(1, run.seed, Purpose.ALGORITHM, run.turn)[0]) / 2**64
    marks = ((np.arange(size) + offset) * (count / size)).astype(np.int64).clip(max=count - 1)
    own = {}
    with run.comm.agreeing():
        for machine in machines:
            start, stop = np.searchsorted(marks, [machine.first, machine.first + len(machine.rows)])
            owners = machine.state["owners"][marks[start:stop] - machine.first]
            own[machine.number] = machine.points[machine.state["picks"][owners]]
    drawn = {number: rows for each in run.comm.gather(own) for number, rows in each.items()}
    return concatenate([no_rows(run.source.shape), *(drawn[number] for number in sorted(drawn))])


def _packed_leaves(
    run: Run, shares: np.ndarray, leaf_count: int, old_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each new machine's first key, and its size.

    ``shares`` has keys and the numbers of this rank's rows with them. A key is a leaf times
    ``old_count``, plus a row's old machine. A leaf that is too large for a machine is cut between
    its keys, which keeps every pick with its rows.
    """
    leaves = shares[0] // old_count
    sizes = run.comm.sum(np.bincount(leaves, shares[1], leaf_count).astype(np.int64))
    whole = np.flatnonzero((sizes > 0) & (sizes <= run.capacity))
    of_large = run.comm.allgather(shares[:, sizes[leaves] > run.capacity])
    keys, counts = np.hstack([np.stack([whole * old_count, sizes[whole]]), *of_large])
    order = np.argsort(keys)
    ends = counts[order].cumsum()
    bounds = packed(sizes.cumsum(), run.capacity, ends)
    return keys[order][np.searchsorted(ends, bounds[:-1], "right")], np.diff(bounds)
