"""A round of selection by locality: rows go to their machines, and a record of each comes back."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mpisub.cluster.passes import mapped
from mpisub.cluster.records import joined, records_of, scatter_records
from mpisub.cluster.schedule import Schedule, Wave
from mpisub.cluster.shuffle import Shuffle
from mpisub.kernels.rows.counting_sort import group
from mpisub.methods.local.placement import Placement
from mpisub.report.result import RoundReport
from mpisub.rows import Rows
from mpisub.runtime.checkpoint import Journal
from mpisub.runtime.run import Run
from mpisub.runtime.workers import solve_waves

Value = TypeVar("Value")

TRAVELLING = ("owner", "pick")  # the fields of a record that go with its row, as extra columns


@dataclass(frozen=True)
class Machine:
    rows: Rows  # in the data's order
    random: np.random.Generator
    threads: int
    advance: Callable[[int], None]  # takes the number of its rows that are done

    @property
    def points(self) -> Rows:
        """The rows, with no extra column but their weights."""
        return self.rows.with_extras(_weights_of(self.rows))

    def each_part(self, parts: np.ndarray, work: Callable[[np.ndarray], Value]) -> Iterator[Value]:
        """What ``work`` makes of the rows of each part, given each row's part."""
        order, bounds = group(parts, int(parts.max()) + 1)
        results = mapped(work, np.split(order, bounds[1:-1]), self.threads)
        for done, result in zip(bounds[1:].tolist(), results, strict=True):
            self.advance(done)
            yield result


Work = Callable[[Machine], tuple[np.ndarray, int]]
"""A machine's records, one for each row, and the number of gains or swaps that it evaluated."""


Sink = Callable[[np.ndarray], None]
"""On rank 0, it takes the round's records, machine by machine."""


def local_round(
    run: Run, place: Callable[[], Placement], work: Work, sink: Sink, name: str | None = None
) -> RoundReport:
    """Run the machines that the checkpoint does not hold. The report has no value yet."""
    comm, totals = run.comm, _Totals(run, sink, name or run.round_name)
    done, bounds = comm.on_root(totals.resume)
    if bounds is None or done < len(bounds) - 1:
        placement = place()
        totals.bounds = bounds = placement.bounds
        if len(bounds) == 2:
            comm.on_root(lambda: totals.add(*_on_rank_0(run, placement, work), 1, 1))
        else:
            _in_waves(run, placement, done, work, totals)
    return comm.on_root(totals.report)


def _on_rank_0(run: Run, placement: Placement, work: Work) -> tuple[np.ndarray, int]:
    """A round of one machine needs no shuffle."""
    records = np.concatenate([each for each, _ in placement.rows])
    with run.comm.clock.phase("io"):
        rows = _with_extras(run.source.dataset.take(records["position"].copy()), records)
    random = np.random.default_rng([run.seed, run.turn])
    with run.console.progress(run.round_name, len(rows)) as progress:
        return work(Machine(rows, random, run.plan.workers, progress.reach))


def _with_extras(rows: Rows, records: np.ndarray) -> Rows:
    names = [name for name in TRAVELLING if name in (records.dtype.names or ())]
    travelling = {name: records[name].astype(np.float64) for name in names}
    return rows.with_extras(travelling | _weights_of(rows))


def _weights_of(rows: Rows) -> dict[str, np.ndarray]:
    return {name: values for name, values in rows.extras.items() if name == "weight"}


@contextmanager
def shuffled(run: Run, placement: Placement, schedule: Schedule) -> Iterator[Shuffle]:
    """The finished shuffle of the rows to their machines."""
    comm, count = run.comm, int(placement.bounds[-1])
    shape = replace(run.source.shape, extras=(*TRAVELLING, *["weight"] * run.weighted))

    def routed() -> Iterator[np.ndarray]:
        for records, machines in placement.rows:
            known = records.dtype.names or ()
            columns = {name: records[name] if name in known else machines for name in TRAVELLING}
            yield records_of(position=records["position"], **columns, machine=machines)

    def blocks() -> Iterator[tuple[Rows, np.ndarray]]:
        step, done = run.plan.buffer_rows(shape), 0
        step = min(step, step * schedule.ranks // comm.size + 1)  # what a machine's rank receives
        with run.console.progress(f"{run.round_name}, shuffle", count) as progress:
            for records, rows in scatter_records(comm, run.source, routed(), count, step):
                yield _with_extras(rows, records), records["machine"]
                progress.reach(done := done + len(rows) * comm.size)

    with closing(Shuffle(comm, shape, schedule, run.plan.scratch)) as shuffle:
        shuffle.write(blocks())
        yield shuffle


def _in_waves(run: Run, placement: Placement, done: int, work: Work, totals: "_Totals") -> None:
    waves = Schedule(placement.bounds, done, run.comm.size, run.plan.buffer_rows(run.source.shape))

    def solve(
        rows: Rows, bounds: np.ndarray, seeds: np.ndarray, threads: int
    ) -> list[tuple[np.ndarray, int]]:
        threads = max(1, threads * run.plan.workers // run.plan.threads)
        return [
            work(Machine(rows[start:stop], np.random.default_rng(seed), threads, lambda _: None))
            for start, stop, seed in zip(bounds, bounds[1:], seeds, strict=False)
        ]

    with shuffled(run, placement, waves) as shuffle, run.comm.subcommunicator(waves.ranks) as comm:
        if comm is None:
            return
        parts: Iterable[Rows] = map(shuffle.read, waves)
        for wave, batches in solve_waves(run, comm, waves, parts, solve):
            results = [result for batch in batches for result in batch]
            kind = comm.broadcast(results[0][0].dtype if comm.root else None)
            mine = joined((records for records, _ in results), kind)
            calls = comm.allreduce(sum(calls for _, calls in results), int.__add__)
            for rank in _busy_ranks(wave):  # one at a time, so that rank 0 never has a whole wave
                records = comm.gatherv(mine if rank == comm.rank else mine[:0])
                with comm.agreeing():
                    if comm.root:
                        totals.add(records, calls * (rank == 0), wave.firsts[rank + 1], comm.size)


def _busy_ranks(wave: Wave) -> list[int]:
    return [int(rank) for rank in np.flatnonzero(wave.sizes)]


class _Totals:
    """Rank 0 passes the records on to the sink, and keeps them in the checkpoint."""

    def __init__(self, run: Run, sink: Sink, name: str) -> None:
        self._run, self._sink, self._name = run, sink, name
        self.bounds: np.ndarray | None = None
        self._unsaved: list[np.ndarray] = []
        self._calls = self._ranks = 0
        self._saved_any = False
        self._started = time.perf_counter()

    def resume(self) -> tuple[int, np.ndarray | None]:
        done, run = 0, self._run
        while self.bounds is None or done < len(self.bounds) - 1:
            if not (saved := run.journal.replay(self._name)):
                break
            self._sink(saved["records"])
            self.bounds = saved["bounds"] if self.bounds is None else self.bounds
            self._started = time.perf_counter() - float(saved["seconds"])
            done, self._calls, self._ranks = (int(saved[n]) for n in ("done", "calls", "ranks"))
        self._saved_any = done > 0
        return done, self.bounds

    def add(self, records: np.ndarray, calls: int, done: int, ranks: int) -> None:
        """``done`` counts the machines whose records have now come."""
        run, journal, bounds = self._run, self._run.journal, self.bounds
        assert bounds is not None
        self._sink(records)
        self._calls, self._ranks = self._calls + calls, ranks
        if type(journal) is Journal:
            return
        self._unsaved.append(records)
        full = sum(each.nbytes for each in self._unsaved) >= run.plan.buffer_bytes
        if done == len(bounds) - 1 or full or journal.due:
            saved = {
                "records": joined(self._unsaved, records.dtype),
                "bounds": bounds[:0] if self._saved_any else bounds,
                "done": done,
                "calls": self._calls,
                "ranks": ranks,
                "seconds": time.perf_counter() - self._started,
            }
            self._unsaved, self._saved_any = [], True
            journal.save(self._name, saved)
            journal.obey_stop()

    def report(self) -> RoundReport:
        assert self.bounds is not None
        count = int(self.bounds[-1])
        return RoundReport(
            items=count,
            machines=len(self.bounds) - 1,
            ranks=self._ranks,
            largest_part=int(np.diff(self.bounds).max()),
            best_value=0.0,
            oracle_calls=self._calls,
            bytes_moved=self._run.bytes_of(count) + 64 * count,
            seconds=time.perf_counter() - self._started,
        )
