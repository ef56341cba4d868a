"""Points as the float32 kernels take them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpisub.kernels.local.distances import centre_rows, fill_panels
from mpisub.kernels.local.frame import PILOT, find_frame
from mpisub.kernels.local.rounding import round_rows
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL

MOST_BYTE_COLUMNS = 2**14  # more would leave too few steps for each

_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


class Frame(NamedTuple):
    """An origin among some points and a unit of their size, so that float32 tells them apart."""

    centre: np.ndarray
    scale: float  # a power of two

    @classmethod
    def of(cls, points: np.ndarray) -> Frame:
        pilot, centre = np.empty((PILOT, points.shape[1])), np.empty(points.shape[1])
        return cls(centre, find_frame(as_floats(points), pilot, centre))

    def items(self, points: np.ndarray) -> np.ndarray:
        items = np.empty((len(points), points.shape[1] + 1), np.float32)
        centre_rows(as_floats(points), self.centre, self.scale, items)
        return items


def as_floats(points: np.ndarray) -> np.ndarray:
    """In one of the two types that the kernels are compiled for."""
    if points.dtype in _FLOATS and points.flags.carray:
        return points
    return points.astype(np.float32 if np.can_cast(points.dtype, np.float32) else np.float64, "C")


def room_for_panels(count: int, depth: int) -> np.ndarray:
    """In which `panels_of` can lay out up to so many items, again and again."""
    return aligned((-(-count // PANEL) * depth + LANES) * PANEL, zeroed=False)


def panels_of(
    items: np.ndarray, rows: np.ndarray | None = None, room: np.ndarray | None = None
) -> np.ndarray:
    """The items, or those at ``rows``, as the points of `tile`. See `room_for_panels`."""
    rows = np.arange(len(items)) if rows is None else rows
    shape = -(-len(rows) // PANEL), items.shape[1], PANEL
    flat = room_for_panels(len(rows), items.shape[1]) if room is None else room
    fill_panels(items, rows, flat)
    return flat[: math.prod(shape)].reshape(shape)


def room_for_bytes(count: int, d: int) -> np.ndarray:
    """The two sides that `round_rows` takes: four coordinates to a word, and then a term."""
    return np.zeros((2, count, -(-d // 4) + 1), np.float32)


def in_bytes(items: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The items for each side of `byte_tile`, and the length of their step."""
    sides = room_for_bytes(len(items), items.shape[1] - 1)
    step = round_rows(items, items.view(np.int32), sides.view(np.int8), sides.view(np.int32))
    return sides[0], sides[1], step
