"""The nearest picks of --assign, from the order of the classes back into that of the rows."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

import numpy as np

from mpisub.cluster.schedule import Places
from mpisub.cluster.shuffle import Shuffle
from mpisub.job.results.assign import LABELLED
from mpisub.rows import Rows, Shape
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run

BLOCK = 2**15  # row numbers


def keep(found: RowState, pieces: Iterable[np.ndarray]) -> None:
    """Add `LABELLED` records as bytes, a block or so at a time."""
    waiting, block = bytearray(), len([*found])
    for records in pieces:
        waiting += records.tobytes()
        if len(waiting) >= BLOCK * LABELLED.itemsize:
            found[block] = np.frombuffer(waiting, np.uint8)
            waiting, block = bytearray(), block + 1
    if waiting:
        found[block] = np.frombuffer(waiting, np.uint8)


@contextmanager
def in_row_order(run: Run, found: RowState) -> Iterator[RowState]:
    """All ranks' records, as `labelled_blocks` has them. Each rank gets a run of blocks."""
    comm, last = run.comm, np.array([run.source.shape.n - 1])
    end = comm.on_root(lambda: int(run.source.dataset.row_numbers(last)[0]) + 1)
    blocks = -(-end // BLOCK)
    waves = -(-blocks // comm.size)
    rank_of, wave_of = np.divmod(np.arange(blocks), waves)
    places = Places(wave_of, rank_of, np.zeros_like(rank_of))

    def sent(turns: int) -> Iterator[tuple[Rows, np.ndarray]]:
        for turn in range(turns):
            raw = found[turn] if turn in found else np.empty(0, np.uint8)
            numbers = raw.view(LABELLED)["row"].copy()
            yield Rows(numbers, raw.reshape(-1, LABELLED.itemsize)), numbers // BLOCK

    shape = Shape(end, LABELLED.itemsize, "uint8")
    shuffle = Shuffle(comm, shape, places, run.plan.buffer_rows(shape), run.plan.scratch)
    with RowState(comm, run.plan.scratch) as ordered:
        with closing(shuffle):
            shuffle.write(sent(comm.allreduce(len([*found]), max)))
            with comm.agreeing():
                for block, rows in enumerate(shuffle, comm.rank * waves):
                    if len(rows):
                        ordered[block] = rows.features.reshape(-1).view(LABELLED)
        yield ordered
