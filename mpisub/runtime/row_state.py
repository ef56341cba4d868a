"""A few numbers for each row, kept on the disk of the rank that works on the row."""

from __future__ import annotations

import operator
import pickle
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpisub import files
from mpisub.cluster.communicator import Communicator


class RowState:
    """An array for each block or machine of this rank, under its number. Threads may share it."""

    def __init__(self, comm: Communicator, scratch: str | None) -> None:
        with comm.agreeing():
            self._file = files.scratch_file(scratch)
        self._comm, self._scratch = comm, scratch
        self._places: dict[int, tuple[int, int, np.dtype]] = {}  # offset, length and type
        self._end, self._lock = 0, threading.Lock()

    def __enter__(self) -> RowState:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def __contains__(self, key: int) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[int]:
        return iter(self._places)

    def __getitem__(self, key: int) -> np.ndarray:
        offset, length, kind = self._places[key]
        values = np.empty(length, kind)
        files.read_into(self._file.fileno(), values, offset)
        return values

    def __setitem__(self, key: int, values: np.ndarray) -> None:
        """An array like the one before takes its place."""
        with self._lock:
            if self._places.get(key, (0,))[1:] != (len(values), values.dtype):
                self._places[key] = self._end, len(values), values.dtype
                self._end += values.nbytes
            self._file.seek(self._places[key][0])
            files.append(self._file, np.ascontiguousarray(values), self._scratch)

    def put(self, key: int, value: Any) -> None:
        """Keep any object."""
        self[key] = np.frombuffer(pickle.dumps(value, protocol=5), np.uint8)

    def get(self, key: int) -> Any:
        return pickle.loads(self[key].data)

    def in_order(self, kind: np.dtype) -> Iterator[np.ndarray]:
        """On rank 0, all ranks' arrays by rising number. The other ranks get empty ones."""
        for key in sorted(self._comm.allreduce(list(self._places), operator.add)):
            yield self._comm.gatherv(self[key] if key in self else np.empty(0, kind))
