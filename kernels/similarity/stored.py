"""Benefits that are computed once and then read back, which pays for wide rows."""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.lanes import LANES, load, store
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.similarity.point_sums import Weights, row_sum

_some_items = on_stack(np.int64, 1536)


class StoredSimilarity(NamedTuple):
    source: Any  # the `Similarity` that computes them
    benefits: np.ndarray  # float32[items, padded points]
    known: np.ndarray  # bool[items]: the rows that are filled in

    @kernel
    def forget(self) -> None:
        self.source.forget()

    @kernel
    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        _remember(self, items)
        width = out.shape[1]
        for j in range(len(items)):
            for at in range(0, width, LANES):
                store(out, slots[j] * width + at, load(self.benefits, items[j] * width + at))

    @kernel
    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        _remember(self, items)
        for j in range(len(items)):
            out[j] = row_sum(self.benefits[items[j]], states, weights, rule)

    @kernel
    def pair(self, one: int, other: int) -> float:
        return self.source.pair(one, other)


@kernel
def _remember(stored: StoredSimilarity, items: np.ndarray) -> None:
    missing, count = _some_items(), 0
    for j in range(len(items)):
        if not stored.known[items[j]]:
            stored.known[items[j]] = True
            missing[count] = items[j]
            count += 1
        if count == len(missing) or (count and j == len(items) - 1):
            stored.source.write(missing[:count], missing[:count], stored.benefits)
            count = 0
