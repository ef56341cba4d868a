"""Gains as sums over points, each point comparing an item's benefit b with its own state.

Whatever gives the benefits (tiles, an inverted index, a stored row), they are summed in one order:
a panel's four vectors pairwise, `SPAN` panels in float32 lanes, and the spans in float64.
"""

from typing import Any, Protocol

import numpy as np

from mpisub.kernels.jit import allocating, inlined, kernel, methods
from mpisub.kernels.simd.elementary import exp
from mpisub.kernels.simd.lanes import LANES, four, load, maximum, minimum, splat, store, total
from mpisub.kernels.simd.tile import PANEL

SPAN = 16

IMPROVEMENT = 0  # a point gives max(b - state, 0); a pick lifts the state to b
MAXIMUM = 1  # max(b, state), for states so low that b - state would lose b
SATURATION = 2  # b, between 0 and the state; a pick takes that off the state

ABSENT = -1e37  # the benefit to the points that pad the last panel; their state is 0

Weights = np.ndarray | None  # float32[padded points], up to 1; None leaves their code out


class Similarity(Protocol):
    """What gives the benefits of items to points: a NamedTuple whose methods are kernels.

    A point that gave an item nothing in `sums` will give it nothing again, so `sums` and `write`
    may leave it out until `forget`.
    """

    def forget(self) -> None: ...

    def write(self, items: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
        """Put the benefits of ``items[j]`` in the row ``out[slots[j]]``."""

    def sums(
        self, items: np.ndarray, states: np.ndarray, weights: Weights, rule: int, out: np.ndarray
    ) -> None:
        """Give what `row_sum` would make of those rows."""

    def pair(self, one: int, other: int) -> float:
        """The similarity of two items."""


methods(Similarity.forget, Similarity.write, Similarity.sums, Similarity.pair)


@inlined
def bell(exponent: Any) -> Any:
    """The Gaussian similarity. Rounding can leave an exponent just above 0."""
    return exp(minimum(exponent, splat(0)))


@inlined
def finish_row(row: np.ndarray, points: int, gaussian: bool) -> None:
    """Pad a row of benefits after its ``points``. If ``gaussian``, it holds their exponents."""
    for point in range(points, len(row)):
        row[point] = ABSENT
    if gaussian:
        for at in range(0, len(row), LANES):
            store(row, at, bell(load(row, at)))


@inlined
def filled(benefit: Any, state: Any) -> Any:
    return minimum(maximum(benefit, splat(0)), state)


@inlined
def _risen(benefit: Any, state: Any) -> Any:
    return maximum(benefit - state, splat(0))


@inlined
def _topped(benefit: Any, state: Any) -> Any:
    return maximum(benefit, state)


@inlined
def _panel_sum(given: Any, b: Any, states: Any, weights: Weights, at: int) -> Any:
    left = given(b[0], states[0]), given(b[1], states[1])
    right = given(b[2], states[2]), given(b[3], states[3])
    if weights is None:
        return (left[0] + left[1]) + (right[0] + right[1])
    w = four(weights, at)
    return (left[0] * w[0] + left[1] * w[1]) + (right[0] * w[2] + right[1] * w[3])


@inlined
def panel_sum(benefits: Any, states: np.ndarray, weights: Weights, at: int, rule: int) -> Any:
    """For the panel whose points start at ``at``."""
    if rule == IMPROVEMENT:
        return _panel_sum(_risen, benefits, four(states, at), weights, at)
    if rule == MAXIMUM:
        return _panel_sum(_topped, benefits, four(states, at), weights, at)
    return _panel_sum(filled, benefits, four(states, at), weights, at)


@kernel
def row_sum(benefits: np.ndarray, states: np.ndarray, weights: Weights, rule: int) -> float:
    whole = 0.0
    for start in range(0, len(states), SPAN * PANEL):
        span = splat(0)
        for at in range(start, min(start + SPAN * PANEL, len(states)), PANEL):
            span = span + panel_sum(four(benefits, at), states, weights, at, rule)
        whole += total(span)
    return whole


@allocating
def written_sums(
    similarity: Any,
    items: np.ndarray,
    states: np.ndarray,
    weights: Weights,
    rule: int,
    out: np.ndarray,
) -> None:
    """``sums`` for a similarity that can only write whole rows."""
    benefits = np.empty((1, len(states)), np.float32)
    slot = np.empty(1, np.int64)
    slot[0] = 0
    for j in range(len(items)):
        similarity.write(items[j : j + 1], slot, benefits)
        out[j] = row_sum(benefits[0], states, weights, rule)
