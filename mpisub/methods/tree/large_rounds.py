"""A round over more of a file's rows than rank 0 should read: all ranks read, and shuffle."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from mpisub.cluster.passes import own_share, read_blocks
from mpisub.cluster.schedule import Schedule
from mpisub.cluster.shuffle import Shuffle
from mpisub.cluster.source import Items
from mpisub.partition import Partition
from mpisub.plan.rounds import shuffles
from mpisub.rows import Rows
from mpisub.runtime.run import Run


@contextmanager
def shuffle_if_large(
    run: Run, items: Items, partition: Partition, schedule: Schedule
) -> Iterator[Shuffle | None]:
    """The finished shuffle, from which the waves are read, or None if rank 0 is to scatter."""
    comm, source, shape = run.comm, run.source, run.source.shape
    if not schedule.waves or not shuffles(
        shape, len(items), comm.size,
        in_memory=source.in_memory, shared=source.shared, permuted=partition.keys is not None,
    ):  # fmt: skip
        yield None
        return
    buffer_rows = run.plan.buffer_rows(shape)
    per_turn = buffer_rows * schedule.ranks
    step = max(1, min(per_turn, len(items) + comm.size - 1) // comm.size)

    def blocks() -> Iterator[tuple[Rows, np.ndarray]]:
        # Ranks that read in turns keep the rows in order, which spares the receivers a sort.
        read = read_blocks(comm, source, items, step)
        if source.held is not None and items.positions is None:
            read = own_share(comm, source, step)
        with run.console.progress(f"{run.round_name}, shuffle", len(items)) as progress:
            for turn, (start, rows) in enumerate(read, 1):
                yield rows, partition.machine_of(np.arange(start, start + len(rows)))
                progress.reach(min(len(items), turn * step * comm.size))

    places = schedule.places()
    with closing(Shuffle(comm, shape, places, buffer_rows, run.plan.scratch)) as shuffle:
        shuffle.write(blocks())
        yield shuffle
