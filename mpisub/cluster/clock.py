"""Where a rank's time goes, and how much work it does."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpisub.files import INPUT_READ, SCRATCH_WRITTEN


class Clock:
    """Splits the main thread's time into phases. What no phase claims is compute."""

    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._spent = {"communication": 0.0, "waiting": 0.0, "io": 0.0}
        self.computing: Callable[[], bool] = lambda: False
        """Whether workers are busy; a phase that ends while they are was hidden behind them."""
        self.polling_seconds = 0.0  # of CPU time
        self.sent_bytes = 0
        self._cpu_before = time.process_time()
        self._read_before = INPUT_READ.total
        self._scratch_before = SCRATCH_WRITTEN.total

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a block that holds no other phase."""
        start = time.perf_counter()
        yield
        if not self.computing():
            self._spent[name] += time.perf_counter() - start

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def seconds(self) -> dict[str, float]:
        return {"compute": self.elapsed - sum(self._spent.values()), **self._spent}

    @property
    def cpu_seconds(self) -> float:
        """Of all threads, without the time spent polling for other ranks."""
        return time.process_time() - self._cpu_before - self.polling_seconds

    @property
    def read_bytes(self) -> int:
        return INPUT_READ.total - self._read_before

    @property
    def scratch_bytes(self) -> int:
        return SCRATCH_WRITTEN.total - self._scratch_before
