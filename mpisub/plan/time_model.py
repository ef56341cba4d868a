"""The work on the slowest rank's path through a run, and the time that it adds up to.

`rates` holds the processor's seconds per unit of work, and `site` what is assumed of the network
and the disks.

The phases are the start, without a first compile; the passes that read; the shuffle; the busiest
rank's kernels; each wave's collectives; what rank 0 does alone; and scoring on all rows. The rates
are a non-negative least-squares fit to runs on generated data. How many gains lazy greedy computes
depends on the data, so some predictions are marked as rough.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from mpisub.data.dataset import GAP_BYTES
from mpisub.plan.memory import Plan
from mpisub.plan.rates import RATES
from mpisub.plan.rounds import PlannedRound
from mpisub.plan.site import Site
from mpisub.plan.task import Task
from mpisub.rows import Shape

PHASES = ("start", "read", "shuffle", "kernel", "gather", "rank 0", "scoring")
SECONDS = "seconds"  # the rate of a charge that is a time already
PARSING = "parsing seconds"  # the same, but the processor is busy
SENT = "sent byte"  # its time is in other charges
COLLECTIVES_PER_WAVE = 10
MOST_COUNTED_ROUNDS = 50
POSITION_BYTES = 8  # that travel with each row

Units = dict[str, float]  # by the name of their rate
Work = Iterator[tuple[str, Units]]  # by phase


@dataclass(frozen=True)
class Workload(ABC):
    """All that a run's time depends on, apart from the ranks and the site. A method has its own."""

    task: Task
    plan: Plan
    rounds: list[PlannedRound]
    method: str = ""  # its name
    in_memory: bool = False
    shared: bool = True  # all ranks can read the file
    staged: bool = False  # it is parsed into scratch first: by all ranks if shared, else by rank 0
    opening_seconds: float = 0.0  # for that, on one rank

    rounds_are_known: ClassVar[bool] = False  # else they are usual ones, and depend on the data
    guarantee_on: ClassVar[str] = "value"

    @property
    def shape(self) -> Shape:
        return self.task.shape

    @property
    def normalized(self) -> bool:
        return self.task.normalize != "none"

    @property
    def values_per_row(self) -> float:
        shape = self.shape
        return shape.d if shape.entries is None or self.normalized else shape.entries / shape.n

    @property
    def row_bytes(self) -> float:
        return self.shape.bytes_in(self.shape.n) / self.shape.n

    @property
    def most_ranks(self) -> int:
        """That can help."""
        return self.rounds[0].machines

    @property
    def steady(self) -> bool:
        """Its time varies little between kinds of data."""
        return False

    @property
    def terms_without_cost_model(self) -> int:
        return 0

    @property
    def guarantee(self) -> float | None:
        return None

    @property
    def quicker_capacity(self) -> int | None:
        """One that may save time."""
        return None

    def on(self, site: Site, ranks: int, threads: int) -> CriticalPath:
        return CriticalPath(self, site, ranks, threads)

    @abstractmethod
    def kernel_units(self, items: float, machines: float) -> Units:
        """The work of that many machines, which hold that many items between them."""

    @abstractmethod
    def around_rounds(self, path: CriticalPath) -> Work:
        """What comes before and after the rounds, apart from the start and the survey."""

    @abstractmethod
    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work: ...

    @abstractmethod
    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """The most that it has on disk at once: on all ranks, and on the fullest."""

    def written_bytes(self, path: CriticalPath) -> int:
        """What the fullest rank writes to scratch in all, which is more if it overwrites."""
        return self.scratch_bytes(path.ranks)[1]


@dataclass(frozen=True)
class Charge:
    round: int | None  # None for what happens before and after the rounds
    phase: str
    rate: str
    units: float


@dataclass(frozen=True)
class CriticalPath:
    """A workload on some ranks of a site, and the steps that the methods have in common."""

    job: Workload
    site: Site
    ranks: int
    threads: int

    def charges(self) -> Iterator[Charge]:
        rounds = self.job.rounds
        # A capacity barely above k makes thousands of rounds; then one stands for its neighbours.
        stride = math.ceil(len(rounds) / MOST_COUNTED_ROUNDS)
        later = range(1, len(rounds))
        groups = [range(1), *(later[at : at + stride] for at in range(0, len(later), stride))]
        for phase, units in self._around_rounds():
            yield from (Charge(None, phase, rate, count) for rate, count in units.items())
        for group in groups:
            turn = group[len(group) // 2]
            for phase, units in self.job.in_round(self, rounds[turn]):
                yield from (Charge(turn, phase, rate, len(group) * n) for rate, n in units.items())

    def seconds(self, rates: Mapping[str, float] = RATES) -> dict[str, float]:
        """The predicted time by phase."""
        totals = dict.fromkeys(PHASES, 0.0)
        for charge in self.charges():
            totals[charge.phase] += charge.units * rates[charge.rate]
        return totals

    def cpu_seconds(self, rates: Mapping[str, float] = RATES) -> float:
        """The predicted time without the waits for the network and the disks."""
        return sum(each.units * rates[each.rate] for each in self.charges() if each.rate != SECONDS)

    def sent_bytes(self) -> int:
        return round(sum(each.units for each in self.charges() if each.rate == SENT))

    def _around_rounds(self) -> Work:
        yield "start", {"start": 1, "kernel load": 1}
        parsers = self.ranks if self.job.shared else 1
        yield "read" if parsers > 1 else "rank 0", {PARSING: self.job.opening_seconds / parsers}
        yield self.read(self.job.shape.n, self.ranks)  # the survey
        yield from self.job.around_rounds(self)

    def read(self, rows: int, readers: int) -> tuple[str, Units]:
        """A sequential pass. Of a file that only rank 0 has, it reads for all."""
        size = rows * self.job.row_bytes
        if not self.job.shared:
            return "rank 0", {"read byte": size} | self._dealing(rows, readers)
        waiting = self.site.streaming(size, readers, self.threads)
        return "read", {"read byte": size / readers, SECONDS: waiting}

    def _dealing(self, rows: float, ranks: int, messages: float = 0) -> Units:
        size = rows * self.job.row_bytes
        waiting = self.site.dealing(size + rows * POSITION_BYTES, ranks, messages)
        return {SECONDS: waiting, SENT: size * (1 - 1 / ranks)}

    def scattered(self, rows: float, readers: int, sweeps: float = 1) -> Units:
        """Rows from all over the file, in ``sweeps`` sorted lists. Near rows share one read."""
        job = self.job
        units = {"taken row": rows / readers, "taken byte": rows * job.row_bytes / readers}
        if job.in_memory:
            return units
        gap = job.shape.n * job.row_bytes * sweeps / rows
        apart = math.exp(-GAP_BYTES / gap)  # the gaps are exponential
        bridged = rows * (gap - (gap + GAP_BYTES) * apart)
        waiting = self.site.seeking(rows * apart, readers)
        waiting += self.site.streaming(bridged, readers, self.threads)
        units |= {"seek": rows * apart / readers, "bridged byte": bridged / readers}
        return units | {SECONDS: waiting * job.shared}

    def busiest(self, each: PlannedRound) -> tuple[int, float]:
        """The machines of the rank that has the most, and their items."""
        machines = math.ceil(each.machines / min(self.ranks, each.machines))
        return machines, machines * each.items / each.machines

    def waves(self, each: PlannedRound) -> int:
        fitting = self.job.plan.buffer_rows(self.job.shape) // each.largest_part
        return math.ceil(self.busiest(each)[0] / max(1, fitting))

    def scatter(self, each: PlannedRound) -> Work:
        """Rank 0 reads the round's rows, and deals them."""
        active = min(self.ranks, each.machines)
        messages = self.waves(each) * active
        size = each.items * self.job.row_bytes * (active > 1)
        yield "rank 0", self.scattered(each.items, 1, sweeps=messages)
        yield "rank 0", {"shuffled byte": size} | self._dealing(each.items, active, messages)

    def gather(self, each: PlannedRound) -> Work:
        active, waves = min(self.ranks, each.machines), self.waves(each)
        messages = waves * (COLLECTIVES_PER_WAVE * math.log2(active) + active - 1)
        waiting = self.site.dealing(8 * each.survivors, active, messages)
        yield "gather", {"wave": waves, SECONDS: waiting}
        yield "rank 0", {"sorted id": each.survivors}

    def shuffle(self, each: PlannedRound) -> Work:
        """All ranks read the round's rows from the file, and exchange them."""
        if each.items == self.job.shape.n:
            yield self.read(each.items, self.ranks)
        elif self.job.shared:
            yield "read", self.scattered(each.items, self.ranks)
        else:
            yield "rank 0", self.scattered(each.items, 1)
            yield "rank 0", self._dealing(each.items, self.ranks)
        yield self.exchange(each)

    def exchange(self, each: PlannedRound, extra_bytes: int = 0) -> tuple[str, Units]:
        """All ranks send; those with a machine receive and write."""
        job, site, ranks = self.job, self.site, self.ranks
        active, waves = min(ranks, each.machines), self.waves(each)
        received = each.items / active
        turns = math.ceil(received / job.plan.buffer_rows(job.shape))
        size = received * (job.row_bytes + extra_bytes)
        travelling = size * (ranks > 1)
        waiting = site.through_scratch(size, active, self.threads)
        waiting += site.exchanging(size + received * POSITION_BYTES, ranks, active, self.threads)
        waiting += 3 * turns * (ranks - 1) * site.message_latency
        return "shuffle", {
            SENT: size * active / ranks * (1 - 1 / ranks),
            "shuffled row": received + each.items / ranks * (ranks > 1),  # by wave, and by rank
            "shuffled byte": size + travelling,
            "piece": turns * waves,
            SECONDS: waiting,
        }  # fmt: skip
