"""The work of the farthest-first traversal, as the time model counts it.

How many passes it takes, and how many pairs it can rule out, depend on the data.
"""

import math

from mpisub.methods.k_center.memory import GUARANTEE
from mpisub.plan.memory import INDEX_VALUES
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.task import Task
from mpisub.plan.time_model import CriticalPath, Units, Work, Workload
from mpisub.rows import BLOCK_BYTES

USUAL_PASSES = 4  # for data that is larger than the pool


def usual_passes(task: Task, pool: int, count: int | None = None) -> list[PlannedRound]:
    n, k = task.shape.n, task.k
    if count is None and n > pool:
        most_picks = min(INDEX_VALUES // (task.shape.d + 1), pool // 4) + 1  # of one pass
        count = USUAL_PASSES + k // most_picks
    count = count or 1
    return [PlannedRound(n, 1, min(n, pool), math.ceil(k / count)) for _ in range(count)]


class TraversalWorkload(Workload):
    @property
    def most_ranks(self) -> int:
        return math.ceil(self.shape.n / self.shape.rows_in(BLOCK_BYTES))

    @property
    def guarantee(self) -> float | None:
        return None if self.task.objective.options.on_distances else GUARANTEE

    def kernel_units(self, items: float, machines: float) -> Units:
        """Lowering the distances of that many rows by one pass's picks."""
        d = self.values_per_row
        pairs = items * self.rounds[0].survivors
        return {"traversed value": items * d, "traversed pair value": pairs * d}

    def around_rounds(self, path: CriticalPath) -> Work:
        yield path.read(2 * self.shape.n, path.ranks)  # for the mean, and for the first pick

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        yield path.read(each.items, path.ranks)
        cores = min(path.ranks * self.plan.workers, self.most_ranks)
        yield "kernel", self.kernel_units(each.items / cores, 1)
        yield "rank 0", path.scattered(each.largest_part, 1)
        yield "rank 0", self.kernel_units(each.largest_part, 1)

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """Each row's distance."""
        return 8 * self.shape.n, 8 * math.ceil(self.shape.n / ranks)
