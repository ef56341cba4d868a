"""A round of machines: its progress in the journal, and its line in the run's table."""

import time
from collections.abc import Callable

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.report.result import RoundReport
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.run import Run


class Round:
    """Machine i has ``bounds[i + 1] - bounds[i]`` items. The first ``done`` have finished.

    On rank 0, ``restore`` takes each record that a checkpoint holds of the round.
    """

    def __init__(self, run: Run, bounds: np.ndarray, restore: Callable[[Record], None]) -> None:
        self._run, self._bounds, self._machines = run, bounds, len(bounds) - 1
        self._calls = self._ranks = 0
        self._started = time.perf_counter()
        self.done = run.comm.on_root(lambda: self._resume(restore))

    def _resume(self, restore: Callable[[Record], None]) -> int:
        done, run = 0, self._run
        while done < self._machines and (record := run.journal.replay(run.round_name)):
            restore(record)
            self._started = time.perf_counter() - float(record["seconds"])
            done, self._calls, self._ranks = (int(record[n]) for n in ("done", "calls", "ranks"))
        return done

    def advance(
        self, comm: Communicator, done: int, calls: int, unsaved: Callable[[], Record]
    ) -> None:
        """Count a wave of ``comm``. If it is time to save, ``unsaved`` gives what is new."""
        journal = self._run.journal
        self._calls, self._ranks = self._calls + calls, comm.size
        with comm.agreeing():
            if done == self._machines or journal.due:
                seconds = time.perf_counter() - self._started
                totals = {"done": done, "calls": self._calls, "ranks": comm.size}
                journal.save(self._run.round_name, {**unsaved(), **totals, "seconds": seconds})
                journal.obey_stop()

    def close(self, best_value: float, bytes_moved: int) -> None:
        """Rank 0's figures count."""
        report = RoundReport(
            items=int(self._bounds[-1]),
            machines=self._machines,
            ranks=self._ranks,
            largest_part=int(np.diff(self._bounds).max()),
            best_value=best_value,
            oracle_calls=self._calls,
            bytes_moved=bytes_moved,
            seconds=time.perf_counter() - self._started,
        )
        self._run.end_round(self._run.comm.broadcast(report))
