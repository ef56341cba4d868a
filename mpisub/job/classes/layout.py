"""Which ranks run which classes, and the shuffle that brings them the rows.

All ranks run a large class together, and each holds an equal part of it. The other classes go whole
to single ranks, in batches. A class's picks do not depend on which way it runs.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from mpisub.cluster.buffers import no_rows
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.schedule import Places, balanced_places
from mpisub.cluster.shuffle import Shuffle
from mpisub.cluster.source import Source
from mpisub.compat import runs_all_classes_together
from mpisub.data.dataset import Dataset
from mpisub.data.store import Scratch
from mpisub.job.classes.counts import CLASSES_BYTES, ClassCounts, codes_of, own_blocks
from mpisub.job.classes.view import ClassRows, RowsInMemory, RowsInScratch, RowsOnRanks, Traits
from mpisub.partition import next_places
from mpisub.report.console import Console
from mpisub.rows import Rows, concatenate
from mpisub.runtime.checkpoint import Journal
from mpisub.runtime.run import Run

ALWAYS_ALONE = 2**13  # rows; so few are not worth messages, or records in a checkpoint
MOST_ALONE = 2**22  # rows; a class that runs alone is saved only when it is done
_BATCHES, _LEAST_BATCH = 1024, 1024  # about so many, of at least so many rows
_WAVE_BYTES = CLASSES_BYTES // 5  # a wave as read and sorted, and a class in pieces and joined
_TOGETHER = -1  # in place of a batch's number


def runs_alone(sizes: np.ndarray, ranks: int) -> np.ndarray:
    """For each class. As many of the largest run together as leave the busiest rank the least."""
    if ranks == 1:
        return sizes <= ALWAYS_ALONE
    order = np.argsort(-sizes, kind="stable")
    largest_left = np.append(sizes[order], 0)
    before = largest_left.cumsum() - largest_left
    serial = 4 * ALWAYS_ALONE  # rank 0's own part of a run takes about as long as so many rows
    busiest = serial * np.arange(len(before)) + before / ranks
    busiest += np.maximum(largest_left, (sizes.sum() - before) / ranks)
    busiest[largest_left > MOST_ALONE] = np.inf
    alone = np.ones(len(sizes), bool)
    alone[order[: busiest.argmin()]] = False
    return alone


def _batches(sizes: np.ndarray, ranks: int) -> np.ndarray:
    """Each class's."""
    alone = runs_alone(sizes, ranks)
    rows = sizes[alone]
    step = max(_LEAST_BATCH, min(int(rows.sum()) // _BATCHES, MOST_ALONE // 4))
    batches = np.full(len(sizes), _TOGETHER)
    batches[alone] = np.unique((rows.cumsum() - rows) // step, return_inverse=True)[1]
    return batches


class Classes:
    """A rank's rows lie in one stream: its parts of the large classes, and then its batches."""

    def __init__(self, run: Run, counts: ClassCounts, stack: ExitStack) -> None:
        self.counts, self._run, comm = counts, run, run.comm
        self.of_old_checkpoint = comm.on_root(
            lambda: runs_all_classes_together(run.journal.upcoming())
        )
        if self.of_old_checkpoint:
            self._batch_of = np.full(len(counts.sizes), _TOGETHER)
        else:  # a resumed run keeps them, whatever its ranks
            saved = run.remember("classes", lambda: {"batches": _batches(counts.sizes, comm.size)})
            self._batch_of = saved["batches"]
        self._initial_order = np.argsort(counts.initial_codes, kind="stable")
        self._initial_ends = (counts.sizes - counts.free).cumsum()
        self._smaller_sizes = np.empty((0, len(counts.sizes)), np.int64)
        if run.problem.smaller_sizes:
            with comm.agreeing():
                self._smaller_sizes = counts.nested_shares(run.k, run.problem.smaller_sizes)
        self._place()
        self._wave_rows = replace(run.plan, buffer_bytes=_WAVE_BYTES).buffer_rows(counts.rows_shape)
        self._shuffle = self._shuffled(stack)
        self._share_what_rank_0_has(stack)

    def _place(self) -> None:
        """Row i of a class goes to rank ``rank_of + i // length``, at ``start + i % length``."""
        sizes, ranks = self.counts.sizes, self._run.comm.size
        alone = self._batch_of != _TOGETHER
        self._lengths = np.where(alone, sizes, -(-sizes // ranks))
        self.rank_of, self._starts = np.zeros((2, len(sizes)), np.int64)
        parts = self._lengths[~alone]
        self._starts[~alone] = parts.cumsum() - parts
        if alone.any():
            rows = np.bincount(self._batch_of[alone], sizes[alone]).astype(np.int64)
            places = balanced_places(rows.clip(min=1), ranks, 1)
            self.rank_of[alone] = places.ranks[self._batch_of[alone]]
            order = np.flatnonzero(alone)[np.argsort(self.rank_of[alone], kind="stable")]
            before = sizes[order].cumsum() - sizes[order]
            firsts = self.rank_of[order].searchsorted(self.rank_of[order])
            self._starts[order] = parts.sum() + before - before[firsts]

    def _shuffled(self, stack: ExitStack) -> Shuffle:
        """A row travels with its place in the stream as its position."""
        run, comm, n = self._run, self._run.comm, self._run.source.shape.n
        end, shape = int((self._starts + self._lengths).max()), self.counts.rows_shape
        step, waves = run.plan.buffer_rows(shape), -(-end // self._wave_rows)
        rank_of, wave_of = np.divmod(np.arange(comm.size * waves), waves)
        places = Places(wave_of, rank_of, np.zeros_like(rank_of))

        def blocks() -> Iterator[tuple[Rows, np.ndarray]]:
            free, done = self.counts.before.copy(), 0
            for rows in own_blocks(comm, run.source, step):
                codes = codes_of(rows)
                part, inside = np.divmod(next_places(codes, free), self._lengths[codes])
                offsets, ranks = self._starts[codes] + inside, self.rank_of[codes] + part
                extras = {**rows.extras, "row": rows.numbers.astype(np.float64)}
                machines = ranks * waves + offsets // self._wave_rows
                yield Rows(offsets, rows.features, extras), machines
                done += step * (comm.size if run.source.shared else 1)
                progress.reach(min(done, n))

        shuffle = Shuffle(comm, replace(shape, n=end), places, step, run.plan.scratch)
        stack.callback(shuffle.close)
        with run.console.progress("sorting by class", n) as progress:
            shuffle.write(blocks())
        return shuffle

    def _share_what_rank_0_has(self, stack: ExitStack) -> None:
        """A rank that runs a class alone needs all that rank 0 has in other runs."""
        run, comm, problem = self._run, self._run.comm, self._run.problem
        data = run.source.dataset if comm.root else None
        key = stack.enter_context(_offered(comm, data))[0]
        kind, weighted = comm.broadcast(data and (data.kind, data.weighted))
        self._traits = Traits(kind, weighted, cache(partial(_column_name, comm, key)))
        objective, query = comm.broadcast((problem.objective, problem.query))
        avoided = problem.avoided
        if avoided is not None and not avoided.shared:
            keys = stack.enter_context(_offered(comm, avoided.readable))
            firsts = np.append(0, np.full(comm.size, avoided.shape.n))
            rows = RowsOnRanks(avoided.shape, self._traits, comm, keys, firsts)
            avoided = replace(avoided, readable=cast(Dataset, rows))
        avoided = avoided and replace(avoided, held=None)
        problem = replace(problem, objective=objective, query=query, avoided=avoided)
        self._together = replace(run, console=Console(False))  # one bar serves all classes
        self._alone = replace(
            self._together, comm=Communicator(), journal=Journal(), problem=problem
        )

    def together(self, codes: np.ndarray) -> list[int]:
        """Those of the classes that all ranks run."""
        return [*map(int, codes[self._batch_of[codes] == _TOGETHER])]

    def alone(self, codes: np.ndarray) -> np.ndarray:
        """The others."""
        return codes[self._batch_of[codes] != _TOGETHER]

    def own_batches(self, codes: np.ndarray) -> dict[int, list[int]]:
        """Those of the classes that this rank runs alone, by batch."""
        codes, batches = self.alone(codes), dict[int, list[int]]()
        for code in codes[self.rank_of[codes] == self._run.comm.rank].tolist():
            batches.setdefault(int(self._batch_of[code]), []).append(code)
        return batches

    def stream(self) -> "SortedRows":
        return SortedRows(iter(self._shuffle), no_rows(self.counts.rows_shape), self._wave_rows)

    @contextmanager
    def run_together(self, stream: "SortedRows", code: int, k: int) -> Iterator[Run]:
        """It is not yet prepared."""
        comm, shape = self._run.comm, self.counts.shape(code)
        firsts = np.minimum(self._lengths[code] * np.arange(comm.size + 1), shape.n)
        with closing(Scratch(self._run.plan.scratch, 0)) as scratch:
            with comm.agreeing():
                own = self._own_rows(stream, code, int(np.diff(firsts)[comm.rank]), scratch)
            with _offered(comm, own) as keys:
                rows = RowsOnRanks(shape, self._traits, comm, keys, firsts)
                source = Source(shape, False, True, cast(Dataset, rows), firsts)
                if comm.size == 1:
                    source = Source(shape, isinstance(own, RowsInMemory), False, cast(Dataset, own))
                yield self._on(self._together, source, code, k)
                comm.barrier()  # until which a rank may ask for another's rows

    @contextmanager
    def run_alone(self, stream: "SortedRows", code: int, k: int) -> Iterator[Run]:
        """The same on this rank alone."""
        self._run.comm.server.serve()
        with closing(Scratch(self._run.plan.scratch, 0)) as scratch:
            rows = self._own_rows(stream, code, int(self._lengths[code]), scratch)
            in_memory = isinstance(rows, RowsInMemory)
            source = Source(rows.shape, in_memory, False, cast(Dataset, rows))
            yield self._on(self._alone, source, code, k)

    def _on(self, run: Run, source: Source, code: int, k: int) -> Run:
        sizes = sorted({*self._smaller_sizes[:, code].tolist()} - {0})
        problem = replace(
            run.problem,
            k=k,
            k_binds=k < self.counts.free[code],
            initial=self._initial_of(run.comm, source, code),
            smaller_sizes=tuple(size for size in sizes if size < k),
        )
        return replace(run, source=source, points=source, problem=problem, turn=0, rounds=[])

    def _initial_of(self, comm: Communicator, source: Source, code: int) -> Rows:
        """Any avoided rows, and the class's own of --initial, at their positions in it."""
        initial, order = self._run.problem.initial, self._initial_order
        if not len(order):
            return initial
        avoided, end = len(initial) - len(order), self._initial_ends[code]
        count = self.counts.sizes[code] - self.counts.free[code]
        own = initial[avoided + order[end - count : end]]
        if len(own):
            positions = comm.on_root(lambda: source.dataset.positions_of(own.numbers))
            own = replace(own, positions=positions)
        both = concatenate([initial[:avoided], own])
        return both.with_extras({"row": both.numbers.astype(np.float64), **both.extras})

    def rows_of(self, stream: "SortedRows", codes: list[int]) -> Rows:
        """Of a few of this rank's small classes, one after another."""
        starts, sizes = self._starts[codes], self.counts.sizes[codes]
        firsts = np.flatnonzero(np.append(True, starts[1:] != (starts + sizes)[:-1]))
        runs = zip(starts[firsts].tolist(), np.add.reduceat(sizes, firsts).tolist(), strict=True)
        return concatenate([piece for each in runs for piece in stream.pieces(*each)])

    def _own_rows(self, stream: "SortedRows", code: int, count: int, scratch: Scratch) -> ClassRows:
        shape = self.counts.shape(code)
        pieces = stream.pieces(int(self._starts[code]), count)
        if count <= self._wave_rows:
            return RowsInMemory(shape, self._traits, concatenate([stream.nothing, *pieces]))
        return RowsInScratch(shape, self._traits, pieces, scratch)


class SortedRows:
    """This rank's rows, a wave at a time. It goes only forwards."""

    def __init__(self, waves: Iterator[Rows], nothing: Rows, wave_rows: int) -> None:
        self.nothing, self._waves, self._wave_rows = nothing, waves, wave_rows
        self._wave, self._end = nothing, 0

    def pieces(self, start: int, count: int) -> Iterator[Rows]:
        stop = start + count
        while start < stop:
            while self._end <= start:
                self._wave, self._end = next(self._waves), self._end + self._wave_rows
            first, last = self._wave.positions.searchsorted((start, stop))
            yield self._wave[first:last]
            start = self._end


@contextmanager
def _offered(comm: Communicator, target: Any) -> Iterator[list[int]]:
    """Each rank's key."""
    key = comm.server.offer(target)
    try:
        yield comm.allgather(key)
    finally:
        comm.server.offered.pop(key, None)


def _column_name(comm: Communicator, key: int, feature: int) -> str:
    return str(comm.server.replies([(0, key, "column_name", (feature,))])[0])
