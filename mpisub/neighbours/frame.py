"""Points as the float32 kernels take them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpisub.kernels.local.distances import centre_rows, fill_panels
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL

_PILOT = 15  # points that fix a frame


class Frame(NamedTuple):
    """An origin among some points and a unit of their size, so that float32 tells them apart."""

    centre: np.ndarray
    scale: float  # a power of two

    @classmethod
    def of(cls, points: np.ndarray) -> Frame:
        """Medians keep an outlier from moving the centre or the unit."""
        pilot = points[:: -(-len(points) // _PILOT)].astype(np.float64)
        centre = np.sort(pilot, axis=0)[len(pilot) // 2]
        offsets = np.sort(np.abs(pilot - centre).max(axis=1))
        if not offsets[-1]:
            offsets = np.sort(np.maximum(points.max(0) - centre, centre - points.min(0)))
        offsets = offsets[offsets > 0]
        size = offsets[len(offsets) // 2] if len(offsets) else 1.0
        return cls(centre, 2.0 ** max(-500, min(-math.frexp(size)[1], 500)))

    def items(self, points: np.ndarray) -> np.ndarray:
        items = np.empty((len(points), points.shape[1] + 1), np.float32)
        centre_rows(as_floats(points), self.centre, self.scale, items)
        return items


def as_floats(points: np.ndarray) -> np.ndarray:
    """In one of the two types that the kernels are compiled for."""
    kind = np.float32 if np.can_cast(points.dtype, np.float32) else np.float64
    return np.require(points, kind, ["C", "W", "A"])


def panels_of(items: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """The items, or those at ``rows``, as the points of `tile`."""
    rows = np.arange(len(items)) if rows is None else rows
    shape = -(-len(rows) // PANEL), items.shape[1], PANEL
    flat = aligned(math.prod(shape) + LANES * PANEL, zeroed=False)
    fill_panels(items, rows, flat)
    return flat[: math.prod(shape)].reshape(shape)
