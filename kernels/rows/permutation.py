"""A keyed permutation of 0 … n - 1 that needs no table.

The permutation is a Feistel network on pairs (high, low) whose product range just covers n. The
few values that land past the end are permuted again until they fall inside.
"""

from typing import Any

import numpy as np

from mpisub.kernels.jit import inlined, kernel

KEYS = 8  # two for each double round

_WORD = 2**32 - 1
_FEW = 4096  # values, for which NumPy is quick enough to spare a first run the compiling


@inlined
def _scramble(half: int, key: int, span: int) -> int:
    """A hash of ``half`` in 0 … span - 1. Masks keep every product a 32 × 32-bit one."""
    mixed = (((half ^ key) & _WORD) * 0x7FEB352D) & _WORD
    mixed = ((mixed ^ (mixed >> 15)) * 0x46CA68B5) & _WORD
    return (mixed * (span & _WORD)) >> 32


@inlined
def _forward(value: int, first_key: int, second_key: int, bits: int, highs: int) -> int:
    """One double round."""
    high, low = value >> bits, value & ((1 << bits) - 1)
    high += _scramble(low, first_key, highs)
    high -= highs * (high >= highs)
    return (high << bits) | (low ^ _scramble(high, second_key, 1 << bits))


@inlined
def _backward(value: int, first_key: int, second_key: int, bits: int, highs: int) -> int:
    """Undoes `_forward`, given its keys in reverse."""
    high = value >> bits
    low = (value & ((1 << bits) - 1)) ^ _scramble(high, first_key, 1 << bits)
    high -= _scramble(low, second_key, highs)
    return ((high + highs * (high < 0)) << bits) | low


def _halves(n: int) -> tuple[int, int]:
    """The low half's bits and the high half's range. Halves under 16 would mix badly."""
    bits = 4
    while n >> (2 * bits) > 1:
        bits += 1
    return bits, max(16, ((n - 1) >> bits) + 1)


@kernel
def _network(values: np.ndarray, keys: np.ndarray, bits: int, highs: int, forward: bool) -> None:
    """In place. One round at a time over many values keeps the multipliers busy."""
    for start in range(0, len(values), _FEW):
        some = values[start : start + _FEW]
        for turn in range(0, KEYS, 2):
            first_key, second_key = keys[turn], keys[turn + 1]
            if forward:
                for i in range(len(some)):  # free of branches, so it becomes a vector loop
                    some[i] = _forward(some[i], first_key, second_key, bits, highs)
            else:
                for i in range(len(some)):
                    some[i] = _backward(some[i], first_key, second_key, bits, highs)


def _permuted(values: np.ndarray, n: int, keys: np.ndarray, forward: bool) -> np.ndarray:
    keys = keys if forward else keys[::-1].copy()
    halves = _halves(n)
    step: Any = _forward if forward else _backward
    compiled = (n > _FEW and len(values) > 1) or n < 256  # a tiny range takes many steps to enter

    def once(some: np.ndarray) -> np.ndarray:
        if compiled:
            _network(some, keys, *halves, forward)
            return some
        result = some.item() if len(some) == 1 else some
        for pair in keys.reshape(-1, 2).tolist():
            result = step(result, *pair, *halves)
        return np.array(result, ndmin=1)

    out = once(values.astype(np.int64))
    outside = np.flatnonzero(out >= n)
    while len(outside):
        again = once(out[outside])
        out[outside] = again
        outside = outside[again >= n]
    return out


def permute(values: np.ndarray, n: int, keys: np.ndarray) -> np.ndarray:
    return _permuted(values, n, keys, forward=True)


def unpermute(values: np.ndarray, n: int, keys: np.ndarray) -> np.ndarray:
    return _permuted(values, n, keys, forward=False)


@kernel
def locate(slots: np.ndarray, bounds: np.ndarray) -> None:
    """Replace each slot by the i with bounds[i] <= slot < bounds[i + 1], for near-even bounds."""
    last = len(bounds) - 2
    density = (last + 1) / bounds[-1]
    for i in range(len(slots)):
        slot = slots[i]
        part = min(int(slot * density), last)
        while bounds[part] > slot:
            part -= 1
        while bounds[part + 1] <= slot:
            part += 1
        slots[i] = part
