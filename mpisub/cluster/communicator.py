"""An MPI communicator and its collectives.

The collectives are non-blocking. A rank that waits in one answers the calls of the others, which
may need some of its rows before they can join in. So no MPI call here may block.
"""

from __future__ import annotations

import io
import operator
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from mpisub.cluster.clock import Clock
from mpisub.cluster.server import Server
from mpisub.errors import MpisubError
from mpisub.kernels.simd.arrays import aligned

Value = TypeVar("Value")

SLICE_BYTES = 2**30  # MPI's counts and displacements are 32-bit

_VALUE_AND_INDEX = np.dtype([("value", "f8"), ("index", "i4")], align=True)  # MPI_DOUBLE_INT


def _slices(cuts: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Cover a buffer whose rank r owns bytes ``cuts[r]`` up to ``cuts[r + 1]``, slice by slice.

    Yields the slice, the ranks' counts and displacements in it, and their bytes before it.
    """
    for start in range(int(cuts[0]), int(cuts[-1]), SLICE_BYTES):
        inside = np.clip(cuts, start, start + SLICE_BYTES)
        before = np.clip(start - cuts[:-1], 0, np.diff(cuts))
        yield slice(start, inside[-1]), np.diff(inside), inside[:-1] - start, before


def _messages(buffer: Any, layout: Any) -> Iterator[tuple[np.ndarray, int]]:
    """Each rank's part of a buffer, in slices, each with that rank."""
    counts, places = layout
    for rank in np.flatnonzero(counts).tolist():
        part = buffer[places[rank] :][: counts[rank]]
        for start in range(0, len(part), SLICE_BYTES):
            yield part[start : start + SLICE_BYTES], rank


class Communicator:
    """Ranks that work together. Without ``mpi_comm`` it is one process, and MPI never starts."""

    def __init__(self, mpi_comm: Any = None, parent: Communicator | None = None) -> None:
        self.mpi_comm = mpi_comm
        self.clock: Clock = parent.clock if parent else Clock()
        self.server: Server = parent.server if parent else Server(mpi_comm, self.clock)
        self.rank: int = 0 if mpi_comm is None else mpi_comm.rank
        self.size: int = 1 if mpi_comm is None else mpi_comm.size
        self.root = self.rank == 0
        self._smaller: dict[int, Communicator | None] = {}

    def _await(self, request: Any) -> None:
        """Wait for ranks that may be busy for long."""
        with self.clock.phase("waiting"):
            self.clock.wait(request.Test, self.server.serve)

    def _transfer(self, request: Any) -> None:
        """Finish a transfer that all ranks have reached, or are about to."""
        with self.clock.phase("communication"):
            self.clock.finish(request.Test, self.server.serve)

    def barrier(self) -> None:
        if self.size > 1:
            self._await(self.mpi_comm.Ibarrier())

    def broadcast(self, value: Any, source: int = 0) -> Any:
        """``source``'s value on every rank. Its arrays are sent in place, without a copy."""
        if self.size == 1:
            return value
        buffers: list[Any] = []
        length = np.zeros(1, np.int64)
        if self.rank == source:
            outside: list[pickle.PickleBuffer] = []
            body = pickle.dumps(value, protocol=5, buffer_callback=outside.append)
            buffers = [buffer.raw() for buffer in outside]
            head = pickle.dumps((body, [len(buffer) for buffer in buffers]))
            length[0] = len(head)
        self._await(self.mpi_comm.Ibcast(length, source))
        if self.rank == source:
            for buffer in [head, *buffers]:
                self.clock.sent_bytes += len(buffer)
                self._broadcast_bytes(memoryview(buffer), source)
            return value
        body, sizes = pickle.loads(self._broadcast_bytes(aligned(length[0], np.uint8), source))
        buffers = [self._broadcast_bytes(aligned(size, np.uint8), source) for size in sizes]
        return pickle.loads(body, buffers=buffers)

    def _broadcast_bytes(self, buffer: Any, source: int) -> Any:
        for start in range(0, len(buffer), SLICE_BYTES):
            self._transfer(self.mpi_comm.Ibcast(buffer[start : start + SLICE_BYTES], source))
        return buffer

    def allreduce(self, value: Value, merge: Callable[[Value, Value], Value]) -> Value:
        """All ranks' small values, merged in rank order along a binary tree, on every rank."""
        span = 1
        while span < self.size:
            if self.rank % (2 * span) == span:
                pickled = pickle.dumps(value, protocol=5)
                self.clock.sent_bytes += len(pickled)
                self._await(self.mpi_comm.isend(pickled, self.rank - span))
            elif self.rank % (2 * span) == 0 and self.rank + span < self.size:
                self._await(_Arrival(self.mpi_comm, self.rank + span))
                value = merge(value, pickle.loads(self.mpi_comm.recv(None, self.rank + span, 0)))
            span *= 2
        merged: Value = self.broadcast(value)
        return merged

    def allgather(self, value: Value) -> list[Value]:
        """All ranks' small values, in rank order, on every rank."""
        return self.allreduce([value], operator.add)

    def gather(self, value: Value) -> list[Value]:
        """All ranks' values, in rank order, on rank 0. The others get an empty list."""
        pickled = np.frombuffer(pickle.dumps(value, protocol=5), np.uint8)
        stream = io.BytesIO(self.gatherv(pickled).data)
        return [pickle.load(stream) for _ in range(self.size * self.root)]

    def sum(self, numbers: np.ndarray) -> np.ndarray:
        """Of all ranks' arrays. The order of the terms is MPI's, so the sum should be exact."""
        if self.size == 1:
            return numbers
        total = np.empty_like(numbers)
        self.clock.sent_bytes += numbers.nbytes
        self._await(self.mpi_comm.Iallreduce(numbers, total))
        return total

    def sum_before(self, numbers: np.ndarray) -> np.ndarray:
        """Of the arrays of the ranks below this one."""
        total = numbers.copy()
        if self.size > 1:
            self.clock.sent_bytes += numbers.nbytes
            self._await(self.mpi_comm.Iscan(numbers, total))
        return np.asarray(total - numbers)

    def until_stopped(self, steps: Iterator[Any], stopping: Callable[[], bool]) -> bool:
        """Each rank takes its steps at its own pace, so they must hold no collective.

        After each of its own, rank 0 asks ``stopping``. If that says so, all ranks stop soon, and
        get True. A rank's `MpisubError` is raised on all.
        """
        stopped, failure = np.zeros(1, np.int64), None
        news = None if self.root else self.mpi_comm.Ibcast(stopped)
        try:
            for _ in steps:
                if news is None:
                    stopped[0] = stopping()
                if (news is None or news.Test()) and stopped[0]:
                    break
        except MpisubError as error:
            failure = error
        if self.size > 1:
            self._await(self.mpi_comm.Ibcast(stopped) if news is None else news)
        self.agree(failure)
        return bool(stopped[0])

    def allreduce_maxloc(self, value: float, index: int) -> tuple[float, int]:
        """The largest value on any rank, and the lowest index that came with it."""
        if self.size == 1:
            return value, index
        from mpi4py import MPI

        mine, best = np.array([(value, index)], _VALUE_AND_INDEX), np.empty(1, _VALUE_AND_INDEX)
        pair = MPI.DOUBLE_INT
        self._await(self.mpi_comm.Iallreduce([mine, 1, pair], [best, 1, pair], MPI.MAXLOC))
        return float(best["value"][0]), int(best["index"][0])

    def scatterv(self, buffers: list[np.ndarray], cuts: np.ndarray | None) -> list[np.ndarray]:
        """Rank r gets ``buffers[b][cuts[r, b] : cuts[r + 1, b]]`` of rank 0's bytes."""
        mine = []
        for index, column in enumerate(self.broadcast(cuts).T):
            received = np.empty(column[self.rank + 1] - column[self.rank], np.uint8)
            if self.root:
                self.clock.sent_bytes += int(column[-1] - column[1])
            for window, counts, places, before in _slices(column):
                sent = [buffers[index][window], (counts, places)] if self.root else None
                part = received[before[self.rank] :][: counts[self.rank]]
                self._transfer(self.mpi_comm.Iscatterv(sent, part))
            mine.append(received)
        return mine

    def gatherv(self, values: np.ndarray) -> np.ndarray:
        """Every rank's 1-D array, joined in rank order on rank 0. The others get an empty one."""
        if self.size == 1:
            return values
        sizes = np.zeros(self.size + 1, np.int64)
        self._await(self.mpi_comm.Iallgather(np.array([values.nbytes], np.int64), sizes[1:]))
        cuts, mine = sizes.cumsum(), np.ascontiguousarray(values).view(np.uint8)
        self.clock.sent_bytes += 0 if self.root else len(mine)
        joined = np.empty(cuts[-1] if self.root else 0, np.uint8)
        for window, counts, places, before in _slices(cuts):
            received = [joined[window], (counts, places)] if self.root else None
            part = mine[before[self.rank] :][: counts[self.rank]]
            self._transfer(self.mpi_comm.Igatherv(part, received))
        return joined.view(values.dtype)

    def alltoallv(self, buffers: list[np.ndarray], cuts: np.ndarray) -> list[np.ndarray]:
        """Every rank scatters at once, as rank 0 does in `scatterv`. Parts arrive in rank order."""
        own = [buffer[a:b] for buffer, a, b in zip(buffers, *cuts[self.rank :][:2], strict=True)]
        if self.size == 1:
            return own
        sending = np.ascontiguousarray(np.diff(cuts, axis=0))
        arriving = np.empty_like(sending)
        self._await(self.mpi_comm.Ialltoall(sending, arriving))
        starts, totals = arriving.cumsum(axis=0) - arriving, arriving.sum(axis=0)
        sending[self.rank] = arriving[self.rank] = 0  # MPICH is slow to send a rank its own part
        self.clock.sent_bytes += int(sending.sum())
        longest, _ = self.allreduce_maxloc(max(cuts.max(), totals.max()), self.rank)
        mine = []
        for index, (buffer, kept) in enumerate(zip(buffers, own, strict=True)):
            received, places = np.empty(totals[index], np.uint8), starts[:, index]
            outgoing = [buffer, (sending[:, index], cuts[:-1, index])]
            incoming = [received, (arriving[:, index], places)]
            if longest <= SLICE_BYTES:
                request = self.mpi_comm.Ialltoallv(outgoing, incoming)
            else:
                receives = [self.mpi_comm.Irecv(*each, 0) for each in _messages(*incoming)]
                sends = [self.mpi_comm.Isend(*each) for each in _messages(*outgoing)]
                request = _All(receives + sends)
            received[places[self.rank] :][: len(kept)] = kept
            self._transfer(request)
            mine.append(received)
        return mine

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """Raise on every rank the first `MpisubError` of any. The block must hold no collective."""
        failure = None
        try:
            yield
        except MpisubError as error:
            failure = error
        self.agree(failure)

    def agree(self, failure: MpisubError | None) -> None:
        """Raise on every rank the failure of the first that has one."""
        failed, source = self.allreduce_maxloc(failure is not None, self.rank)
        if failed:
            if failure is not None:
                failure.agreed_by = None  # a communicator cannot be pickled
            agreed = self.broadcast(failure, source)
            agreed.agreed_by = self
            raise agreed

    def on_root(self, compute: Callable[[], Value]) -> Value:
        """Run a function on rank 0, and give every rank its result or its `MpisubError`."""
        value = None
        with self.agreeing():
            if self.root:
                value = compute()
        shared: Value = self.broadcast(value)
        return shared

    @contextmanager
    def subcommunicator(self, size: int) -> Iterator[Communicator | None]:
        """The first ``size`` ranks on their own. The rest get None, and wait for them."""
        if size >= self.size:
            yield self
            return
        if size not in self._smaller:
            self.barrier()  # making it blocks, so no rank may be waiting for another's rows
            self._smaller[size] = self._first_ranks(size) if self.rank < size else None
        smaller, failure = self._smaller[size], None
        try:
            yield smaller
        except MpisubError as error:
            if smaller is None or error.agreed_by is not smaller:
                raise
            failure = error
        self.agree(failure)

    def _first_ranks(self, size: int) -> Communicator:
        everyone = self.mpi_comm.Get_group()
        members = everyone.Range_incl([(0, size - 1, 1)])
        smaller = Communicator(self.mpi_comm.Create_group(members), self)
        members.Free()
        everyone.Free()
        return smaller

    def close(self) -> None:
        for smaller in filter(None, self._smaller.values()):
            smaller.close()
        if self.mpi_comm is not None:
            self.mpi_comm.Free()


class _All:
    """Looks like a request that is complete once all of these are."""

    def __init__(self, requests: list[Any]) -> None:
        self.Test = lambda: not requests or requests[0].Testall(requests)


class _Arrival:
    """Looks like a request that is complete once a message from ``source`` is there."""

    def __init__(self, mpi_comm: Any, source: int) -> None:
        self.Test = lambda: mpi_comm.Iprobe(source, 0)
