"""A checksum of raw rows."""

import numpy as np

from mpisub.kernels.jit import kernel


@kernel
def checksum(words: np.ndarray, salt: int) -> int:
    """A hash of int64 words and their places, at the speed of memory. Not cryptographic."""
    total = 0
    for i in range(len(words)):
        mixed = (words[i] + (i + salt) * 0x1E3779B97F4A7C15) * 0x3F58476D1CE4E5B9
        mixed = (mixed ^ ((mixed >> 32) & 0xFFFFFFFF)) * 0x14D049BB133111EB
        total += mixed ^ ((mixed >> 32) & 0xFFFFFFFF)
    return total
