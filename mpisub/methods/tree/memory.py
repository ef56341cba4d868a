"""The bound on the memory of TREE, and of the other algorithms that run greedy on machines."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mpisub import optimizers
from mpisub.errors import InputError
from mpisub.normalize import normalized_shape
from mpisub.objectives.support.base import Footprint
from mpisub.options import size_text
from mpisub.plan.memory import (
    BLOCK_COPIES,
    BUFFER_COPIES,
    COMPILE_BYTES,
    LEAST_BUFFER,
    LEAST_DEFAULT_CAPACITY,
    MIB,
    PROCESS_BYTES,
    MemoryModel,
    held_sample_bytes,
)
from mpisub.plan.rounds import check_capacity, plan_round, two_round_capacity
from mpisub.plan.task import Task, sample_size
from mpisub.rows import BLOCK_BYTES, Shape

BATCH_BYTES = 8 * MIB  # small machines share an oracle of about this size ...
BATCH_ROWS = 4096  # ... and at most this many rows


@dataclass(frozen=True)
class Requirements:
    """What an algorithm needs beyond TREE."""

    capacity: int = 0  # the least that works
    picks: int = 0  # the most rows that one machine picks or is conditioned on, if more than k
    listed: int = 0  # the most ids that rank 0 lists at once


@dataclass(frozen=True, kw_only=True)
class TreeMemoryModel(MemoryModel):
    footprint: Footprint  # the objective's, with the optimizer's share added
    held_sample: int = 0  # bytes
    algorithm: str = "tree"
    requirements: Requirements = field(default_factory=Requirements)
    afterwards: Callable[[int], int] = lambda capacity: 0  # bytes for --refine and --certify

    @property
    def _taken(self) -> int:
        return self.given + max(self.k, self.requirements.picks)

    def batch_rows(self, capacity: int) -> int:
        per_item = self.footprint.per_item + self.footprint.optional_per_item
        small = min(BATCH_ROWS, BATCH_BYTES // (per_item + self._widened(1) + 1))
        return min(max(capacity, min(small, self.shape.rows_in(BLOCK_BYTES))), self.shape.n)

    def _worker(self, capacity: int, caching: bool) -> int:
        rows = self.batch_rows(capacity) + self._taken
        per_item = self.footprint.per_item + caching * self.footprint.optional_per_item
        oracle = self.footprint.per_oracle + rows * per_item
        block = min(
            BLOCK_BYTES, 2 * self.shape.bytes_in(self.shape.n) + self._widened(self.shape.n)
        )
        return oracle + self.shape.bytes_in(rows) + self._widened(rows) + BLOCK_COPIES * block

    def peak(
        self, capacity: int, buffer: int = LEAST_BUFFER, workers: int = 1, caching: bool = False
    ) -> int:
        n = self.shape.n
        capacity = min(capacity, n)
        first = plan_round(n, capacity, self.k)
        # Survivors' ids exist in pieces, joined, and from the round before.
        ids = 3 * 8 * max(first.survivors, self.requirements.listed) + 6 * 8 * first.machines
        machine = 2 * self.shape.bytes_in(capacity) + 3 * 8 * capacity  # in pieces, and joined
        chosen = self.shape.bytes_in(self._taken) + self._widened(self._taken)
        working = (
            self.footprint.shared
            + caching * self.held_sample
            + BUFFER_COPIES * min(buffer, self.shape.bytes_in(n))
            + workers * self._worker(capacity, caching)
            + ids
            + machine
            + 2 * chosen
            + self.afterwards(capacity)
        )
        return PROCESS_BYTES + self.reader + max(working, self.result)

    def _capacity_within(self, budget: int, advice: str) -> int:
        """The largest capacity that fits, up to the least that ends in two rounds."""
        n = self.shape.n
        smallest = min(n, max(2 * self.k, self.requirements.capacity))
        wanted = min(n, max(two_round_capacity(n, self.k), LEAST_DEFAULT_CAPACITY, smallest))
        # The peak is not monotone: small machines leave many survivors for rank 0 to list.
        tried = [wanted]
        while self.peak(tried[-1]) > budget:
            if tried[-1] <= smallest:
                least = size_text(min(map(self.peak, tried)))
                raise InputError(f"{advice}; the least that works is --memory {least}")
            tried.append(max(smallest, tried[-1] * 7 // 8))
        larger = range(tried[-1] + 1, tried[-2]) if len(tried) > 1 else range(0)
        return tried[-1] + bisect_left(larger, True, key=lambda each: self.peak(each) > budget)

    def _check(self, capacity: int) -> None:
        check_capacity(self.shape.n, capacity, self.k)
        if capacity < min(self.requirements.capacity, self.shape.n):
            raise InputError(
                f"--algorithm {self.algorithm} needs a capacity of at least "
                f"{self.requirements.capacity} here, "
                f"not {capacity}; raise --capacity, or use tree, which needs only k + 1"
            )


def held_shape(task: Task) -> Shape:
    """A shape that also suits the outside rows, which join the items in an oracle."""
    shape = task.shape
    for other in (task.others[name] for name in ("avoid", "query") if name in task.others):
        dtype = np.promote_types(shape.dtype, other.dtype).name
        shape = replace(shape, dtype=dtype, longest_row=max(shape.longest_row, other.longest_row))
    return shape


def memory_model(
    task: Task,
    algorithm: str,
    requirements: Requirements,
    eval_sample: int | str | None,
    searches: bool,
) -> TreeMemoryModel:
    """``searches`` says that --refine or --certify follows the rounds."""
    objective, shape, points, k = task.objective, held_shape(task), task.points, task.k
    given = task.initial + (task.others["avoid"].n if "avoid" in task.others else 0)
    seen = normalized_shape(shape, task.normalize)
    if seen.sparse and points is not shape:  # the sample is drawn from the fuller of the two
        density = (points.entries or 0) * shape.n // points.n
        longest = max(shape.longest_row, points.longest_row)
        seen = replace(seen, entries=max(shape.entries or 0, density), longest_row=longest)
    sample = sample_size(eval_sample, points.n)
    if isinstance(eval_sample, int) and not objective.sampled:
        sample = eval_sample  # the objective's own sample may outnumber the rows

    def afterwards(capacity: int) -> int:
        if not searches:
            return 0
        from mpisub.search.pools import pool_bytes

        return pool_bytes(objective, seen, sample, k + given, capacity) + COMPILE_BYTES

    footprint = objective.footprint(seen, sample, max(k, requirements.picks) + given)
    compiling = COMPILE_BYTES * (task.terms - 1 + ("query" in task.others))
    per_item = footprint.per_item + optimizers.bytes_per_item
    return TreeMemoryModel(
        shape,
        k,
        normalized=task.normalize != "none",
        given=given,
        reader=task.reader,
        result=task.result_bytes,
        footprint=replace(footprint, shared=footprint.shared + compiling, per_item=per_item),
        held_sample=held_sample_bytes(points, sample) * objective.sampled,
        algorithm=algorithm,
        requirements=requirements,
        afterwards=afterwards,
    )
