"""--stratify: a run for each class, and their results joined into one.

Only rank 0's `Scores` are complete.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import cast

import numpy as np

from mpisub.data.store import spans
from mpisub.errors import InputError
from mpisub.job.classes import results
from mpisub.job.classes.counts import codes_at
from mpisub.job.classes.labels import in_row_order, keep
from mpisub.job.classes.layout import Classes, SortedRows
from mpisub.job.results.assign import labelled_blocks
from mpisub.job.setup import Job
from mpisub.report.result import RoundReport
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.outcomes import saved_outcomes
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.solution import Scores

_SMALL_CLASSES = "small classes"  # a step of the checkpoint
_LEAST_BATCHED = 64  # classes; fewer do not repay the time to compile a shortcut

ClassWork = Callable[[int, Run], Scores]
"""It takes a class's code, and its run, which is not yet prepared."""


def select_by_class(job: Job, select: Callable[[Run], Scores]) -> Scores:
    run, classes = job.run, cast(Classes, job.classes)
    counts = classes.counts

    def work(_: int, inner: Run) -> Scores:
        return select(job.method.prepared(inner))

    plain = not len(counts.initial_codes) and run.problem.objective.options.score_share is None
    batched_rows = job.method.most_batched_rows(run) if plain else 0
    shares, radius = counts.shares(run.k), job.settings.objective.radius
    tables = _each_class(job, shares, work, batched_rows)
    while radius is not None and not classes.of_old_checkpoint:
        more = run.comm.on_root(partial(_spare_picks, tables, run.k, counts.free, radius))
        if not more.any():
            break
        shares = shares + more
        again = _each_class(job, shares * (more > 0), work, batched_rows)
        tables = results.concatenated([results.without(tables, np.flatnonzero(more)), again])
    weights = results.weights_of(counts.sizes, run.problem.objective.sampled)
    run.rounds.extend(results.total_rounds(tables, weights))
    return _total(job, tables)


def _spare_picks(tables: Record, k: int, sizes: np.ndarray, radius: float) -> np.ndarray:
    """The picks that classes within the radius have left go to the others, by their sizes."""
    radii, more = np.zeros(len(sizes)), np.zeros_like(sizes)
    radii[tables["classes"]["code"]] = tables["classes"]["radius"]
    wanting = np.argsort(-radii, kind="stable")[: np.count_nonzero(radii > radius)]
    spare, rows = k - len(tables["picks"]), int(sizes[wanting].sum())
    more[wanting] = [spare * size // rows for size in sizes[wanting].tolist()]
    more[wanting[: spare - more.sum()]] += 1
    return np.minimum(more, sizes - np.bincount(tables["picks"]["code"], minlength=len(sizes)))


def score_by_class(
    job: Job, positions: np.ndarray, score: Callable[[Run, np.ndarray], Scores]
) -> Scores:
    picks = _PicksByClass(job, positions)

    def work(code: int, inner: Run) -> Scores:
        return score(job.method.prepared(inner), picks.of(code, inner)[1])

    scores = _total(job, _each_class(job, picks.counts, work))
    return replace(scores, positions=positions, gains=scores.gains[np.argsort(picks.order)])


@contextmanager
def labelled_by_class(job: Job, positions: np.ndarray) -> Iterator[RowState]:
    """`labelled_blocks`, with each row's nearest pick of its own class."""
    run = job.run
    classes = cast(Classes, job.classes)
    picks = _PicksByClass(job, positions)
    codes, stream = np.flatnonzero(picks.counts), classes.stream()
    if len(codes) < np.count_nonzero(classes.counts.sizes):
        raise InputError(
            "--assign needs a new pick in each class, and --initial lists every row of one; leave "
            "one of them out"
        )

    @contextmanager
    def labelled(code: int, inner: Run) -> Iterator[Iterator[np.ndarray]]:
        indices, inside = picks.of(code, inner)
        with labelled_blocks(job.method.prepared(inner), inside, job.method.least_indexed) as own:
            yield _relabelled(own, indices)

    def of_own_classes() -> Iterator[np.ndarray]:
        for code in chain(*classes.own_batches(codes).values()):
            k = int(picks.counts[code])
            with classes.run_alone(stream, code, k) as inner, labelled(code, inner) as records:
                yield from records

    with RowState(run.comm, run.plan.scratch) as found:
        for code in classes.together(codes):
            with (
                classes.run_together(stream, code, int(picks.counts[code])) as inner,
                labelled(code, inner) as records,
                run.comm.agreeing(),
            ):
                keep(found, records)
        with run.comm.agreeing():
            keep(found, of_own_classes())
        with in_row_order(run, found) as ordered:
            yield ordered


def _relabelled(blocks: RowState, indices: np.ndarray) -> Iterator[np.ndarray]:
    for block in blocks:
        records = blocks[block]
        records["label"] = indices[records["label"]]
        yield records


def _each_class(job: Job, shares: np.ndarray, work: ClassWork, batched_rows: int = 0) -> Record:
    """On rank 0, the results of the classes that have a share.

    Those of up to ``batched_rows`` may take the method's shortcut instead of ``work``.
    """
    run, comm, classes = job.run, job.run.comm, cast(Classes, job.classes)
    codes = np.flatnonzero(shares)
    sizes = classes.counts.sizes
    stream = classes.stream()
    parts, done, shortcut_stream = [], 0, classes.stream()
    if np.count_nonzero(sizes <= batched_rows) < _LEAST_BATCHED:
        batched_rows = 0

    def tables(code: int, inner: Run) -> list[Record]:
        scores = work(code, inner)
        if not inner.comm.root:
            return []
        rows = inner.source.dataset.row_numbers(scores.positions)
        return [results.tables_of(code, rows, scores, inner.rounds)]

    def run_batch(batch: list[int]) -> Record:
        small = [code for code in batch if sizes[code] <= batched_rows]
        found, own = dict(_by_shortcut(job, shortcut_stream, small, shares)), []
        for code in batch:
            if code in found:
                own.append(found[code])
                continue
            with classes.run_alone(stream, code, int(shares[code])) as inner:
                own += tables(code, inner)
        return results.concatenated(own)

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        progress.reach(min(done, whole))

    whole = int(sizes[codes].sum())
    with run.console.progress("classes", whole) as progress:
        for code in classes.together(codes):
            with classes.run_together(stream, code, int(shares[code])) as inner:
                parts += tables(code, inner)
            advance(int(sizes[code]))
        if len(classes.alone(codes)):
            batches = classes.own_batches(codes)
            parts += _small_classes(
                run, batches, run_batch, lambda batch: advance(comm.size * int(sizes[batch].sum()))
            )
    return results.concatenated(parts)


def _by_shortcut(
    job: Job, stream: SortedRows, codes: list[int], shares: np.ndarray
) -> Iterator[tuple[int, Record]]:
    """The classes that `Method.select_in_batch` does, a block of rows at a time."""
    run, classes = job.run, cast(Classes, job.classes)
    step = run.block_rows(run.source) // int(classes.counts.sizes[codes].max(initial=1)) + 1
    for start, stop in spans(len(codes), step):
        some, started = codes[start:stop], time.perf_counter()
        rows = classes.rows_of(stream, some)
        bounds = np.append(0, classes.counts.sizes[some].cumsum())
        found = job.method.select_in_batch(run, rows, bounds, shares[some])
        seconds, numbers = (time.perf_counter() - started) / len(some), rows.numbers
        for code, (first, end), scores in zip(some, pairwise(bounds.tolist()), found, strict=True):
            if scores is None:
                continue
            n, k = end - first, len(scores.positions)
            moved = run.bytes_of(n) + 8 * k
            report = RoundReport(n, 1, 1, n, scores.full_value, n * k, moved, seconds)
            yield code, results.tables_of(code, numbers[first + scores.positions], scores, [report])


def _small_classes(
    run: Run,
    batches: dict[int, list[int]],
    run_batch: Callable[[list[int]], Record],
    after_batch: Callable[[list[int]], None],
) -> list[Record]:
    """Each rank runs and saves its own batches, at its own pace. Rank 0 gets their results."""
    comm, journal, own = run.comm, run.journal, list[Record]()

    def steps() -> Iterator[None]:
        for number, batch in batches.items():
            tables = saved.load(_SMALL_CLASSES, number)
            if tables is None:
                tables = run_batch(batch)
                saved.save(_SMALL_CLASSES, number, tables)
                yield
            own.append(tables)
            after_batch(batch)

    replayed = journal.replay(_SMALL_CLASSES)
    if comm.broadcast(replayed is not None):
        return [replayed] if replayed else []
    with saved_outcomes(run) as saved:
        if comm.until_stopped(steps(), lambda: journal.stopping):
            comm.on_root(journal.obey_stop)
        tables = results.concatenated(comm.gather(results.concatenated(own)))
        comm.on_root(lambda: journal.save(_SMALL_CLASSES, tables))
    comm.on_root(journal.obey_stop)
    return [tables]


def _total(job: Job, tables: Record) -> Scores:
    run, sizes = job.run, cast(Classes, job.classes).counts.sizes
    scores = Scores(np.empty(0, np.int64), np.empty(0), 0.0)
    with run.comm.agreeing():
        if run.comm.root:
            positions = run.source.dataset.positions_of(tables["picks"]["row"])
            scores = results.total_scores(tables, positions, sizes, run.problem.objective.sampled)
    return scores


class _PicksByClass:
    """Rank 0's picks. Each goes to the rank that runs its class, which is 0 for a large one."""

    def __init__(self, job: Job, positions: np.ndarray) -> None:
        run, comm, classes = job.run, job.run.comm, cast(Classes, job.classes)
        codes = numbers = positions[:0]
        with comm.agreeing():
            if comm.root:
                codes = _codes_of_picks(run, positions, classes.counts.free)
                numbers = run.source.dataset.row_numbers(positions)
        self.counts = comm.broadcast(np.bincount(codes, minlength=len(classes.rank_of)))
        self.order = np.argsort(codes, kind="stable")
        """On rank 0, their indices, class by class."""
        sent = self.order[np.argsort(classes.rank_of[codes[self.order]], kind="stable")]
        self._own = np.column_stack([sent, numbers[sent]])
        if comm.size > 1:
            cuts = classes.rank_of[codes[sent]].searchsorted(np.arange(comm.size + 1))
            flat = self._own.reshape(-1).view(np.uint8)
            self._own = comm.scatterv([flat], 16 * cuts[:, None])[0].view(np.int64).reshape(-1, 2)
        self._ends = (self.counts * (classes.rank_of == comm.rank)).cumsum()

    def of(self, code: int, inner: Run) -> tuple[np.ndarray, np.ndarray]:
        """A class's picks: their indices among all picks, and their positions in its run."""

        def located() -> tuple[np.ndarray, np.ndarray]:
            indices, numbers = self._own[self._ends[code] - self.counts[code] : self._ends[code]].T
            return indices.copy(), inner.source.dataset.positions_of(numbers.copy())

        return inner.comm.on_root(located)


def _codes_of_picks(run: Run, positions: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    codes = codes_at(run.source, positions)
    for code in np.setdiff1d(np.flatnonzero(sizes), codes)[:1]:
        raise InputError(
            f"none of the rows is of the class {run.source.dataset.classes[code]!r}, so nothing "
            "represents it; leave --stratify out"
        )
    return codes
