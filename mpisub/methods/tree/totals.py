"""What a round of TREE adds up: the survivors, and the best machine's picks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.gather import Gathered
from mpisub.cluster.schedule import Schedule, Wave
from mpisub.cluster.source import Items
from mpisub.partition import Partition
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.rounds import Round
from mpisub.runtime.run import Run
from mpisub.solution import Solution


class Outcome(NamedTuple):
    survivors: Items  # the union of the machines' picks
    best: Solution


class RoundTotals:
    """Only rank 0's totals are complete. ``schedule`` has the machines that are still to run."""

    def __init__(self, run: Run, partition: Partition) -> None:
        self._run, self._items, self._best = run, partition.items, Solution()
        self._pieces = [np.empty(0, np.int64)]
        self._round = Round(run, partition.bounds, self._restore)
        self._saved = len(self._pieces)  # pieces that the journal has
        buffer_rows = run.plan.buffer_rows(run.source.shape)
        self.schedule = Schedule(partition.bounds, self._round.done, run.comm.size, buffer_rows)

    def _restore(self, record: Record) -> None:
        self._pieces.append(record["survivors"])
        self._best = Solution(record["best"], float(record["best_value"]))

    def _unsaved(self) -> Record:
        survivors = np.concatenate(self._pieces[self._saved :])
        self._saved = len(self._pieces)
        return {
            "survivors": survivors,
            "best": self._best.positions,
            "best_value": self._best.value,
        }

    def add(self, comm: Communicator, wave: Wave, gathered: Gathered, best: Solution) -> None:
        self._pieces.append(gathered.positions)
        self._best = self._best.or_better(best)
        self._round.advance(comm, int(wave.firsts[-1]), gathered.oracle_calls, self._unsaved)

    def close_round(self, revalued: Callable[[Solution], Solution] | None = None) -> Outcome:
        """Tell all ranks how the round ended. ``revalued`` gives the best picks their value."""
        if revalued is not None:
            self._best = revalued(self._best)
        run, survivors = self._run, np.concatenate(self._pieces)
        self._pieces.clear()
        survivors.sort()
        self._round.close(self._best.value, run.bytes_of(self._items) + 8 * len(survivors))
        count, best = run.comm.broadcast((len(survivors), self._best))
        return Outcome(Items(count, survivors), best)
