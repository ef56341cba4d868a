"""The work of the farthest-first traversal, as the time model counts it.

How many passes it takes, and how many pairs it can rule out, depend on the data. The usual numbers
here were seen on generated clusters.
"""

import math
from dataclasses import dataclass

from mpisub.methods.k_center.memory import FEW_COLUMNS, GUARANTEE, offered_rows, suits_tree
from mpisub.plan.memory import picks_per_index
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.task import Task
from mpisub.plan.time_model import SECONDS, SENT, CriticalPath, Units, Work, Workload
from mpisub.rows import BLOCK_BYTES

USUAL_K = 5000  # with fewer picks, there are fewer passes
USUAL_SENT = 0.5  # the share of the offered rows that no other rank's rule out
USUAL_REACH = 80  # rows of a k-d tree that a pick is compared with, doubled for each column
SQUARE_BYTES = 8  # that travel with an offered row


def _repeats(task: Task, rows: float, held: float) -> float:
    """How often ``held`` of the rows must be chosen anew, until the picks among them are all."""
    halvings = math.log2(rows / held)
    usual = 3 + 3.3 * halvings if task.shape.d <= FEW_COLUMNS else 2 + 1.1 * halvings
    return max(1, usual * min(1, math.log(task.k + 1, USUAL_K))) if rows > held else 1


def _held(task: Task, ranks: int) -> int:
    """The rows of the busiest rank in a pass, which deals whole blocks."""
    n, block = task.shape.n, task.shape.rows_in(BLOCK_BYTES)
    return min(n, math.ceil(n / block / ranks) * block)


def _lent(task: Task, ranks: int) -> float:
    """The most rows that one rank has staged and another reads, since they lie in its block."""
    n, block = task.shape.n, task.shape.rows_in(BLOCK_BYTES)
    blocks = math.ceil(n / block)
    return max(math.ceil(blocks * rank / ranks) * block - n * rank / ranks for rank in range(ranks))


def _most_picks(task: Task, pool: int, ranks: int) -> float:
    """Of one pass."""
    n, indexed = task.shape.n, picks_per_index(task.shape.d)
    if n <= pool:
        return n
    return max(indexed, pool - _held(task, ranks))


def usual_count(task: Task, pool: int, ranks: int = 1) -> int:
    """Of passes, where each of the ranks has a pool."""
    most = min(
        _most_picks(task, pool, ranks), task.k + 1 if task.shape.n <= pool else pool // 4 + 1
    )
    return round(_repeats(task, _held(task, ranks), pool) + task.k // most)


def usual_passes(task: Task, pool: int, count: int | None = None) -> list[PlannedRound]:
    """On one rank."""
    n, count = task.shape.n, count or usual_count(task, pool)
    return [PlannedRound(n, 1, min(n, pool), math.ceil(task.k / count)) for _ in range(count)]


@dataclass(frozen=True)
class TraversalWorkload(Workload):
    measured: bool = False  # its rounds are those of a run, and not the usual ones on one rank

    guarantee_on = "radius"

    @property
    def most_ranks(self) -> int:
        return math.ceil(self.shape.n / self.shape.rows_in(BLOCK_BYTES))

    @property
    def guarantee(self) -> float | None:
        options = self.task.objective.options
        return None if options.on_distances else GUARANTEE ** (1 + (options.metric == "cosine"))

    def _pools(self, path: CriticalPath) -> int:
        return min(path.ranks, self.most_ranks) if self.shared else 1

    def _passes(self, path: CriticalPath) -> int:
        usual = usual_count(self.task, self.plan.capacity, self._pools(path))
        return len(self.rounds) if self.measured else usual

    def kernel_units(self, items: float, machines: float) -> Units:
        """Of one pass, with all its rows in the pool."""
        return self._in_passes(items, 1, 0) | self._in_pools(items, 1, self.task.k)

    def _in_passes(self, rows: float, passes: int, picks: float) -> Units:
        """The first pass has one pick, and the others search an index of ``picks`` in all."""
        d, searches = self.values_per_row, passes - 1
        return {
            "traversed value": rows * d,
            "traversed searched row": rows * searches,
            "traversed searched value": rows * searches * d,
            "traversed pair value": rows * picks * d * (d > FEW_COLUMNS),
        }

    def _in_pools(self, rows: float, pools: float, picks: float) -> Units:
        """Of ``pools`` in turn, which have that many rows each and that many picks in all."""
        d, narrow = self.values_per_row, suits_tree(self.shape.d, self.task.k)
        reached = min(rows, USUAL_REACH * 2**self.shape.d) if narrow else 0  # by a pick
        return {
            "traversed tree row": rows * pools * narrow,
            "traversed tree pair": picks * reached,
            "traversed pooled value": rows * pools * d * (not narrow),
            "traversed pooled pair": rows * picks * (not narrow),
            "traversed pooled pair value": rows * picks * d * (not narrow),
        }

    def around_rounds(self, path: CriticalPath) -> Work:
        yield path.read(2 * self.shape.n, path.ranks)  # for the mean, and for the first pick

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        """More ranks need fewer passes, so each round has an equal share of all passes' work."""
        for phase, units in self._all_passes(path):
            yield phase, {name: count / len(self.rounds) for name, count in units.items()}

    def _all_passes(self, path: CriticalPath) -> Work:
        n, k, pools, passes = self.shape.n, self.task.k, self._pools(path), self._passes(path)
        pool = min(self.plan.capacity, held := _held(self.task, pools))
        searched = _held(self.task, path.ranks * self.plan.workers)
        # Most picks come in the last pass, unless the pools are a small share of the rows.
        last = _most_picks(self.task, self.plan.capacity, pools)
        earlier = max(0.6 * k * (1 - pool / held) ** 10, k - last) * (passes > 1)
        yield path.read(passes * n, path.ranks)
        yield "kernel", self._in_passes(searched, passes, earlier)
        taken, spread = path.scattered(min(n, pool * pools), pools), self.shared or path.ranks == 1
        yield "read" if spread else "rank 0", {name: passes * each for name, each in taken.items()}
        yield "kernel" if spread else "rank 0", self._in_pools(pool, passes, k)
        if pools > 1:
            yield from self._offers(path, pool * pools, passes, earlier)
        if pools > 1 and self.staged:
            reads = 3 + passes * (1 + pool / held)
            yield "read", {SENT: reads * _lent(self.task, pools) * self.row_bytes}

    def _offers(self, path: CriticalPath, pooled: float, passes: int, earlier: float) -> Work:
        """Rank 0 picks among the ranks' farthest rows, and sends the picks to all."""
        k, d, pools = self.task.k, self.values_per_row, self._pools(path)
        offered = min(pooled, offered_rows(self.shape.d, pools) * pools)
        steps = 1.5 * _repeats(self.task, pooled, offered) + 4 * (passes - 1) + 3 * k / offered
        yield "rank 0", {"traversed step": steps, "traversed offered value": steps * offered * d}
        row = self.row_bytes + SQUARE_BYTES
        gathered = USUAL_SENT * steps * offered * row
        waiting = path.site.dealing(gathered, path.ranks, steps * path.ranks)
        yield "gather", {SECONDS: waiting, SENT: max(gathered / pools, (k + earlier) * row)}

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """Each row's distance."""
        return 8 * self.shape.n, 8 * math.ceil(self.shape.n / ranks)

    def written_bytes(self, path: CriticalPath) -> int:
        return self._passes(path) * self.scratch_bytes(path.ranks)[1]
