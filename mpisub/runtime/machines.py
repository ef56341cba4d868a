"""Machines that hold rows by their place. Their rows, and their outcomes, stay on one rank."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from mpisub.cluster.passes import mapped
from mpisub.cluster.schedule import balanced_places
from mpisub.cluster.shuffle import Shuffle
from mpisub.kernels.rows.counting_sort import group
from mpisub.report.result import RoundReport
from mpisub.rows import Rows, Shape
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.largest import Threshold, threshold
from mpisub.runtime.outcomes import SavedOutcomes, saved_outcomes
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run

Value = TypeVar("Value")


@dataclass(frozen=True)
class Machine:
    number: int
    first: int  # the rows on all machines before it
    rows: Rows  # in the data's order
    state: Record  # its outcome in the last round; empty after a shuffle
    threads: int = 1
    advance: Callable[[float], None] = lambda share: None  # takes the share that is done

    def each_part(self, parts: np.ndarray, work: Callable[[np.ndarray], Value]) -> list[Value]:
        """What ``work`` makes of the rows of each part, given each row's part."""
        return self.each_batch(parts, 1, lambda members, _: work(members))

    def each_batch(
        self, parts: np.ndarray, size: int, work: Callable[[np.ndarray, np.ndarray], Value]
    ) -> list[Value]:
        """The same for batches of parts, with about ``size`` rows, or fewer to share among threads.

        ``work`` gets a batch's rows, part by part, and the parts' bounds among them.
        """
        order, bounds = group(parts, int(parts.max()) + 1)
        size = min(size, len(parts) // (4 * self.threads) + 1)
        edges = np.flatnonzero(np.diff(bounds[:-1] // size, prepend=-1, append=-1)).tolist()

        def of_batch(batch: tuple[int, int]) -> Value:
            own = bounds[batch[0] : batch[1] + 1]
            return work(order[own[0] : own[-1]], own - own[0])

        results = []
        for result in mapped(of_batch, pairwise(edges), self.threads):
            results.append(result)
            self.advance(bounds[edges[len(results)]] / len(parts))
        return results


class Machines:
    """Every rank knows their sizes, and holds the rows and outcomes of its own, in scratch."""

    def __init__(self, run: Run, saved: SavedOutcomes) -> None:
        self._run, self.saved = run, saved
        self._waves: Shuffle | list[Rows] = []
        self._outcomes: RowState | None = None
        self._started = time.perf_counter()
        self._bytes_moved = 0  # since the last round

    def __len__(self) -> int:
        return len(self.sizes)

    def close(self) -> None:
        for file in (self._waves, self._outcomes):
            if isinstance(file, Shuffle | RowState):
                file.close()

    # Placing rows

    def hold(self, shape: Shape, count: int, read: Callable[[], Rows]) -> None:
        """One machine needs no shuffle. Rank 0 reads its rows."""
        comm = self._run.comm
        with comm.agreeing(), comm.clock.phase("io"):
            waves = [read()] if comm.root else []
        self._replace(shape, np.array([count]), waves, [[0]] * len(waves))

    def shuffle(
        self, shape: Shape, sizes: np.ndarray, blocks: Iterable[tuple[Rows, np.ndarray]]
    ) -> None:
        """Become machines of these sizes. ``blocks`` has rows, with each one's new machine."""
        run = self._run
        buffer_rows = run.plan.buffer_rows(shape)
        places = balanced_places(sizes, run.comm.size, buffer_rows)
        own = np.flatnonzero(places.ranks == run.comm.rank)
        by_wave: list[list[int]] = [[] for _ in range(places.waves.max() + 1)]
        for number in own[np.argsort(places.indices[own])].tolist():
            by_wave[places.waves[number]].append(number)
        shuffle = Shuffle(run.comm, shape, places, buffer_rows, run.plan.scratch)
        try:
            shuffle.write(blocks)
        except BaseException:
            shuffle.close()
            raise
        self._replace(shape, sizes, shuffle, by_wave)

    def _replace(
        self, shape: Shape, sizes: np.ndarray, waves: Shuffle | list[Rows], own: list[list[int]]
    ) -> None:
        self.close()
        self.shape, self.sizes, self._firsts = shape, sizes, sizes.cumsum() - sizes
        self._waves, self._by_wave, self._outcomes = waves, own, None
        self.own = [number for wave in own for number in wave]
        self._bytes_moved = self._run.bytes_of(int(sizes.sum()))

    # Reading them

    def in_waves(self) -> Iterator[list[Machine]]:
        """This rank's machines, as many at once as fit a buffer. All ranks have as many waves."""
        for numbers, rows in zip(self._by_wave, self._waves, strict=True):
            ends = self.sizes[numbers].cumsum().tolist()
            yield [
                Machine(number, self.first(number), rows[start:end], self._outcome(number))
                for number, start, end in zip(numbers, [0, *ends], ends, strict=False)
            ]

    def __iter__(self) -> Iterator[Machine]:
        for wave in self.in_waves():
            yield from wave

    def _outcome(self, number: int) -> Record:
        return {} if self._outcomes is None else self._outcomes.get(number)

    def first(self, number: int) -> int:
        """The rows on all machines before that one."""
        return int(self._firsts[number])

    def outcomes(self) -> Iterator[tuple[int, Record]]:
        """Of this rank's machines, with their numbers."""
        return ((number, self._outcome(number)) for number in self.own)

    def each(self, of: Callable[[int, Record], float]) -> np.ndarray:
        """On every rank, ``of(number, outcome)`` for all machines."""
        values = np.zeros(len(self))
        for number, outcome in self.outcomes():
            values[number] = of(number, outcome)
        return self._run.comm.sum(values)

    def total(self, of: Callable[[Record, int], float]) -> float:
        """The sum of ``of(outcome, first row)`` in the machines' order, whatever the ranks."""
        return float(self.each(lambda number, outcome: of(outcome, self.first(number))).sum())

    def total_of(self, name: str) -> float:
        return self.total(lambda outcome, _: outcome[name].sum())

    def threshold(self, name: str, k: int, lowest: float = 0.0) -> Threshold:
        """For the k largest of the outcomes' numbers of this name, less the lowest."""

        def pieces() -> Iterator[tuple[np.ndarray, int]]:
            for number, outcome in self.outcomes():
                yield outcome[name] - lowest, self.first(number)

        return threshold(self._run.comm, pieces, k)

    # Their work

    def solve(self, step: str, work: Callable[[Machine], Record]) -> None:
        """Give each machine a new outcome: the checkpoint's, or else that of ``work``.

        No rank waits for another until it has done all of its own.
        """
        run, count = self._run, int(self.sizes.sum())
        outcomes, held = RowState(run.comm, run.plan.scratch), int(self.sizes[self.own].sum())

        def steps() -> Iterator[None]:
            done = 0

            def advance(share: float) -> None:
                progress.reach(int(count * (done + share * len(machine.rows)) / held))

            for machine in self:
                outcome = found = self.saved.load(step, machine.number)
                if outcome is None:
                    outcome = work(replace(machine, threads=run.plan.workers, advance=advance))
                    self.saved.save(step, machine.number, outcome)
                outcomes.put(machine.number, outcome)
                done += len(machine.rows)
                if found is None:
                    yield

        try:
            with run.console.progress(step, count) as progress:
                stopped = run.comm.until_stopped(steps(), lambda: run.journal.stopping)
        finally:
            if self._outcomes is not None:
                self._outcomes.close()
            self._outcomes = outcomes
        if stopped:
            run.comm.on_root(run.journal.obey_stop)

    def end_round(self, value: float) -> None:
        """Add a line to the run's table. The outcomes count their ``calls``."""
        run, now = self._run, time.perf_counter()
        report = RoundReport(
            items=int(self.sizes.sum()),
            machines=len(self),
            ranks=min(run.comm.size, len(self)),
            largest_part=int(self.sizes.max()),
            best_value=value,
            oracle_calls=int(self.total_of("calls")),
            bytes_moved=self._bytes_moved,
            seconds=now - self._started,
        )
        run.end_round(report)
        self._started, self._bytes_moved = now, 0


def on_machines(
    run: Run, step: str, work: Callable[[Machines], Record], of_rank_0: tuple[str, ...]
) -> Record:
    """What ``work`` makes of new machines, or the checkpoint's record of that.

    The journal gets it once it is final. The arrays ``of_rank_0`` are empty on the other ranks.
    """
    with saved_outcomes(run) as saved:
        record = run.journal.replay(step)
        if run.comm.broadcast(record is not None):
            return _restored(run, record or {}, of_rank_0)
        earlier = len(run.rounds)
        with closing(Machines(run, saved)) as machines:
            record = work(machines)
        rounds = json.dumps([asdict(each) for each in run.rounds[earlier:]])
        with run.comm.agreeing():
            run.journal.save(step, {**record, "rounds": rounds})
    run.comm.on_root(run.journal.obey_stop)
    return record


def _restored(run: Run, record: Record, of_rank_0: tuple[str, ...]) -> Record:
    small = {name: each[:0] if name in of_rank_0 else each for name, each in record.items()}
    shared = run.comm.broadcast(small)
    restored = {name: record.get(name, each)[()] for name, each in shared.items()}
    for report in json.loads(str(restored.pop("rounds"))):
        run.end_round(RoundReport(**report))
    return restored
