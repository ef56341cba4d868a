"""The sizes of selection by locality, and the bound on its memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from mpisub.errors import InputError
from mpisub.plan.memory import (
    BLOCK_COPIES,
    BUFFER_COPIES,
    INDEX_VALUES,
    KMEANS_VALUES,
    LEAST_BUFFER,
    MIB,
    PROCESS_BYTES,
    MemoryModel,
)
from mpisub.rows import BLOCK_BYTES

PART = 1280  # the most rows in a part
DEFAULT_CAPACITY = 2**16
LEAST_CAPACITY = 64
NEIGHBOURS = 2**22  # that a machine lists for --certify, for all its rows together

_SAMPLE_PER_MACHINE = 200  # rows
_LEAST_SAMPLE = 4096
_PER_ROW = 280  # bytes beside a machine's features: costs and owners in copies, and indices
_PER_PICK = 64  # bytes, for exact scores and to write the result; a selection needs 32 on rank 0
_PER_ID = 100  # bytes of a pick's id, as a Python object


def part_size(capacity: int) -> int:
    return min(PART, capacity)


def rows_used(n: int, k: int, capacity: int) -> int:
    """How many rows take part. A sample stands for the data where k is a very small share of it.

    Each part needs a pick, so with a capacity below 640 the sample has to be smaller.
    """
    part = part_size(capacity)
    return min(n, PART * max(k, 8) // 8, max(part, part * k // 4))


def sample_size(count: int, capacity: int) -> int:
    """The rows to which the top of the cut is fitted."""
    wanted = max(_LEAST_SAMPLE, _SAMPLE_PER_MACHINE * count // capacity)
    return min(count, wanted, max(capacity, 2 * count // capacity))


class Regroupings(NamedTuple):
    most: int
    least_fall: float  # of the loss, as a share, for which another is made

    @classmethod
    def of(cls, refine_passes: int) -> Regroupings:
        return cls(7 + 10 * refine_passes, 1e-4) if refine_passes else cls(7, 5e-3)

    def by_round(self, count: int, capacity: int) -> list[range]:
        """Their numbers, from 1. A machine of few parts gains little by regrouping on its own."""
        parts = capacity // PART
        each = self.most if count <= capacity else 4 if parts >= 16 else 2 if parts >= 4 else 1
        numbers = range(1, self.most + 1)
        return [numbers[start : start + each] for start in range(0, self.most, each)]


@dataclass(frozen=True)
class LocalMemoryModel(MemoryModel):
    """Nothing grows with k but a few numbers for each pick."""

    ids: bool = False
    certifying: bool = False

    def batch_rows(self, capacity: int) -> int:
        return min(capacity, self.shape.n)

    def peak(
        self, capacity: int, buffer: int = LEAST_BUFFER, workers: int = 1, caching: bool = False
    ) -> int:
        shape, d = self.shape, self.shape.d + 1
        capacity, part = min(capacity, shape.n), min(part_size(capacity), shape.n)
        in_part = 4 * (part + 80) ** 2 + 40 * part * d
        cutting = 32 * min(KMEANS_VALUES, 3200 * d) + 2 * 32 * 8 * d
        machine = 2 * shape.bytes_in(capacity) + _PER_ROW * capacity
        selecting = machine + workers * (in_part + cutting)
        index = 13 * (min(INDEX_VALUES, self.k * d) + 64 * d)
        searching = index + workers * (2 * index + BLOCK_COPIES * BLOCK_BYTES + 6 * MIB)
        scoring = max(5 * index, searching) + _PER_PICK * self.k
        writing = (_PER_PICK + _PER_ID * self.ids) * self.k
        certifying = self.certifying * (selecting + scoring + 14 * NEIGHBOURS + 32 * MIB)
        return (
            PROCESS_BYTES
            + self.reader
            + BUFFER_COPIES * min(buffer, shape.bytes_in(shape.n))
            + max(selecting, scoring, writing, certifying)
        )

    def _capacity_within(self, budget: int, advice: str) -> int:
        n = self.shape.n
        return self._shrunk(min(n, DEFAULT_CAPACITY), min(n, 2 * PART), budget, advice)

    def _check(self, capacity: int) -> None:
        if capacity < min(LEAST_CAPACITY, self.shape.n):
            raise InputError(
                f"--algorithm local needs a capacity of at least {LEAST_CAPACITY}, not {capacity}"
            )
