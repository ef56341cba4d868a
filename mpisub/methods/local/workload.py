"""The work of selection by locality, as the time model counts it."""

import math
from dataclasses import replace

from mpisub.methods.local.regroupings import Regroupings
from mpisub.plan.by_place import rows_used, usual_part_size
from mpisub.plan.memory import INDEX_VALUES
from mpisub.plan.place_workload import PlaceWorkload, first_round
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.time_model import CriticalPath, Units, Work

USUALLY_UNUSED = 2  # of the regroupings that are allowed
USUAL_SCORED = 2048  # rows


def usual_rounds(
    n: int, k: int, capacity: int, regroupings: Regroupings, count: int | None = None
) -> list[PlannedRound]:
    """How many machines and rounds there really are depends on the data."""
    first = first_round(rows_used(n, k, capacity), k, capacity)
    rounds: list[PlannedRound] = [first]
    done, usual = 0, regroupings.most - USUALLY_UNUSED
    while len(rounds) < count if count else done < usual:
        most = len(regroupings.next_round(first.items, capacity, done))
        turns = max(1, min(most, usual - done))
        rounds.append(replace(first, regroupings=turns, shuffled=len(rounds) > 1))
        done += turns
    return rounds


class LocalWorkload(PlaceWorkload):
    @property
    def steady(self) -> bool:
        return self.task.objective.options.objective == "exemplar"

    def kernel_units(self, items: float, machines: float) -> Units:
        d = self.values_per_row
        pairs = self.pairs(items, usual_part_size(self.shape, self.task.k, self.plan.capacity))
        return {
            "part pair": pairs,
            "part pair value": pairs * d,
            "part value": items * d,
            "part normalized value": items * d * self.normalized,
        }

    def around_rounds(self, path: CriticalPath) -> Work:
        """The picks and as many random rows are indexed in groups, and a sample searches each."""
        d, k = self.values_per_row, self.task.k
        groups = math.ceil(k * (d + 1) / INDEX_VALUES)
        indexed = 2 * k / groups * math.ceil(groups / path.ranks)
        yield "read", path.scattered(2 * k, min(path.ranks, groups))
        searched = indexed * min(self.shape.n, USUAL_SCORED) * d
        yield "scoring", {"part pick": indexed, "part pick value": indexed * d}
        yield "scoring", {"part scored pair value": searched}
        yield from self.collecting_picks(path, 32)
