"""The run: what a method works with, and the steps that it may take.

Every rank runs a method's code and calls the same steps in the same order. Steps are timed, shown,
and saved to the checkpoint, from which a resumed run replays them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Items, Source
from mpisub.normalize import normalized_shape
from mpisub.plan.memory import Plan
from mpisub.report.console import Console
from mpisub.report.result import RoundReport
from mpisub.rows import BLOCK_BYTES, Rows, concatenate
from mpisub.runtime.checkpoint import Journal, Record
from mpisub.runtime.problem import Problem

Value = TypeVar("Value")


@dataclass
class Run:
    comm: Communicator
    source: Source  # the items
    points: Source  # what they should represent: the items, unless --represent names other data
    problem: Problem
    plan: Plan
    seed: int
    console: Console
    journal: Journal  # saves on rank 0 only
    turn: int = 0  # of the round that is under way. Seeds and the journal go by it
    rounds: list[RoundReport] = field(default_factory=list)  # only for the report

    @property
    def k(self) -> int:
        return self.problem.k

    @property
    def capacity(self) -> int:
        return self.plan.capacity

    @property
    def everything(self) -> Items:
        return self.source.everything

    @property
    def free_rows(self) -> int:
        """How many of the items are not chosen yet."""
        return self.source.shape.n - int(np.count_nonzero(self.problem.initial.positions >= 0))

    @property
    def weighted(self) -> bool:
        """The points have weights."""
        return "weight" in self.points.shape.extras

    @property
    def round_name(self) -> str:
        return f"round {self.turn + 1}"

    def end_round(self, report: RoundReport) -> None:
        self.rounds.append(report)
        self.turn += 1

    def bytes_of(self, rows: int) -> int:
        """The size of that many average rows."""
        shape = self.source.shape
        return shape.bytes_in(shape.n) * rows // shape.n

    def block_rows(self, source: Source) -> int:
        """How many rows to normalize at once."""
        return normalized_shape(source.shape, self.problem.normalize.mode).rows_in(BLOCK_BYTES)

    def reduce_rows(
        self,
        label: str,
        source: Source,
        function: Callable[[Rows], Value],
        merge: Callable[[Value, Value], Value],
        items: Items | None = None,
        step: int | None = None,
    ) -> Value:
        """A pass of all ranks; see `reduce_blocks`. A block always goes to the same rank."""
        items = source.everything if items is None else items
        with self.console.progress(label, len(items)) as progress:
            return reduce_blocks(
                self.comm, source, function, merge, items=items,
                step=step or self.block_rows(source), workers=self.plan.workers,
                advance=progress.reach,
            )  # fmt: skip

    def reduce_blocks(
        self,
        label: str,
        function: Callable[[Rows], Value],
        merge: Callable[[Value, Value], Value],
        items: Items | None = None,
    ) -> Value:
        """A pass over the items, in blocks that fit an oracle."""
        return self.reduce_rows(label, self.source, function, merge, items, self.plan.batch_rows)

    def fetch(self, positions: np.ndarray, source: Source | None = None) -> Rows:
        """A few rows, on every rank. Only rank 0's ``positions`` count."""
        return self.comm.on_root(lambda: (source or self.source).take_with_help(positions))

    def chosen_rows(self, positions: np.ndarray) -> Rows:
        """On rank 0. Any negative positions come first, and are those of avoided rows."""
        inside = self.source.dataset.take(positions[positions >= 0])
        if len(inside) == len(positions):
            return inside
        return concatenate([self.problem.initial[-1 - positions[positions < 0]], inside])

    def remember(self, name: str, compute: Callable[[], Record]) -> Record:
        """A step that gives all ranks the same small arrays; a resumed run does not repeat it."""
        record = self.comm.on_root(lambda: self.journal.replay(name))
        if record is None:
            record = compute()
            with self.comm.agreeing():
                self.journal.save(name, record)
                self.journal.obey_stop()
        return record
