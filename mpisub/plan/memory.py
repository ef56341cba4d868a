"""A bound on a rank's memory, and the capacity, buffers and threads that fit in it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from mpisub.errors import InputError
from mpisub.options import size_text
from mpisub.rows import Shape

if TYPE_CHECKING:
    from mpisub.plan.task import Task

MIB = 2**20
DEFAULT_MEMORY = 2048 * MIB
LEAST_DEFAULT_CAPACITY = 4096

PROCESS_BYTES = 300 * MIB
"""Python, NumPy, SciPy, MPI and Numba, with room for a first run to compile the kernels."""

COMPILE_BYTES = 50 * MIB
"""More to compile: for each further term of a sum, and for --refine and --certify."""

LEAST_BUFFER = 2 * MIB
BUFFER_COPIES = 8  # a shuffle holds a block as read, sorted, received, held, joined and resorted
BLOCK_COPIES = 4  # a pass holds a block as read, read ahead, normalized, and one temporary
PICK_BYTES = 64  # for exact scores and to write the result; a selection needs 32 on rank 0
ID_BYTES = 100  # of a row's id, as a Python object
KMEANS_VALUES = 2**20  # in a sample for k-means
INDEX_VALUES = 2**20  # of picks in one index of a search for the nearest


def held_sample_bytes(points: Shape, sample: int) -> int:
    """With ``caching``, rank 0 keeps a small evaluation sample as stored, for its later passes."""
    size = points.bytes_in(sample)
    return size if sample < points.n and size <= 16 * MIB else 0


def picks_per_index(d: int) -> int:
    return INDEX_VALUES // (d + 1) + 1


@dataclass(frozen=True)
class Plan:
    """How a run fits its memory. Its workers, threads and buffers do not bear on the answer."""

    capacity: int
    batch_rows: int  # the most rows in one oracle; at least the capacity
    buffer_bytes: int  # one message, one sorted run of a shuffle, one rank's share of a wave
    workers: int  # oracles at work at once in a rank
    caching: bool  # oracles may use their optional memory
    peak_bytes: int  # bound on any rank's peak resident memory
    small_sample: int = 0  # the points in each sample of a first round that has its own
    in_bytes: bool = False  # the machines may round the rows to bytes
    eval_sample: int | str | None = None  # the option as it was given, or as it was settled
    rare_rows: int = 0  # how many of the worst served rows may compete with the picks
    mends_rounding: bool = False  # float64 may step in for rows that lie far apart or far out
    threads: int = 1
    scratch: str | None = None
    spare_bytes: int = 0  # of the budget, beyond the peak

    def buffer_rows(self, shape: Shape) -> int:
        return max(1, self.buffer_bytes * shape.n // shape.bytes_in(shape.n))


@dataclass(frozen=True)
class MemoryModel(ABC):
    """A method's bound on the peak resident memory of a rank. Rank 0 needs the most."""

    shape: Shape  # of the rows as stored and sent
    k: int
    normalized: bool = False  # work starts from a dense float64 copy of the rows
    given: int = 0  # rows that are already chosen
    reader: int = 0  # `Dataset.overhead`
    result: int = field(default=0, kw_only=True)  # `Task.result_bytes`, needed after all the work

    @abstractmethod
    def peak(
        self, capacity: int, buffer: int = LEAST_BUFFER, workers: int = 1, caching: bool = False
    ) -> int:
        """In bytes."""

    @abstractmethod
    def batch_rows(self, capacity: int) -> int:
        """See `Plan`."""

    @abstractmethod
    def _capacity_within(self, budget: int, advice: str) -> int:
        """The default capacity. If none fits, the error begins with ``advice``."""

    @abstractmethod
    def _check(self, capacity: int) -> None:
        """Refuse a capacity with which the method cannot work."""

    def _widened(self, rows: int) -> int:
        return 8 * rows * self.shape.d * self.normalized

    @property
    def _index_bytes(self) -> int:
        d = self.shape.d + 1
        return 13 * (min(INDEX_VALUES, (self.k + self.given) * d) + 64 * d)

    def _shrunk(self, capacity: int, least: int, budget: int, advice: str) -> int:
        """The capacity, lowered until it fits, for a model whose peak rises with it."""
        while self.peak(capacity) > budget:
            if capacity <= least:
                needed = size_text(self.peak(capacity))
                raise InputError(f"{advice}; the least that works is --memory {needed}")
            capacity = max(least, capacity * 7 // 8)
        return capacity

    def fits(self, capacity: int | None, memory: int | None) -> bool:
        """Within the memory that the options give, whatever the node has."""
        try:
            self.plan(capacity, memory)
        except InputError:
            return False
        return True

    def settled_capacity(self, asked: int | None, task: Task) -> int | None:
        """The one that was asked for, or else a checkpoint's own if it fits."""
        saved = task.saved and task.saved.capacity
        if asked or not saved:
            return asked
        return saved if self.fits(saved, task.memory) else None

    def plan(
        self,
        capacity: int | None,
        memory: int | None,
        threads: int = 1,
        available: int | None = None,
    ) -> Plan:
        """Settle the capacity, then spend what is left on speed.

        ``available`` is the share of the node's or the job's memory that one rank can have.
        """
        if capacity is None:
            source = "--memory" if memory else "the default memory of"
            advice = f"{source} {size_text(memory or DEFAULT_MEMORY)} is too small for this run"
            capacity = self._capacity_within(memory or DEFAULT_MEMORY, advice)
        self._check(capacity)
        least = self.peak(capacity)
        if memory is not None and least > memory:
            raise InputError(
                f"--capacity {capacity} does not fit in --memory {size_text(memory)}; the least "
                f"that works is --memory {size_text(least)}, or leave --capacity out"
            )
        if available is not None and least > available:
            raise InputError(
                f"a capacity of {capacity} needs {size_text(least)} of memory per rank, and this "
                f"machine or job has {size_text(available)} for each; lower --capacity or "
                "--memory, or run fewer ranks per node"
            )
        budget = memory or max(DEFAULT_MEMORY, least)
        return self._spend(capacity, min(budget, available or budget), threads)

    def _spend(self, capacity: int, budget: int, threads: int) -> Plan:
        caching = self.peak(capacity, caching=True) <= budget
        workers = threads
        while workers > 1 and self.peak(capacity, LEAST_BUFFER, workers, caching) > budget:
            workers -= 1
        # A shuffle reads (data ÷ buffer)² pieces; this keeps them at 16 KiB or more.
        wanted = max(4 * MIB * workers, math.isqrt(self.shape.bytes_in(self.shape.n) * 2**14))
        spare = budget - self.peak(capacity, LEAST_BUFFER, workers, caching)
        buffer = min(wanted, 128 * MIB, LEAST_BUFFER + spare // BUFFER_COPIES)
        peak = self.peak(capacity, buffer, workers, caching)
        plan = Plan(capacity, self.batch_rows(capacity), buffer, workers, caching, peak)
        return replace(plan, threads=threads, spare_bytes=max(0, budget - peak))
