"""The work of removing near-duplicates, as the time model counts it.

How many axes rule out a pair depends on the data and the radius. A run measures that, and says so.
"""

import math

from mpisub.methods.dedup.memory import HELD_BYTES, LEAST_BLOCK, block_rows
from mpisub.plan.place_workload import USUAL_FILL, PlaceWorkload
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.time_model import SECONDS, SENT, CriticalPath, Units, Work, Workload

USUAL_AXES, USUAL_CUTS = 32, 3


def _comparing(job: Workload, pairs: float) -> Units:
    return {"screened pair value": pairs * (min(job.shape.d, USUAL_AXES) + 4)}


class ExactDedupWorkload(Workload):
    rounds_are_known = True

    @property
    def most_ranks(self) -> int:
        return math.ceil(self.shape.n / LEAST_BLOCK)

    def kernel_units(self, items: float, machines: float) -> Units:
        return _comparing(self, items * (self.shape.n / 2 + self.task.given))

    def around_rounds(self, path: CriticalPath) -> Work:
        yield "rank 0", {"sorted id": self.shape.n}

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        """Every rank sees every block, and waits while its owner works within it."""
        n, ranks = self.shape.n, min(path.ranks, self.most_ranks)
        size, block = n * self.row_bytes, min(n, block_rows(n, self.plan.capacity, path.ranks))
        yield path.read(n, path.ranks)
        yield "kernel", self.kernel_units(n / ranks / self.plan.workers, 1)
        yield "kernel", _comparing(self, n * block / 2 * (1 - 1 / ranks) / self.plan.workers)
        if ranks > 1:
            waiting = path.site.dealing(size, ranks, 3 * math.log2(ranks) * n / block)
            yield "gather", {"read byte": size, SECONDS: waiting, SENT: size / ranks}

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        row = max(4 * self.shape.d, self.row_bytes) + 4 * min(self.shape.d, USUAL_AXES) + 36
        fullest = max(0, round(self.shape.n * row / ranks) - HELD_BYTES * self.plan.caching)
        return fullest * ranks, fullest


class ApproximateDedupWorkload(PlaceWorkload):
    def kernel_units(self, items: float, machines: float) -> Units:
        pairs = items * USUAL_FILL * self.plan.capacity / 2
        return _comparing(self, pairs) | {"normalized value": items * self.shape.d}

    def around_rounds(self, path: CriticalPath) -> Work:
        """A sample is compared with all kept rows, for the recall."""
        yield path.read(self.shape.n, path.ranks)
        yield "scoring", _comparing(self, self.shape.n * self.plan.capacity / path.ranks)
        yield from self.collecting_picks(path, 24)
