"""All ranks read: rank 0 opens the data, and hands the others their shares of the work."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from mpisub.cluster.communicator import Communicator
from mpisub.data.reader import Request, Team
from mpisub.data.store import Matrix, Scratch
from mpisub.data.store.joined import HOLDERS, Call, JoinedMatrix, one_part, with_dense
from mpisub.errors import MpisubError


@contextmanager
def team_of(comm: Communicator, own: Mapping[str, Any] | None = None) -> Iterator["Ranks"]:
    """Until the block ends on all ranks, each serves the rows that it has staged to the others."""
    team = Ranks(comm, own or {})
    HOLDERS[team.name] = team
    try:
        yield team
        comm.barrier()  # a slower rank may still need this one's rows
    finally:
        del HOLDERS[team.name]
        team.close()


class Ranks(Team):
    def __init__(self, comm: Communicator, own: Mapping[str, Any]) -> None:
        self.rank, self.size, self.own = comm.rank, comm.size, own
        self.name: str = comm.broadcast(secrets.token_hex(8))
        self._comm, self._server = comm, comm.server
        self._keys: list[int] = []  # of what this rank has offered
        self._numbers = count()
        self._open: dict[Scratch, int] = {}  # on rank 0: the number of each scratch in use
        self._scratches: dict[int, Scratch] = {}  # on the others: their twins of those

    def lead(self, work: Callable[[], Any]) -> Any:
        """Run ``work`` on rank 0, with the others at its call. All get its result or its error."""
        value = None
        with self._comm.agreeing():
            if not self._comm.root:
                while order := self._comm.broadcast(None):
                    self._follow(*order)
            else:
                try:
                    with self._comm.clock.phase("io"):
                        value = work()
                except MpisubError:
                    self._comm.broadcast(None)
                    raise
                self._comm.broadcast(None)
        return self._comm.broadcast(value)

    def map(
        self, request: Request, task: Callable[[Request, Any], Any], shares: Sequence[Any]
    ) -> list[Any]:
        if len(shares) == 1:
            return super().map(request, task, shares)
        scratch = request.scratch
        if scratch not in self._open:
            self._open[scratch] = next(self._numbers)
            scratch.on_close.append(partial(self._open.pop, scratch))
        blank = request.blank()
        in_use = set(self._open.values())
        self._comm.broadcast((blank, self._open[scratch], in_use, task, shares))
        outcomes = self._work(replace(blank, scratch=scratch, team=self), task, shares)
        values = []
        for value, failure, report, held in outcomes[: len(shares)]:
            if failure is not None:
                raise failure
            values.append(value)
            request.include(report)
            scratch.peak = max(scratch.peak, held)
        return values

    def _follow(
        self, request: Request, number: int, in_use: set[int], task: Any, shares: Sequence[Any]
    ) -> None:
        for closed in self._scratches.keys() - in_use:
            self._scratches.pop(closed).close()
        scratch = self._scratches.setdefault(number, request.scratch)
        self._work(replace(request, scratch=scratch, team=self), task, shares)

    def _work(self, request: Request, task: Any, shares: Sequence[Any]) -> list[Any]:
        """Do this rank's share. Rank 0 gets every rank's outcome."""
        value = failure = None
        try:
            if self.rank < len(shares):
                with self._comm.clock.phase("io"):
                    value = with_dense(task(request, shares[self.rank]), self.lend)
        except (MpisubError, OSError) as error:
            failure = error
        return self._comm.gather((value, failure, request.report(), request.scratch.peak))

    def offer(self, target: Any) -> int:
        self._keys.append(self._server.offer(target))
        return self._keys[-1]

    def lend(self, matrix: Matrix) -> Matrix:
        if self.size == 1 or isinstance(matrix, JoinedMatrix):
            return matrix
        return one_part(self.name, self.offer(matrix), matrix)

    def call(self, calls: Sequence[Call], deliver: Callable[[int, Any], None]) -> None:
        self._server.call(calls, deliver)

    def close(self) -> None:
        for key in self._keys:
            del self._server.offered[key]
        for scratch in self._scratches.values():
            scratch.close()
