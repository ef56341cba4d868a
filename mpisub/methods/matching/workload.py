"""The work of distribution matching, as the time model counts it."""

from mpisub.plan.place_workload import PlaceWorkload
from mpisub.plan.time_model import CriticalPath, Work

USUAL_DIRECTIONS = 64


class MatchingWorkload(PlaceWorkload):
    def around_rounds(self, path: CriticalPath) -> Work:
        """A pass projects all rows, and the picks once more."""
        n, k = self.shape.n, self.task.k
        yield path.read(n, path.ranks)
        yield "read", path.scattered(k, path.ranks)
        pairs = (n + k) / path.ranks * USUAL_DIRECTIONS
        yield "scoring", {"scored pair": 2 * pairs, "scored pair value": pairs * self.shape.d}
        yield from self.collecting_picks(path, 8)
