"""Calls from rank to rank. A rank answers them whenever it waits, so no thread is needed for it."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from mpisub.cluster.clock import Clock
from mpisub.data.store.joined import Call
from mpisub.errors import MpisubError

CALL, REPLY = 1, 2  # tags
SENDING_BYTES = 2**22  # no more calls are answered while this much is on its way


class Server:
    """Objects whose methods other ranks may call, with small arguments and replies.

    Nothing here blocks. A rank that awaits replies goes on answering, and a rank that has answered
    stays until its replies have left, so ranks may call each other in any pattern.
    """

    def __init__(self, mpi_comm: Any, clock: Clock) -> None:
        self.offered: dict[int, Any] = {}
        self._mpi_comm, self._clock = mpi_comm, clock
        self._rank = 0 if mpi_comm is None else mpi_comm.rank
        self._keys = count()
        self._thread = threading.get_ident()
        self._replies: list[tuple[Any, int]] = []  # on their way, each with its bytes

    @property
    def on_its_thread(self) -> bool:
        """Whether this is the one thread that may call MPI."""
        return threading.get_ident() == self._thread

    def offer(self, target: Any) -> int:
        """The key under which it can be called."""
        key = next(self._keys)
        self.offered[key] = target
        return key

    def serve(self) -> bool:
        """Answer the calls that have come, if this is MPI's thread. True if there were any."""
        alone = self._mpi_comm is None
        if alone or not self.offered or not self.on_its_thread or not self._answer():
            return False
        while self._answer() or self._replies:
            self._clock.poll(self._forget_sent)
        return True

    def call(self, calls: Sequence[Call], deliver: Callable[[int, Any], None]) -> None:
        """Make the calls at once. Each reply goes to ``deliver``, after the index of its call."""
        self.serve()  # a rank that reads only its own rows must not keep the others waiting
        remote = []
        for index, (rank, key, method, arguments) in enumerate(calls):
            if rank == self._rank:
                deliver(index, getattr(self.offered[key], method)(*arguments))
            else:
                remote.append((rank, (index, key, method, arguments)))
        if remote:
            with self._clock.phase("communication"):
                self._call_others(remote, deliver)

    def replies(self, calls: Sequence[Call]) -> list[Any]:
        """`call`, with the replies in the order of the calls."""
        replies: list[Any] = [None] * len(calls)
        self.call(calls, replies.__setitem__)
        return replies

    def _call_others(
        self, calls: Sequence[tuple[int, Any]], deliver: Callable[[int, Any], None]
    ) -> None:
        if not self.on_its_thread:
            raise RuntimeError("only the thread that calls MPI can read another rank's rows")
        sent = [self._send(call, rank, CALL) for rank, call in calls]
        failure = None
        for _ in calls:
            index, reply = self._next_reply()
            if isinstance(reply, MpisubError):
                failure = failure or reply
            else:
                deliver(index, reply)
        for request, _ in sent:
            self._clock.finish(request.Test)
        self._clock.finish(self._forget_sent)
        if failure is not None:
            raise failure

    def _next_reply(self) -> Any:
        def arrived() -> Any:
            self._forget_sent()
            return self._mpi_comm.Iprobe(tag=REPLY)

        self._clock.wait(arrived, self._answer)
        return self._receive(REPLY)[1]

    def _answer(self) -> bool:
        if sum(size for _, size in self._replies) > SENDING_BYTES:
            return False
        if not self._mpi_comm.Iprobe(tag=CALL):
            return False
        caller, (index, key, method, arguments) = self._receive(CALL)
        try:
            reply = getattr(self.offered[key], method)(*arguments)
        except MpisubError as error:
            reply = error
        self._replies.append(self._send((index, reply), caller, REPLY))
        return True

    def _forget_sent(self) -> bool:
        self._replies = [each for each in self._replies if not each[0].Test()]
        return not self._replies

    def _send(self, value: Any, rank: int, tag: int) -> tuple[Any, int]:
        pickled = pickle.dumps(value, protocol=5)
        self._clock.sent_bytes += len(pickled)
        return self._mpi_comm.Isend(pickled, rank, tag), len(pickled)

    def _receive(self, tag: int) -> tuple[int, Any]:
        """A message that has been seen to be there, and its sender."""
        from mpi4py import MPI

        status = MPI.Status()
        message = self._mpi_comm.Mprobe(tag=tag, status=status)
        buffer = np.empty(status.Get_count(), np.uint8)
        self._clock.finish(message.Irecv(buffer).Test)
        return status.Get_source(), pickle.loads(buffer.data)
