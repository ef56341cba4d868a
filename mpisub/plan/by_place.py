"""The sizes and the memory of methods that cut the rows by place, into machines and parts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpisub.errors import InputError
from mpisub.plan.memory import (
    BLOCK_COPIES,
    BUFFER_COPIES,
    KMEANS_VALUES,
    LEAST_BUFFER,
    MIB,
    PICK_BYTES,
    PROCESS_BYTES,
    MemoryModel,
    Plan,
)
from mpisub.plan.task import Task
from mpisub.rows import BLOCK_BYTES, Shape

PART = 1280  # the most rows in a part
WIDE = 128  # columns, from which a part's products outweigh the work around them
DEFAULT_CAPACITY = 2**16
LEAST_CAPACITY = 64
NEIGHBOURS = 2**22  # that a machine lists for --certify, for all its rows together

_SAMPLE_PER_MACHINE = 200  # rows
_LEAST_SAMPLE = 4096
_BATCH_VALUES = 2**19  # coordinates
_PER_ROW = 280  # bytes beside a machine's features: costs and owners in copies, and indices
_PER_GIVEN = 40  # bytes of a row that was chosen before: its number, and its position four times


def part_size(capacity: int) -> int:
    return min(PART, capacity)


def usual_part_size(shape: Shape, k: int, capacity: int) -> int:
    """Smaller parts are faster, and nearly as good while each has a few dozen picks.

    Half a `PART` also has a matrix that mostly stays in a core's own cache.
    """
    picks = 32 if shape.d >= WIDE else 64
    return min(part_size(capacity), max(PART // 2, picks * shape.n // k))


def batch_size(shape: Shape) -> int:
    """The rows of parts that are gathered at once, in the memory that cutting has freed."""
    return max(1, _BATCH_VALUES // max(shape.d, 32))


def rows_used(n: int, k: int, capacity: int) -> int:
    """How many rows take part. A sample stands for the data where k is a very small share of it.

    Each part needs a pick, so with a capacity below 640 the sample has to be smaller.
    """
    part = part_size(capacity)
    return min(n, PART * max(k, 8) // 8, max(part, part * k // 4))


def cut_sample_size(count: int, capacity: int) -> int:
    """The rows to which the top of the cut is fitted."""
    wanted = max(_LEAST_SAMPLE, _SAMPLE_PER_MACHINE * count // capacity)
    return min(count, wanted, max(capacity, 2 * count // capacity))


def travelling_shape(shape: Shape, outside: Shape | None, extras: tuple[str, ...]) -> Shape:
    """Of the data's rows and any outside ones together, with these extra columns."""
    if outside is None:
        return replace(shape, extras=extras)
    dtype = np.result_type(shape.dtype, outside.dtype).name
    entries = None if shape.entries is None else shape.entries + (outside.entries or 0)
    longest_row = max(shape.longest_row, outside.longest_row)
    return Shape(shape.n + outside.n, shape.d, dtype, entries, longest_row, extras)


@dataclass(frozen=True)
class PlaceMemoryModel(MemoryModel):
    """Nothing grows with k but a few numbers for each pick."""

    certifying: bool = False
    usual_capacity: int = DEFAULT_CAPACITY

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
        index = self._index_bytes
        searching = index + workers * (2 * index + BLOCK_COPIES * BLOCK_BYTES + 6 * MIB)
        scoring = max(5 * index, searching) + index * bool(self.given) + PICK_BYTES * self.k
        certifying = self.certifying * (selecting + scoring + 14 * NEIGHBOURS + 32 * MIB)
        return (
            PROCESS_BYTES
            + self.reader
            + BUFFER_COPIES * min(buffer, shape.bytes_in(shape.n))
            + _PER_GIVEN * self.given
            + max(selecting, scoring, certifying, self.result)
        )

    def _capacity_within(self, budget: int, advice: str) -> int:
        n = self.shape.n
        return self._shrunk(min(n, self.usual_capacity), min(n, 2 * PART), budget, advice)

    def _check(self, capacity: int) -> None:
        if capacity < min(LEAST_CAPACITY, self.shape.n):
            raise InputError(
                f"cutting the rows by place needs a capacity of at least {LEAST_CAPACITY}, not "
                f"{capacity}"
            )


def plan_by_place(task: Task, outside: str, capacity: int | None, certifying: bool = False) -> Plan:
    """The rows of the other data set of that name travel with the data's.

    By default a machine has room for its share of those too, so that they add no machine.
    """
    shape = travelling_shape(task.shape, task.others.get(outside), task.shape.extras)
    given = task.given + task.k * task.nested
    usual_capacity = int(DEFAULT_CAPACITY * min(2, shape.n / task.shape.n))
    model = PlaceMemoryModel(
        shape, task.k, given=given, reader=task.reader, result=task.result_bytes,
        certifying=certifying, usual_capacity=usual_capacity,
    )  # fmt: skip
    capacity = model.settled_capacity(capacity, task)
    return model.plan(capacity, task.memory, task.threads, task.available)
