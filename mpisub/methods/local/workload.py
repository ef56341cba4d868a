"""The work of selection by locality, as the time model counts it."""

import math
from dataclasses import dataclass

from mpisub.methods.local.memory import Regroupings, part_size, rows_used, sample_size
from mpisub.plan.memory import INDEX_VALUES
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.time_model import SECONDS, SENT, CriticalPath, Units, Work, Workload

USUAL_FILL = 0.7  # of a part or a machine, as a share of its limit
USUAL_REGROUPINGS = 6.3  # of the seven that are allowed
USUAL_SCORED = 2048  # rows
UNEVEN = 1.05  # the busiest rank's work over the mean, where ranks have several machines
OWNER_BYTES = 8  # that travel with each row in a later shuffle
RANKED_BYTES, REGROUPED_BYTES = 16, 21  # of a row's outcome, with its leaf


@dataclass(frozen=True)
class LocalRound(PlannedRound):
    regroupings: float = 0  # the first round only ranks
    shuffled: bool = False


def usual_rounds(n: int, k: int, capacity: int, count: int | None = None) -> list[PlannedRound]:
    """How many machines and rounds there really are depends on the data."""
    items, plain = rows_used(n, k, capacity), Regroupings.of(0)
    machines = 1 if items <= capacity else max(2, round(items / (USUAL_FILL * capacity)))
    sizes = items, machines, min(items, capacity), k
    rounds: list[PlannedRound] = [LocalRound(*sizes, shuffled=machines > 1)]
    for turns in plain.by_round(items, capacity):
        regroupings = len(turns) * USUAL_REGROUPINGS / plain.most
        rounds.append(LocalRound(*sizes, regroupings, shuffled=len(rounds) > 1))
    return rounds[:count]


class LocalWorkload(Workload):
    @property
    def steady(self) -> bool:
        return self.task.objective.options.objective == "exemplar"

    def _held(self, ranks: int) -> float:
        """The rows of the busiest rank."""
        first = self.rounds[0]
        return min(first.items, max(UNEVEN * first.items / ranks, first.largest_part))

    def kernel_units(self, items: float, machines: float) -> Units:
        """Of one sweep through all parts."""
        d = self.values_per_row
        pairs = items * min(self.rounds[0].items, USUAL_FILL * part_size(self.plan.capacity))
        return {
            "local pair": pairs,
            "local pair value": pairs * d,
            "local value": items * d,
            "local normalized value": items * d * self.normalized,
        }

    def around_rounds(self, path: CriticalPath) -> Work:
        """The picks and as many random rows are indexed in groups, and a sample searches each."""
        d, k = self.values_per_row, self.task.k
        groups = math.ceil(k * (d + 1) / INDEX_VALUES)
        indexed = 2 * k / groups * math.ceil(groups / path.ranks)
        yield "read", path.scattered(2 * k, min(path.ranks, groups))
        searched = indexed * min(self.shape.n, USUAL_SCORED) * d
        yield "scoring", {"local pick": indexed, "local pick value": indexed * d}
        yield "scoring", {"local scored pair value": searched}
        positions = 16 * k * (1 - 1 / path.ranks)
        yield "rank 0", {"sorted id": k, SENT: positions}
        yield "rank 0", {SECONDS: path.site.dealing(32 * k, path.ranks)}

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        assert isinstance(each, LocalRound)
        if each.shuffled:
            yield from self._placing(path, each)
        elif not each.regroupings:
            yield "rank 0", path.scattered(each.items, 1)
        units = self.kernel_units(self._held(path.ranks) * (each.regroupings or 1), 1)
        if not each.regroupings:
            units["local ranked pair"] = units["local pair"]
        phase = "kernel" if each.machines > 1 or path.ranks == 1 else "rank 0"
        yield phase, {name: count / self.plan.workers for name, count in units.items()}

    def _placing(self, path: CriticalPath, each: LocalRound) -> Work:
        """Rows find their machines through a tree, whose depth grows with the machines."""
        values = self.values_per_row * math.log2(each.machines)
        sample = sample_size(each.items, self.plan.capacity)
        yield "rank 0", {"local fitted value": sample * values}
        if each.regroupings:
            held = self._held(path.ranks) * self.row_bytes
            yield (
                "shuffle",
                {SECONDS: 2 * path.site.through_scratch(held, path.ranks, path.threads)},
            )
            yield "kernel", {"local placed value": self.task.k / path.ranks * values}
            yield path.exchange(each, OWNER_BYTES)
            return
        yield "read", path.scattered(sample, path.ranks)
        yield path.read(2 * self.shape.n, path.ranks)
        yield "kernel", {"local placed value": each.items / path.ranks * values}
        yield path.exchange(each)

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """The rows before and after a shuffle, and the outcomes of two rounds."""
        first, row = self.rounds[0], float(RANKED_BYTES + REGROUPED_BYTES)
        if first.machines > 1:
            row += 2 * self.row_bytes + OWNER_BYTES
        return round(row * first.items), round(row * self._held(ranks))
