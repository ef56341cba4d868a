"""Passes over the data in fixed memory, with results that do not depend on the number of ranks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.scatter import fetch
from mpisub.cluster.source import Items, Source
from mpisub.errors import MpisubError
from mpisub.rows import BLOCK_BYTES, Rows

Value = TypeVar("Value")
Subtree = tuple[int, int, Any]  # first block, number of blocks, merged value


@contextmanager
def worker_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that are not waited for after a failure: a kernel cannot be interrupted."""
    pool = ThreadPoolExecutor(workers, "mpisub")
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def read_blocks(
    comm: Communicator, source: Source, items: Items, step: int
) -> Iterator[tuple[int, Rows]]:
    """This rank's blocks, each with its start in ``items``. The ranks take turns, 0 first.

    Every rank gets as many blocks as any other; the last may be empty.
    """
    for start in range(0, len(items), step * comm.size):
        cuts = np.minimum(start + step * np.arange(comm.size + 1), len(items))
        yield int(cuts[comm.rank]), fetch(comm, source, items, cuts[:-1], cuts[1:])


def own_share(comm: Communicator, source: Source, step: int) -> Iterator[tuple[int, Rows]]:
    """As `read_blocks` for all rows, but each rank's blocks follow one another in the data."""
    firsts = source.runs(comm.size)
    for offset in range(0, int(np.diff(firsts).max()), step):
        starts = np.minimum(firsts[:-1] + offset, firsts[1:])
        stops = np.minimum(starts + step, firsts[1:])
        yield int(starts[comm.rank]), fetch(comm, source, source.everything, starts, stops)


def mapped(
    function: Callable[[Any], Value], blocks: Iterable[Any], workers: int
) -> Iterator[Value]:
    """`map` on threads. It holds a block for each, and one for the first that is free."""
    if workers == 1:
        yield from map(function, blocks)
        return
    pending: deque[Future[Value]] = deque()
    with worker_pool(workers) as pool:
        for block in blocks:
            pending.append(pool.submit(function, block))
            if len(pending) > workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def reduce_blocks(
    comm: Communicator,
    source: Source,
    function: Callable[[Rows], Value],
    merge: Callable[[Value, Value], Value],
    *,
    items: Items | None = None,
    step: int | None = None,
    workers: int = 1,
    advance: Callable[[int], None] = lambda done: None,
) -> Value:
    """Apply ``function`` to each block of ``step`` items, and merge the values, on every rank.

    Values merge along one binary tree over the blocks, earlier block first, so even sums of
    floats have the same bits on any number of ranks and threads. There must be at least one item.
    """
    among = source.everything if items is None else items
    size = step or source.shape.rows_in(BLOCK_BYTES)
    count = -(-len(among) // size)
    firsts = -(-count * np.arange(comm.size + 1) // comm.size)  # each rank has a run of blocks
    limits = np.minimum(firsts[1:] * size, len(among))

    def own_blocks() -> Iterator[Rows]:
        for turn in range(firsts[1]):
            starts = np.minimum((firsts[:-1] + turn) * size, limits)
            rows = fetch(comm, source, among, starts, np.minimum(starts + size, limits))
            if len(rows):
                yield rows
            advance(len(among) * (turn + 1) // int(firsts[1]))

    def extend(subtrees: list[Subtree], later: Iterable[Subtree]) -> list[Subtree]:
        for first, span, value in later:
            while subtrees and subtrees[-1][1] == span and subtrees[-1][0] % (2 * span) == 0:
                first, _, earlier = subtrees.pop()
                span, value = 2 * span, merge(earlier, value)
            subtrees.append((first, span, value))
        return subtrees

    def attempt(rows: Rows) -> Any:
        try:
            return None if failures else function(rows)
        except MpisubError as error:  # this rank must stay in step with the others' scatters
            failures.append((int(rows.positions[0]), error))

    failures: list[tuple[int, MpisubError]] = []
    values = mapped(attempt, own_blocks(), min(workers, int(firsts[1])))
    numbered = enumerate(values, int(firsts[comm.rank]))
    own = extend([], ((block, 1, value) for block, value in numbered if not failures))
    with comm.agreeing():
        if failures:
            raise min(failures, key=lambda failure: failure[0])[1]
    *rest, (_, _, total) = comm.allreduce(own, extend)
    for _, _, earlier in reversed(rest):
        total = merge(earlier, total)
    merged: Value = total
    return merged
