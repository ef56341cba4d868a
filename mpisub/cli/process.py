"""Settings for a process that runs nothing but mpisub. A library call must not make them."""

import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

from mpisub.errors import Notice

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h


def tune() -> None:
    """Call before NumPy loads."""
    warnings.simplefilter("ignore", Notice)  # --quiet means it
    # mpisub has its own threads, and BLAS would start a full set in every rank.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Numba makes many objects and no garbage; collecting is a fifth of the start-up.
    gc.set_threshold(150_000)
    # Keep freed buffers for the next block, or the system would clear fresh pages for each.
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None and sys.platform == "linux":
        mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


def with_deep_stack(function: Callable[[], Any]) -> Any:
    """Call the function with room for a few thousand frames in one piece.

    CPython keeps frames in chunks of 16 KiB. A loop at the end of one maps and unmaps the next at
    every call (CPython's issue 142183), which can double the time to import Numba. This function's
    frame is declared so large that it gets a chunk of twice its size.
    """
    return function()


with_deep_stack.__code__ = with_deep_stack.__code__.replace(co_stacksize=2**15)
