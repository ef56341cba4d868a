"""A rank's cost for each row of the shuffle, among 64 and among 4,000 ranks.

One process plays rank 0. Its communicator loops back: every other rank is taken to send it what it
sends to them. So this times all of the rank's own work, and nothing of the network.
"""

from contextlib import closing
from functools import partial
from types import SimpleNamespace

import numpy as np
from harness import report, side_by_side

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.schedule import balanced_places
from mpisub.cluster.shuffle import Shuffle
from mpisub.rows import Rows, Shape

ROWS, COLUMNS, BUFFER_ROWS, MACHINES = 1_000_000, 32, 30_000, 22  # on each rank
DONE = SimpleNamespace(Test=lambda: True)


class LoopBack:
    """The few calls of an MPI communicator that the shuffle makes."""

    rank = 0

    def __init__(self, size: int) -> None:
        self.size = size

    def Iallreduce(self, sent, received, operation=None):
        if operation is None:
            received[:] = sent.sum()  # a rank gets about as many rows as it sends
        else:
            received[0][:] = sent[0]
        return DONE

    def Ialltoall(self, sent, received):
        received[:] = sent
        return DONE

    def Ialltoallv(self, sent, received):
        received[0][:] = sent[0]
        return DONE


def shuffle(ranks: int, features: np.ndarray) -> None:
    random, shape = np.random.default_rng(0), Shape(ROWS * ranks, COLUMNS)
    sizes = random.integers(25_000, 65_000, MACHINES * ranks)
    places = balanced_places(sizes, ranks, BUFFER_ROWS)
    blocks = (
        (
            Rows(start + np.arange(BUFFER_ROWS), features),
            random.integers(len(sizes), size=BUFFER_ROWS),
        )
        for start in range(0, ROWS, BUFFER_ROWS)
    )
    with closing(Shuffle(Communicator(LoopBack(ranks)), shape, places, BUFFER_ROWS, None)) as moved:
        moved.write(blocks)
        assert sum(map(len, moved)) >= ROWS


if __name__ == "__main__":
    rows = np.random.default_rng(0).random((BUFFER_ROWS, COLUMNS), np.float32)
    many, few = side_by_side(partial(shuffle, 4000, rows), partial(shuffle, 64, rows), repeats=5)
    report(
        f"{ROWS:,} × {COLUMNS} a rank: the shuffle among 4,000 ranks ÷ among 64", many, few, most=2
    )
