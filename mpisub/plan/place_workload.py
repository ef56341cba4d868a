"""The work of methods that cut the rows by place, as the time model counts it."""

import math
from dataclasses import dataclass

from mpisub.plan.by_place import cut_sample_size
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.time_model import SECONDS, SENT, CriticalPath, Work, Workload

USUAL_FILL = 0.7  # of a part or a machine, as a share of its limit
UNEVEN = 1.05  # the busiest rank's work over the mean, where ranks have several machines
FITTING = 4  # the time to fit the cut to a row of the sample, in that to place a row
OWNER_BYTES = 8  # that travel with each row in a later shuffle
RANKED_BYTES, REGROUPED_BYTES = 20, 21  # of a row's outcome, with its leaf


@dataclass(frozen=True)
class PlaceRound(PlannedRound):
    regroupings: float = 0  # the first round has none
    shuffled: bool = False


def first_round(items: int, k: int, capacity: int) -> PlaceRound:
    machines = 1 if items <= capacity else max(2, round(items / (USUAL_FILL * capacity)))
    return PlaceRound(items, machines, min(items, capacity), k, shuffled=machines > 1)


class PlaceWorkload(Workload):
    def _held(self, ranks: int) -> float:
        """The rows of the busiest rank."""
        first = self.rounds[0]
        return min(first.items, max(UNEVEN * first.items / ranks, first.largest_part))

    def pairs(self, items: float, part: int) -> float:
        """In one sweep through all parts, if they have up to so many rows."""
        return items * min(self.rounds[0].items, USUAL_FILL * part)

    def collecting_picks(self, path: CriticalPath, size: int) -> Work:
        """Rank 0 gets that many bytes of each, and sorts them."""
        k = self.task.k
        yield "rank 0", {"sorted id": k, SENT: 16 * k * (1 - 1 / path.ranks)}
        yield "rank 0", {SECONDS: path.site.dealing(size * k, path.ranks)}

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        assert isinstance(each, PlaceRound)
        if each.shuffled:
            yield from self._placing(path, each)
        elif not each.regroupings:
            yield "rank 0", path.scattered(each.items, 1)
        units = self.kernel_units(self._held(path.ranks) * (each.regroupings or 1), 1)
        if not each.regroupings:
            units["part ranked pair"] = units.get("part pair", 0)
        phase = "kernel" if each.machines > 1 or path.ranks == 1 else "rank 0"
        yield phase, {name: count / self.plan.workers for name, count in units.items()}

    def _placing(self, path: CriticalPath, each: PlaceRound) -> Work:
        """Rows find their machines through a tree, whose depth grows with the machines."""
        values = self.values_per_row * math.log2(each.machines)
        sample = cut_sample_size(each.items, self.plan.capacity)
        yield "rank 0", {"part placed value": FITTING * sample * values}
        if each.regroupings:
            held = self._held(path.ranks) * self.row_bytes
            yield (
                "shuffle",
                {SECONDS: 2 * path.site.through_scratch(held, path.ranks, path.threads)},
            )
            yield "kernel", {"part placed value": self.task.k / path.ranks * values}
            yield path.exchange(each, OWNER_BYTES)
            return
        yield "read", path.scattered(sample, path.ranks)
        yield path.read(2 * self.shape.n, path.ranks)
        yield "kernel", {"part placed value": each.items / path.ranks * values}
        yield path.exchange(each)

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """The rows before and after a shuffle, and the outcomes of two rounds."""
        first, later = self.rounds[0], len(self.rounds) > 1
        row = float(RANKED_BYTES + REGROUPED_BYTES * later)
        if first.machines > 1:
            row += (1 + later) * self.row_bytes + OWNER_BYTES
        return round(row * first.items), round(row * self._held(ranks))
