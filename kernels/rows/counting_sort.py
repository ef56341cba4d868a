"""Stable sorts by a small whole number, such as a row's machine."""

import numpy as np

from mpisub.kernels.jit import kernel

_DIGIT_BITS = 11  # the counts of so many digits fit the first cache


@kernel
def _count(labels: np.ndarray, bounds: np.ndarray) -> None:
    for label in labels:
        bounds[np.uint64(label + 1)] += 1


@kernel
def _move(
    labels: np.ndarray,
    free: np.ndarray,
    numbers: np.ndarray,
    words: np.ndarray,
    sorted_numbers: np.ndarray,
    sorted_words: np.ndarray,
) -> None:
    width = np.uint64(len(words) // max(len(labels), 1))
    for i in range(np.uint64(len(labels))):
        label = np.uint64(labels[i])
        place = np.uint64(free[label])
        free[label] += 1
        sorted_numbers[place] = numbers[i]
        for j in range(width):
            sorted_words[place * width + j] = words[i * width + j]


def sort_narrow(
    labels: np.ndarray, groups: int, numbers: np.ndarray, words: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows of one int64 and some unsigned words each, sorted by label, and where each label starts.

    The rows are read in turn, which spares the cache miss of fetching each by its index.
    """
    bounds = np.zeros(groups + 1, np.int64)
    _count(labels, bounds)
    bounds = bounds.cumsum()
    moved = np.empty_like(numbers), np.empty_like(words)
    _move(labels, bounds.copy(), numbers, words, *moved)
    return *moved, bounds


def group(labels: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts the labels, and where each label's run starts in it."""
    order, _, bounds = sort_narrow(labels, groups, np.arange(len(labels)), np.empty(0, np.uint32))
    return order, bounds


def radix_order(numbers: np.ndarray) -> np.ndarray:
    """As a stable `numpy.argsort` of int64 that are not negative. It is quicker on positions."""
    order, no_words = np.arange(len(numbers)), np.empty(0, np.uint32)
    differing_bits = int(numbers.min() ^ numbers.max()).bit_length() if len(numbers) else 0
    for shift in range(0, differing_bits, _DIGIT_BITS):
        digits = numbers.take(order)
        digits >>= shift
        digits &= 2**_DIGIT_BITS - 1
        order = sort_narrow(digits, 2**_DIGIT_BITS, order, no_words)[0]
    return order
