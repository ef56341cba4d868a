"""The path for large files: sequential reads, an all-to-all exchange, one scratch file a rank."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mpisub.cluster.bucket_file import BucketFile
from mpisub.cluster.buffers import no_rows, pack, unpack
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.schedule import Places
from mpisub.errors import MpisubError
from mpisub.kernels.rows.counting_sort import group, radix_order, sort_narrow
from mpisub.rows import Rows, Shape, concatenate

_TURNS_BETWEEN_CHECKS = 16  # for a full disk; each check makes the ranks wait for one another
_NARROW = 128  # bytes in a row; wider ones are fetched from memory quickly in any order


class Shuffle:
    """Brings each rank the rows of its machines: the same, in the same order, as a scatter would.

    The sender sorts by rank, the receiver by wave, and the reader of a wave by machine and
    position. In between, the high bits of a row's position hold its wave and its machine there.
    No step loops over the ranks, so a row's cost does not grow with their number.
    """

    def __init__(
        self,
        comm: Communicator,
        shape: Shape,
        places: Places,
        buffer_rows: int,
        scratch: str | None,
    ) -> None:
        self._comm, self._shape, self._buffer_rows = comm, shape, buffer_rows
        self._waves = int(places.waves.max()) + 1
        self._position_bits = shape.n.bit_length()
        self._machine_bits = int(places.indices.max()).bit_length()
        # Machines that a checkpoint holds go to one rank and one wave too many.
        finished = places.waves < 0
        self._rank_of = np.where(finished, comm.size, places.ranks)
        waves = np.where(finished, self._waves, places.waves)
        self._tag_of = (waves << self._machine_bits | places.indices) << self._position_bits
        self._arrived: list[Rows] = []
        self._failure: MpisubError | None = None
        with comm.agreeing():
            self._file = BucketFile(shape, scratch)

    def close(self) -> None:
        self._file.close()

    def write(self, blocks: Iterable[tuple[Rows, np.ndarray]]) -> None:
        """Send rows to the ranks of their machines. All ranks take part, with as many blocks."""
        for turn, (rows, machines) in enumerate(blocks):
            tagged = replace(rows, positions=rows.positions | self._tag_of.take(machines))
            for arrived in self._exchanged(tagged, machines):
                self._arrived.append(arrived)
                if 2 * sum(map(len, self._arrived)) >= self._buffer_rows:
                    self._spill()
            if turn % _TURNS_BETWEEN_CHECKS == 0:
                self._comm.agree(self._failure)
        self._spill()
        self._comm.agree(self._failure)

    def _exchanged(self, rows: Rows, machines: np.ndarray) -> Iterator[Rows]:
        """What this rank receives, in as many slices as the fullest receiver needs."""
        comm, ranks = self._comm, self._comm.size
        if ranks == 1:
            yield rows
            return
        rows, bounds = sorted_by(rows, self._rank_of.take(machines), ranks + 1)
        counts = np.diff(bounds[:-1])
        slices = -(-4 * int(comm.sum(counts).max()) // (5 * self._buffer_rows))
        for first in range(slices):
            some = rows if slices == 1 else rows[np.arange(first, len(rows), slices)]
            starts = -((first - bounds[:-1]) // slices)
            yield unpack(comm.alltoallv(*pack(some, self._shape, starts)), self._shape)

    def _spill(self) -> None:
        rows, self._arrived = concatenate([no_rows(self._shape), *self._arrived]), []
        waves = rows.positions >> (self._position_bits + self._machine_bits)
        rows, bounds = sorted_by(rows, waves, self._waves + 1)
        try:
            with self._comm.clock.phase("io"):
                self._file.write(*pack(rows, self._shape, bounds[:-1]))
        except MpisubError as error:
            self._failure = error

    def __iter__(self) -> Iterator[Rows]:
        """This rank's rows in each wave, machine by machine. It may be iterated again."""
        buckets = iter(self._file)
        return (self._next_wave(buckets) for _ in range(self._waves))

    def _next_wave(self, buckets: Iterator[Rows]) -> Rows:
        with self._comm.clock.phase("io"):
            rows = next(buckets)
        keys = rows.positions
        if self._machine_bits:
            machines = (keys >> self._position_bits) & (2**self._machine_bits - 1)
            rows, _ = sorted_by(rows, machines, 2**self._machine_bits)
        if (rows.positions[1:] < rows.positions[:-1]).any():
            rows = rows[radix_order(rows.positions)]
        np.bitwise_and(rows.positions, 2**self._position_bits - 1, out=rows.positions)
        return rows


def sorted_by(rows: Rows, labels: np.ndarray, groups: int) -> tuple[Rows, np.ndarray]:
    """The rows in the order of their labels, and where each label starts."""
    width = 0 if rows.sparse else rows.features.shape[1] * rows.features.itemsize
    if width % 4 or not 0 < width <= _NARROW or rows.extras:
        order, bounds = group(labels, groups)
        return rows[order], bounds
    positions, values = (
        np.require(each, None, ["C", "W", "A"]) for each in (rows.positions, rows.features)
    )
    words = values.reshape(-1).view(np.uint32 if width % 8 or values.ctypes.data % 8 else np.uint64)
    positions, words, bounds = sort_narrow(labels, groups, positions, words)
    return Rows(positions, words.view(values.dtype).reshape(values.shape)), bounds
