"""A few numbers for each row of the data, kept on rank 0's disk and not in its memory."""

from collections.abc import Iterator

import numpy as np

from mpisub.cluster.bucket_file import BucketFile
from mpisub.cluster.buffers import pack
from mpisub.cluster.records import joined
from mpisub.cluster.shuffle import sorted_by
from mpisub.rows import Rows, Shape


class RecordFile:
    """Takes records in any order, and gives them back once, in the order of their ``position``.

    A record is an element of a structured array. About ``held`` of them are in memory at a time,
    if the ``count`` positions are spread evenly below ``end``.
    """

    def __init__(self, kind: np.dtype, count: int, end: int, held: int, scratch: str | None):
        self._kind, self._held = kind, held
        self._span = max(1, held * end // count)  # of the positions in a bucket
        self._buckets = -(-end // self._span)
        self._waiting: list[np.ndarray] = []
        self._shape = Shape(count, kind.itemsize, "uint8")
        self._file = BucketFile(self._shape, scratch)
        self._spilled = False

    def close(self) -> None:
        self._file.close()

    def add(self, records: np.ndarray) -> None:
        self._waiting.append(records)
        if self._buckets > 1 and sum(map(len, self._waiting)) >= self._held:
            self._spill()

    def _joined(self) -> np.ndarray:
        records, self._waiting = joined(self._waiting, self._kind), []
        return records

    def _spill(self) -> None:
        records = self._joined()
        rows = Rows(records["position"], records.view(np.uint8).reshape(-1, self._kind.itemsize))
        rows, bounds = sorted_by(rows, rows.positions // self._span, self._buckets)
        self._file.write(*pack(rows, self._shape, bounds))
        self._spilled = True

    def _in_buckets(self) -> Iterator[np.ndarray]:
        if not self._spilled:
            yield self._joined()
            return
        self._spill()
        for rows in self._file:
            yield rows.features.reshape(-1).view(self._kind)

    def __iter__(self) -> Iterator[np.ndarray]:
        for records in self._in_buckets():
            yield records.take(np.argsort(records["position"]))
        self.close()
