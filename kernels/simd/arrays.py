"""Arrays as the kernels like them. This module loads no compiler."""

import ctypes
import math
from typing import Any

import numpy as np


def aligned(
    shape: int | tuple[int, ...], dtype: Any = np.float32, zeroed: bool = True
) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + 64, np.uint8)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64  # `raw.ctypes` is slow
    return raw[skip : skip + size].view(dtype).reshape(shape)


def plain(array: np.ndarray, dtype: Any) -> np.ndarray:
    """Contiguous, writable and of this type, so that each kernel is compiled for one signature."""
    if array.dtype.kind == "i" and array.dtype.itemsize == np.dtype(dtype).itemsize:
        array = array.view(dtype) if np.dtype(dtype).kind == "u" else array  # indices: no copy
    return np.require(array, dtype, ["C", "W"])
