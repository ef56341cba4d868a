"""What a job does while Numba compiles its kernels."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

PATIENCE = 1.0  # seconds
LINE = "compiling kernels; they are cached for later runs"
_YOUNG_OBJECTS = 100_000  # between collections; Python's own 700 cost a tenth of the compiling


class _Listener(event.Listener):
    """Numba holds a lock while it compiles, and calls this only for what its cache lacks."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self.timer: threading.Timer | None = None
        self._depth, self._thresholds = 0, gc.get_threshold()

    def on_start(self, _: Any) -> None:
        self._depth += 1
        gc.set_threshold(self._thresholds[0] and _YOUNG_OBJECTS)
        if self.timer is None:
            self.timer = threading.Timer(PATIENCE, self._say, [LINE])
            self.timer.start()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth <= 0:
            gc.set_threshold(*self._thresholds)


@contextmanager
def watching_the_compiler(say: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if the job still runs a second after it began to compile."""
    listener = _Listener(say)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.timer is not None:
            listener.timer.cancel()
