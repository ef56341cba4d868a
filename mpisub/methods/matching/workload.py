"""The work of distribution matching, as the time model counts it."""

from mpisub.plan.by_place import part_size
from mpisub.plan.place_workload import PlaceWorkload
from mpisub.plan.time_model import CriticalPath, Units, Work

USUAL_DIRECTIONS = 64


class MatchingWorkload(PlaceWorkload):
    def kernel_units(self, items: float, machines: float) -> Units:
        d, pairs = self.values_per_row, self.pairs(items, part_size(self.plan.capacity))
        return {
            "herded pair": pairs,
            "herded pair value": pairs * d,
            "herded value": items * d,
            "normalized value": items * d * self.normalized,
        }

    def around_rounds(self, path: CriticalPath) -> Work:
        """A pass projects all rows, and the picks once more."""
        n, k = self.shape.n, self.task.k
        yield path.read(n, path.ranks)
        yield "read", path.scattered(k, path.ranks)
        pairs = (n + k) / path.ranks * USUAL_DIRECTIONS
        yield "scoring", {"scored pair": 2 * pairs, "scored pair value": pairs * self.shape.d}
        yield from self.collecting_picks(path, 8)
