"""The row block: what readers give, ranks exchange and objectives take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Features = Any
"""A C-ordered 2-D array of a native real dtype, or a ``scipy.sparse.csr_array`` whose rows hold
sorted, distinct column numbers."""

BLOCK_BYTES = 4 * 2**20
"""The size of a block in a pass over the data. Sums are taken block by block, so it is fixed."""


@dataclass(frozen=True)
class Shape:
    """All that planning needs to know of a data set."""

    n: int
    d: int
    dtype: str = "float32"  # of the features, as stored and sent
    entries: int | None = None  # stored values in all; None for dense data
    longest_row: int = 0  # stored values in the fullest sparse row
    extras: tuple[str, ...] = ()  # the keys of `Rows.extras`

    @property
    def sparse(self) -> bool:
        return self.entries is not None

    def values_in(self, rows: int) -> int:
        """Stored values in ``rows`` rows drawn at random: a generous bound for sparse data."""
        if self.entries is None:
            return rows * self.d
        likely = 2 * rows * -(-self.entries // max(self.n, 1)) + 8 * self.longest_row
        return min(likely, rows * self.longest_row, self.entries)

    def bytes_in(self, rows: int) -> int:
        """The size of a `Rows` of that many rows."""
        per_row = 8 * (1 + len(self.extras) + self.sparse)
        per_value = np.dtype(self.dtype).itemsize + 4 * self.sparse
        return rows * per_row + self.values_in(rows) * per_value

    def rows_in(self, budget: int) -> int:
        """About how many rows fill ``budget`` bytes once widened to float64; at least one."""
        values = self.d if self.entries is None else 2 * self.entries // max(self.n, 1)
        return max(1, budget // (8 * (values + 1 + len(self.extras))))


@dataclass(frozen=True)
class Rows:
    """Some items. Arrays may be views of a caller's data: never write to them.

    A *position* counts the items that are used, from 0 to n - 1. It differs from the data's row
    number only after rows were dropped, and both rise together.
    """

    positions: np.ndarray  # int64
    features: Features
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)
    """float64 columns that are no features: ``cost``, ``group`` (an index into
    `Dataset.groups`), ``score``, ``weight``, and ``row`` where rows were dropped."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: slice | np.ndarray) -> Rows:
        """The rows of a slice, or at an array of indices."""
        if isinstance(which, slice) or self.sparse:
            features = self.features[which]
        else:
            features = self.features.take(which, axis=0)  # several times faster than indexing
        extras = {name: values[which] for name, values in self.extras.items()}
        return Rows(self.positions[which], features, extras)

    @property
    def sparse(self) -> bool:
        return not isinstance(self.features, np.ndarray)

    @property
    def numbers(self) -> np.ndarray:
        """The data's own row numbers."""
        return self.extras["row"].astype(np.int64) if "row" in self.extras else self.positions

    def with_extras(self, extras: Mapping[str, np.ndarray]) -> Rows:
        return Rows(self.positions, self.features, extras)

    def with_features(self, features: Features) -> Rows:
        return Rows(self.positions, features, self.extras)


def weighted(points: Rows, values: np.ndarray) -> np.ndarray:
    """A value for each point, multiplied by its weight if it has one."""
    return values * points.extras["weight"] if "weight" in points.extras else values


def is_among(positions: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """As `numpy.isin`, but quick for a long list, which must be sorted."""
    if not len(listed):
        return np.zeros(len(positions), bool)
    return np.asarray(listed[listed[:-1].searchsorted(positions)] == positions)


def without_repeats(values: np.ndarray) -> np.ndarray:
    """The first of each, in their order."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


def concatenate(blocks: Sequence[Rows]) -> Rows:
    """Join one or more blocks."""
    blocks = [block for block in blocks if len(block)] or blocks[:1]
    if len(blocks) == 1:
        return blocks[0]
    if blocks[0].sparse:
        from scipy.sparse import vstack

        features = vstack([block.features for block in blocks], format="csr")
    else:
        features = np.concatenate([block.features for block in blocks])
    extras = {name: np.concatenate([b.extras[name] for b in blocks]) for name in blocks[0].extras}
    return Rows(np.concatenate([block.positions for block in blocks]), features, extras)
