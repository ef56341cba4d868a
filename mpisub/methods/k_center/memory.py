"""The size of the farthest-first traversal's pool, and the bound on its memory."""

import math
from dataclasses import dataclass

from mpisub.plan.memory import (
    BLOCK_COPIES,
    LEAST_BUFFER,
    MIB,
    PROCESS_BYTES,
    MemoryModel,
)
from mpisub.rows import BLOCK_BYTES

GUARANTEE = 0.5  # the picks and the farthest row are a radius apart, and two must share a centre

FEW_COLUMNS = 6  # up to which bounding boxes rule out more than lazy evaluation does
POOL_ROWS, POOL_VALUES = 2**18, 2**24  # the most in the default pool
ROWS_PER_PICK = 32  # in a k-d tree, if that is more: a pass would be much slower
WHOLE_VALUES = 2**26  # data of up to this many is one pool, since that needs no further pass
LEAST_POOL = 256
OFFERED_ROWS, LEAST_OFFERED = 4096, 16  # in one step: by all ranks together, and by each
OFFERED_VALUES = 2**19  # their copies fit in the buffers of a pass, which are free then

_FEWEST_COLUMNS = 4  # up to which a pick reaches only a few leaves
_PER_ROW = 240  # bytes beside a pool's features: distances and positions in copies, and a tree
_PER_PICK = 88 + 100  # positions and gains in copies, and an id as a Python object


def suits_tree(d: int, picks: int) -> bool:
    """Boxes rule out more than lazy evaluation does, once the picks cut every axis a few times."""
    return d <= FEW_COLUMNS or math.log2(picks + 1) >= 1.5 * d + 1


def lowers_in_batches(rows: int, d: int, picks: int) -> bool:
    """Whether one rank's pool is a tree of which each single pick would stream too much."""
    return d > _FEWEST_COLUMNS and rows > 4 * OFFERED_ROWS and suits_tree(d, picks)


def offered_rows(d: int, ranks: int) -> int:
    """That each rank offers to rank 0 in one step."""
    together = min(max(OFFERED_ROWS, LEAST_OFFERED * ranks), OFFERED_VALUES // d)
    return max(1, together // ranks)


@dataclass(frozen=True)
class TraversalMemoryModel(MemoryModel):
    """The capacity is the size of a rank's pool. Only a few numbers for each pick grow with k."""

    by_matrix: bool = False  # of distances, which needs no pool
    sure_picks: int = 0  # k, unless a radius may end the run long before

    def batch_rows(self, capacity: int) -> int:
        return self.shape.rows_in(BLOCK_BYTES)

    def peak(
        self, capacity: int, buffer: int = LEAST_BUFFER, workers: int = 1, caching: bool = False
    ) -> int:
        shape, d = self.shape, self.shape.d + 1
        rows = 8 if self.by_matrix else min(capacity, shape.n)
        pool = shape.bytes_in(rows) + self._widened(rows) + rows * (16 * d + _PER_ROW)
        index = self._index_bytes
        passing = 5 * index + workers * (2 * index + (BLOCK_COPIES + 4) * BLOCK_BYTES + 6 * MIB)
        listed = _PER_PICK * (self.k + self.given)
        return PROCESS_BYTES + self.reader + max(pool + passing + listed, self.result)

    def _capacity_within(self, budget: int, advice: str) -> int:
        n, d = self.shape.n, self.shape.d
        most = max(POOL_ROWS, ROWS_PER_PICK * self.sure_picks * suits_tree(d, self.sure_picks))
        if n <= min(most, WHOLE_VALUES // d) and self.peak(n) <= budget:
            return n
        capacity = min(n, max(LEAST_POOL, min(most, POOL_VALUES // d)))
        return self._shrunk(capacity, LEAST_POOL, budget, advice)

    def _check(self, capacity: int) -> None:
        """Any capacity works."""
