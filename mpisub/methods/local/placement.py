"""A new cut at the top, in which each pick takes its rows along."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisub.cluster.buffers import no_rows
from mpisub.neighbours.cut import packed
from mpisub.neighbours.placement import leaves_at_top, top_of_cut
from mpisub.plan.by_place import cut_sample_size
from mpisub.rows import Rows, concatenate
from mpisub.runtime.machines import Machine, Machines
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_words


def place_clusters(run: Run, machines: Machines) -> None:
    """A row names the position p of its pick as its ``owner``, or -1 - p if that is fixed."""
    sample, count = _sample_of_picks(run, machines), int(machines.sizes.sum())
    tree, leaf_count = run.comm.on_root(lambda: top_of_cut(run, sample, count))
    shape = replace(machines.shape, extras=tuple(sorted({*machines.shape.extras, "owner"})))

    def with_machines(machine: Machine) -> tuple[Rows, np.ndarray]:
        rows, picks, owners = machine.rows, machine.state["picks"], machine.state["owners"]
        keys = leaves[machine.number] * len(machines) + machine.number
        new = np.searchsorted(first_keys, keys, "right") - 1
        names = rows.positions[picks].astype(np.float64)
        names = np.where(machine.state["fixed"], -1 - names, names)
        columns = {**rows.extras, "owner": names[owners]}
        return rows.with_extras({name: columns[name] for name in shape.extras}), new[owners]

    def routed() -> Iterator[tuple[Rows, np.ndarray]]:
        nothing = no_rows(shape)
        for wave in machines.in_waves():
            rows, new = zip((nothing, nothing.positions), *map(with_machines, wave), strict=True)
            yield concatenate(rows), np.concatenate(new)

    with RowState(run.comm, run.plan.scratch) as leaves:
        shares = [np.empty((2, 0), np.int64)]
        with run.comm.agreeing():
            for machine in machines:
                found = leaves_at_top(run, tree, machine.rows[machine.state["picks"]])
                leaves[machine.number] = found
                present, sizes = np.unique(found[machine.state["owners"]], return_counts=True)
                shares.append(np.stack([present * len(machines) + machine.number, sizes]))
        first_keys, sizes = _packed_leaves(run, np.hstack(shares), leaf_count, len(machines))
        machines.shuffle(shape, sizes, routed())


def _sample_of_picks(run: Run, machines: Machines) -> Rows:
    """On rank 0, the picks of every so-many-th row."""
    count = int(machines.sizes.sum())
    size = cut_sample_size(count, run.capacity)
    offset = int(random_words(1, run.seed, Purpose.ALGORITHM, run.turn)[0]) / 2**64
    marks = ((np.arange(size) + offset) * (count / size)).astype(np.int64).clip(max=count - 1)
    own = {}
    with run.comm.agreeing():
        for machine in machines:
            start, stop = np.searchsorted(marks, [machine.first, machine.first + len(machine.rows)])
            owners = machine.state["owners"][marks[start:stop] - machine.first]
            own[machine.number] = machine.rows[machine.state["picks"][owners]]
    drawn = {number: rows for each in run.comm.gather(own) for number, rows in each.items()}
    return concatenate([no_rows(machines.shape), *(drawn[number] for number in sorted(drawn))])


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
