"""Where a rank's time goes, how it waits, and how much work it does.

A rank that waits for others polls, with naps of up to `LONGEST_NAP` between the tests. During a
transfer it polls without naps.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpisub.files import INPUT_READ, SCRATCH_WRITTEN

LONGEST_NAP = 0.002  # seconds
IDLE_TEST = 5e-5  # CPU seconds; a test of a transfer that takes longer has moved data


class Clock:
    """Splits the main thread's time into phases. What no phase claims is compute."""

    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._spent = {"communication": 0.0, "waiting": 0.0, "io": 0.0}
        self.computing: Callable[[], bool] = lambda: False
        """Whether workers are busy; a phase that ends while they are was hidden behind them."""
        self._polling_seconds = 0.0  # of CPU time
        self.sent_bytes = 0
        self._cpu_before = time.process_time()
        self._read_before = INPUT_READ.total
        self._scratch_before = SCRATCH_WRITTEN.total

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a block, without the phases inside it."""
        start = time.perf_counter() - sum(self._spent.values())
        yield
        if not self.computing():
            self._spent[name] += time.perf_counter() - sum(self._spent.values()) - start

    def _pause(self) -> None:
        if self.computing():
            time.sleep(1e-5)  # a yield would hand the core to a worker for a whole time slice
        else:
            os.sched_yield()

    def wait(self, done: Callable[[], bool], serve: Callable[[], bool]) -> None:
        """Wait for ranks that may be busy for long. Naps grow with the time already waited.

        ``serve`` does what other ranks have asked for, and says whether there was anything.
        """
        start, idle_since = time.perf_counter(), time.thread_time()
        while not done():
            self._polling_seconds += time.thread_time() - idle_since
            idle_since = time.thread_time()
            if serve():
                start, idle_since = time.perf_counter(), time.thread_time()
            elif (waited := time.perf_counter() - start) < 1e-4:
                self._pause()
            else:
                time.sleep(min(waited / 16, LONGEST_NAP))
        self._polling_seconds += time.thread_time() - idle_since

    def poll(self, done: Callable[[], bool]) -> bool:
        """Test a transfer once, and pause unless it is over. It moves only while it is tested."""
        before = time.thread_time()
        if done():
            return True
        tested = time.thread_time()
        self._pause()
        idle_since = tested if tested - before > IDLE_TEST else before
        self._polling_seconds += time.thread_time() - idle_since
        return False

    def finish(self, done: Callable[[], bool], serve: Callable[[], bool] = bool) -> None:
        """`poll` until the transfer is over."""
        while not self.poll(lambda: done() or (serve() and done())):
            pass

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def seconds(self) -> dict[str, float]:
        return {"compute": self.elapsed - sum(self._spent.values()), **self._spent}

    @property
    def cpu_seconds(self) -> float:
        """Of all threads, without the time spent polling for other ranks."""
        return time.process_time() - self._cpu_before - self._polling_seconds

    @property
    def read_bytes(self) -> int:
        return INPUT_READ.total - self._read_before

    @property
    def scratch_bytes(self) -> int:
        return SCRATCH_WRITTEN.total - self._scratch_before
