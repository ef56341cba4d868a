"""What backs a matrix: a user's file, or a spool that moves from memory to scratch space."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from mpisub import files
from mpisub.errors import InputError

MEMORY_BYTES = 16 * 2**20


class File:
    """A user's file. It holds no descriptor, so it pickles and any number of them may exist."""

    memory = None

    def __init__(self, path: str) -> None:
        self.name = path
        self.path = os.path.abspath(path)
        self.stamp = self._stamp()
        self.size, self.modified, _ = self.stamp

    def _stamp(self) -> tuple[int, int, bytes]:
        with open(self.path, "rb") as file:
            status = os.fstat(file.fileno())
            digest = hashlib.blake2b(file.read(2**16), digest_size=16).digest()
        return status.st_size, int(status.st_mtime), digest  # clients may round the time

    def visible(self) -> bool:
        try:
            return self._stamp() == self.stamp
        except OSError:
            return False

    def count_read(self, count: int) -> None:
        files.INPUT_READ.add(count)

    @contextmanager
    def opened(self) -> Iterator[int]:
        try:
            with open(self.path, "rb", buffering=0) as file:
                status = os.fstat(file.fileno())
                if (status.st_size, int(status.st_mtime)) != (self.size, self.modified):
                    raise InputError(f"{self.name} changed while it was being read; run again")
                yield file.fileno()
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None


class Spool:
    """Bytes that are appended and then read. Make one with `Scratch.spool`."""

    name = "the data"

    def __init__(self, scratch: "Scratch") -> None:
        self.size = 0
        self.memory: bytearray | None = bytearray()
        self._scratch = scratch
        self._file: IO[bytes] | None = None

    def append(self, data: np.ndarray | bytes) -> None:
        if isinstance(data, bytes):
            data = np.frombuffer(data, np.uint8)
        data = np.ascontiguousarray(data).reshape(-1).view(np.uint8)
        folder = self._scratch.folder
        if self.memory is not None and not self._scratch.admits(len(data)):
            self._file = files.scratch_file(folder)
            files.append(self._file, np.frombuffer(self.memory, np.uint8), folder)
            self.memory = None
        if self.memory is not None:
            self.memory += data.data
        elif self._file is not None:
            files.append(self._file, data, folder)
        self.size += len(data)

    def count_read(self, count: int) -> None:
        """Reading it back is not reading the input."""

    @contextmanager
    def opened(self) -> Iterator[int]:
        if self._file is None:
            raise ValueError("the data set is closed")
        yield self._file.fileno()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self.memory = self._file = None


class Scratch:
    """The spools of one data set, which together hold at most ``budget`` bytes in memory."""

    def __init__(self, folder: str | None, budget: int | None = None) -> None:
        self.folder = folder
        self._budget = MEMORY_BYTES if budget is None else budget
        self.peak = 0  # bytes held in memory
        self.on_close: list[Callable[[], object]] = []
        self._spools: list[Spool] = []

    def spool(self) -> Spool:
        self._spools.append(Spool(self))
        return self._spools[-1]

    def admits(self, count: int) -> bool:
        held = count + sum(spool.size for spool in self._spools if spool.memory is not None)
        if held <= self._budget:
            self.peak = max(self.peak, held)
        return held <= self._budget

    def close(self) -> None:
        while self._spools:
            self._spools.pop().close()
        while self.on_close:
            self.on_close.pop()()


Backing = File | Spool
