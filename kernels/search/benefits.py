"""The few benefits that can matter to f(S) = Σ_w max_{i∈S} b_iw, as a sparse matrix."""

from typing import NamedTuple

import numpy as np

from mpisub.kernels.greedy.keys import lowest_bit
from mpisub.kernels.jit import allocating, kernel
from mpisub.kernels.simd.horizontal import at_least
from mpisub.kernels.simd.lanes import LANES, load
from mpisub.kernels.simd.tile import PANEL
from mpisub.kernels.similarity.panels import DenseSimilarity
from mpisub.kernels.similarity.postings import SparseSimilarity
from mpisub.kernels.similarity.precomputed import MatrixSimilarity


class Entries(NamedTuple):
    """A sparse matrix: row i has ``values[starts[i]:starts[i + 1]]`` in those ``columns``."""

    starts: np.ndarray  # int64
    columns: np.ndarray  # uint32
    values: np.ndarray  # float64


@allocating
def gather_above(
    similarity: DenseSimilarity | SparseSimilarity | MatrixSimilarity,
    items: np.ndarray,
    floor: np.ndarray,
    scratch: np.ndarray,
    out: Entries,
) -> int:
    """Put the first items' benefits above float32 ``floor`` in ``out``, and count those items.

    ``scratch`` takes a few whole rows of benefits, and ``out`` must have room for as many.
    """
    count, columns, values = np.uint64(0), out.columns, out.values
    slots = np.arange(len(scratch))
    for first in range(0, len(items), len(scratch)):
        if count + scratch.size > len(values):
            return first
        some = items[first : first + len(scratch)]
        similarity.write(some, slots[: len(some)], scratch)
        for slot in range(len(some)):
            row = scratch[slot]
            for panel in range(0, len(floor), PANEL):
                low = 0
                for lane in range(0, PANEL, LANES):
                    low |= at_least(load(floor, panel + lane) - load(row, panel + lane), 0) << lane
                high = ~low
                while high:
                    point = np.uint64(panel + lowest_bit(high))
                    high &= high - 1
                    columns[count], values[count] = point, row[point]
                    count += np.uint64(1)
            out.starts[first + slot + 1] = count
    return len(items)


@kernel
def lift(items: Entries, thresholds: np.ndarray) -> None:
    """Keep the highest benefits to point w in ``thresholds[:, w]``, highest first."""
    for at in range(items.starts[-1]):
        point, benefit = items.columns[at], items.values[at]
        for place in range(len(thresholds)):
            if benefit > thresholds[place, point]:
                benefit, thresholds[place, point] = thresholds[place, point], benefit
