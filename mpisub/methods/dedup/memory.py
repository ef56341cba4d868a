"""The sizes and the memory of removing near-duplicates."""

from dataclasses import dataclass

from mpisub.errors import InputError
from mpisub.plan.by_place import LEAST_CAPACITY
from mpisub.plan.memory import (
    BUFFER_COPIES,
    ID_BYTES,
    KMEANS_VALUES,
    LEAST_BUFFER,
    MIB,
    PROCESS_BYTES,
    MemoryModel,
)

DEFAULT_BLOCK = 2**14  # rows
LEAST_BLOCK = 2048
HELD_BYTES = 160 * MIB  # of kept rows, where --memory allows
_COPIES = 4  # of a block: a rank's own, another's, one from scratch, and what is kept of its own
_PER_ROW = 64  # bytes on rank 0: the order, each row's keeper and distance, and the result


def block_rows(n: int, capacity: int, ranks: int) -> int:
    """The others wait while a block's owner works within it, so many ranks take small blocks."""
    return capacity if ranks == 1 else min(capacity, max(LEAST_BLOCK, n // (20 * ranks)))


@dataclass(frozen=True)
class DedupMemoryModel(MemoryModel):
    """Nearly every row may be kept, so rank 0 holds a few numbers for each."""

    ids: bool = False

    def batch_rows(self, capacity: int) -> int:
        return min(capacity, self.shape.n)

    def peak(
        self, capacity: int, buffer: int = LEAST_BUFFER, workers: int = 1, caching: bool = False
    ) -> int:
        shape = self.shape
        narrow = not self.normalized and shape.dtype in ("float32", "float16", "uint8", "int8")
        row = (8 if narrow else 12) * shape.d + 64  # its coordinates, and at most as many items
        block = min(capacity, shape.n)
        comparing = _COPIES * block * row + shape.bytes_in(block)
        comparing += caching * min(HELD_BYTES, shape.n * row) + 32 * KMEANS_VALUES
        return (
            PROCESS_BYTES
            + self.reader
            + BUFFER_COPIES * min(buffer, shape.bytes_in(shape.n))
            + _PER_ROW * shape.n
            + max(comparing, ID_BYTES * shape.n * self.ids)
        )

    def _capacity_within(self, budget: int, advice: str) -> int:
        n = self.shape.n
        return self._shrunk(min(n, DEFAULT_BLOCK), min(n, LEAST_BLOCK // 4), budget, advice)

    def _check(self, capacity: int) -> None:
        if capacity < min(LEAST_CAPACITY, self.shape.n):
            raise InputError(f"dedup needs a capacity of at least {LEAST_CAPACITY}, not {capacity}")
