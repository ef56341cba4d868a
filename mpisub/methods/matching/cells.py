"""A cell is a machine or a part, as seen from afar. Each gets a share of the picks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_BITS = 20  # of a fraction of a pick
_MOST_COMPARED = 1024  # cells, with each other


class Cells(NamedTuple):
    """A table with a line for each cell."""

    centres: np.ndarray  # the mean of its rows
    spreads: np.ndarray  # their mean squared distance to it
    sizes: np.ndarray
    masses: np.ndarray  # of the target
    fixed: np.ndarray  # rows of --initial
    free: np.ndarray  # rows that may be picked

    @classmethod
    def of(cls, table: np.ndarray) -> Cells:
        return cls(table[:, :-5], *table[:, -5:].T)

    @property
    def table(self) -> np.ndarray:
        return np.column_stack(self)

    def merged(self, starts: np.ndarray) -> Cells:
        """The cells from each of these on become one."""
        sizes, *sums = (np.add.reduceat(each, starts) for each in self[2:])
        centres = np.add.reduceat(self.centres * self.sizes[:, None], starts) / sizes[:, None]
        gaps = self.centres - centres.repeat(np.diff(starts, append=len(self.sizes)), axis=0)
        squares = (self.spreads + np.einsum("ij,ij->i", gaps, gaps)) * self.sizes
        return Cells(centres, np.add.reduceat(squares, starts) / sizes, sizes, *sums)

    def distances_from(self, centre: np.ndarray, spread: float) -> np.ndarray:
        """The root of the mean squared distance between each cell's rows and those of another."""
        gaps = self.centres - centre
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", gaps, gaps) + self.spreads + spread))

    def excess(self, shares: np.ndarray, mass_of_pick: float) -> np.ndarray:
        """By how many rows each cell's selection exceeds its part of the target."""
        return np.asarray(shares + self.fixed - self.masses / mass_of_pick)


def by_mass(cells: Cells, k: int) -> np.ndarray:
    """Shares that are not yet whole. A cell that has too few rows hands on to the nearest."""
    masses = cells.masses if cells.masses.any() else cells.sizes
    shares = _filled_up(masses, cells.fixed, k)
    for cell in np.flatnonzero(shares > cells.free):
        left, shares[cell] = shares[cell] - cells.free[cell], cells.free[cell]
        nearest = np.argsort(cells.distances_from(cells.centres[cell], 0.0), kind="stable")
        room = (cells.free - shares).clip(min=0)[nearest]
        shares[nearest] += (left - (room.cumsum() - room)).clip(0, room)
    return shares


def _filled_up(masses: np.ndarray, fixed: np.ndarray, k: int) -> np.ndarray:
    """max(0, level · mass − fixed), at the level where these sum to k."""
    short = masses > 0
    while True:
        wanted = masses * ((k + fixed[short].sum()) / masses[short].sum()) - fixed
        still = short & (wanted > 0)
        if not still.any() or np.array_equal(still, short):
            return np.where(still, wanted, 0.0)
        short = still


def tilted(
    cells: Cells, shares: np.ndarray, top: np.ndarray, bonus: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Shares on the way to ``top``, which are those of the top scores.

    A step θ of the way costs about θ² · E, where E is the energy distance between the two ends. It
    wins about (1 − (1 − θ)²) · Q, where Q is what the whole way adds to the ``bonus``.
    """
    starts = np.arange(0, len(shares), len(shares) // _MOST_COMPARED + 1)
    coarse, change = cells.merged(starts), np.add.reduceat(top - shares, starts)
    rows = zip(coarse.centres, coarse.spreads, change, strict=True)
    cost = -sum(own * (coarse.distances_from(*cell) * change).sum() for *cell, own in rows)
    won = bonus(top) - bonus(shares)
    step = won / (won + max(cost, 0.0)) if won > 0 else 0.0
    return np.asarray(top if step > 1 - 1e-4 else shares + step * (top - shares))


def rounded(shares: np.ndarray, cells: Cells, k: int, random: np.random.Generator) -> np.ndarray:
    """Systematic rounding: any run of neighbouring cells is within one pick of its share."""
    limits = cells.free.astype(np.int64) << _BITS
    units = np.minimum((shares * 2**_BITS).astype(np.int64), limits)
    room, missing = limits - units, (k << _BITS) - int(units.sum())
    units += (missing - (room.cumsum() - room)).clip(0, room)
    ends = (units.cumsum() + random.integers(2**_BITS)) >> _BITS
    return np.diff(ends.clip(max=k), prepend=0)
