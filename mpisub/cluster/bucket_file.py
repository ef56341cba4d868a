"""An external bucket sort, in one scratch file whatever the number of buckets."""

import os
from collections.abc import Iterator

import numpy as np

from mpisub import files
from mpisub.cluster.buffers import unpack
from mpisub.errors import MpisubError
from mpisub.rows import Rows, Shape


class BucketFile:
    """Runs of rows, each with one piece for every bucket. Buckets are read back in order.

    A piece holds its part of each buffer and then the sizes of the run's next piece. So one system
    call reads it, and memory holds a cursor for each run but no table of pieces.
    """

    def __init__(self, shape: Shape, folder: str | None) -> None:
        self._file, self._folder, self._shape = files.scratch_file(folder), folder, shape
        self._starts: list[int] = []  # of each run: where its first piece starts ...
        self._sizes: list[np.ndarray] = []  # ... and that piece's bytes in each buffer
        self._buckets = 0

    def close(self) -> None:
        self._file.close()

    def write(self, buffers: list[np.ndarray], cuts: np.ndarray) -> None:
        """Add a run of rows that are sorted by bucket, as `pack` gives it."""
        sizes = np.diff(cuts, axis=0, append=cuts[-1:]).astype(np.int64, order="C")
        views, edges, parts = [buffer.data for buffer in buffers], cuts.tolist(), []
        for starts, stops, following in zip(edges, edges[1:], sizes[1:], strict=False):
            parts += [view[a:b] for view, a, b in zip(views, starts, stops, strict=True)]
            parts.append(following.data.cast("B"))
        self._starts.append(self._file.tell())
        self._sizes.append(sizes[0].copy())
        self._buckets = len(cuts) - 1
        files.append_all(self._file, parts, self._folder)

    def __iter__(self) -> Iterator[Rows]:
        """Each bucket's rows."""
        cursors, sizes = list(self._starts), np.array(self._sizes)
        return (self._read(cursors, sizes) for _ in range(self._buckets))

    def _read(self, cursors: list[int], sizes: np.ndarray) -> Rows:
        """The pieces at the ``cursors``. These and the ``sizes`` move on to the next pieces."""
        cuts = np.vstack([np.zeros_like(sizes[0]), sizes.cumsum(axis=0)])
        buffers = [np.empty(size, np.uint8) for size in cuts[-1]]
        views, edges = [buffer.data for buffer in buffers], cuts.tolist()
        for run, following in enumerate(sizes):
            parts = [view[a:b] for view, a, b in zip(views, *edges[run : run + 2], strict=True)]
            count = os.preadv(self._file.fileno(), [*parts, following.data], cursors[run])
            if count != sum(map(len, parts)) + following.nbytes:
                raise MpisubError("a scratch file was cut short; name another disk with --scratch")
            cursors[run] += count
        return unpack(buffers, self._shape)
