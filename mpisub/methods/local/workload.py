"""The work of selection by locality, as the time model counts it."""

import math

from mpisub.methods.local.memory import part_size, rows_used
from mpisub.plan.memory import INDEX_VALUES
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.time_model import POSITION_BYTES, SECONDS, CriticalPath, Units, Work, Workload

USUAL_FILL = 0.7  # of a part or a machine, as a share of its limit
USUAL_ROUNDS = 8
EXTRA_BYTES = 16  # that travel with each row, beside its position
RECORD_BYTES = 80  # for each row and round: its route from rank 0, and its record back


def usual_rounds(n: int, k: int, capacity: int, count: int | None = None) -> list[PlannedRound]:
    """How many machines and rounds there really are depends on the data."""
    items = rows_used(n, k, capacity)
    machines = 1 if items <= capacity else max(2, round(items / (USUAL_FILL * capacity)))
    largest = min(items, capacity)
    return [PlannedRound(items, machines, largest, k) for _ in range(count or USUAL_ROUNDS)]


class LocalWorkload(Workload):
    @property
    def steady(self) -> bool:
        return self.task.objective.options.objective == "exemplar"

    def kernel_units(self, items: float, machines: float) -> Units:
        d = self.values_per_row
        pairs = items * min(items, USUAL_FILL * part_size(self.plan.capacity))
        return {
            "local pair": pairs,
            "local pair value": pairs * d,
            "local value": items * d,
            "local normalized value": items * d * self.normalized,
        }

    def around_rounds(self, path: CriticalPath) -> Work:
        """Scoring is exact only where that costs less than selecting."""
        d, k, items = self.values_per_row, self.task.k, self.rounds[0].items
        yield path.read(2 * items, path.ranks)  # for the first cut, and to score
        pairs = min(self.shape.n * k, 1000 * items) / (path.ranks * self.plan.workers)
        yield "scoring", {"local scored pair value": pairs * d, "local pick value": k * d}

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        machines, items = path.busiest(each)
        records = each.items * (each.machines > 1)
        waiting = path.site.dealing(records * RECORD_BYTES, path.ranks)
        yield "rank 0", {"local record": records, SECONDS: waiting}
        yield from (
            path.shuffle(each, POSITION_BYTES + EXTRA_BYTES) if records else path.scatter(each)
        )
        units = self.kernel_units(items, machines)
        if each is self.rounds[0]:
            units["local ranked pair"] = units["local pair"]
        phase = "kernel" if each.machines > 1 or path.ranks == 1 else "rank 0"
        yield phase, {name: count / self.plan.workers for name, count in units.items()}
        yield from path.gather(each)

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """One round's rows, each row's old and new records, and later an index of the picks."""
        each, values = self.rounds[0], self.task.k * (self.shape.d + 1)
        indexed = 13 * values * (values > INDEX_VALUES)
        held = math.ceil(each.machines / min(ranks, each.machines)) * each.largest_part
        row = math.ceil(self.row_bytes + 24) * (each.machines > 1)
        total = max(row * each.items, ranks * indexed)
        fullest = max(row * min(held, each.items), indexed)
        return total + 112 * each.items, fullest + 112 * each.items
