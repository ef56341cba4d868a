"""Normalization. Rows travel as they are stored, and are normalized where they are used."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpisub.errors import InputError
from mpisub.rows import Rows, Shape

MOST_DENSIFIED_COLUMNS = 10_000


def normalized_shape(shape: Shape, mode: str) -> Shape:
    """The shape of the rows that an objective sees."""
    if mode == "none":
        return shape
    if shape.sparse and shape.d > MOST_DENSIFIED_COLUMNS:
        raise InputError(
            f"--normalize {mode} subtracts a mean, which would fill all {shape.d:,} columns of "
            f"this sparse data (the limit is {MOST_DENSIFIED_COLUMNS:,}); leave it out, or use "
            "--objective facility-location, whose cosine similarity ignores a row's length"
        )
    return Shape(shape.n, shape.d, "float64", extras=shape.extras)


def _dense_copy(rows: Rows) -> np.ndarray:
    features = rows.features.astype(np.float64)
    dense: np.ndarray = features.toarray() if rows.sparse else features
    return dense


@dataclass(frozen=True)
class Moments:
    """Each column's mean, and its sum of squared deviations from that mean."""

    count: float  # of the rows, or the sum of their weights
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> Moments:
        values = _dense_copy(rows)
        weights = rows.extras.get("weight")
        # Measuring from one of the rows makes a constant column cancel exactly.
        first = values[0 if weights is None else weights.argmax()].copy()
        values -= first
        count = len(rows) if weights is None else float(weights.sum())
        sums = (
            np.einsum("ij->j", values) if weights is None else np.einsum("i,ij->j", weights, values)
        )
        mean = sums / (count or 1)
        values -= mean
        scaled = values if weights is None else values * weights[:, None]
        return cls(count, first + mean, np.einsum("ij,ij->j", scaled, values))

    def __add__(self, other: Moments) -> Moments:
        if not (self.count and other.count):
            return self if self.count else other
        count, gap = self.count + other.count, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), squares)


@dataclass(frozen=True)
class Normalizer:
    mode: str = "none"  # or one of --normalize, or "dense", which only fills in the zeros
    moments: Moments | None = None  # of all the data, for "columns"
    mean_weight: float = 1.0  # of all the points

    def weights(self, rows: Rows) -> np.ndarray:
        return rows.extras["weight"] / self.mean_weight

    def __call__(self, rows: Rows) -> Rows:
        if "weight" in rows.extras:
            rows = rows.with_extras({**rows.extras, "weight": self.weights(rows)})
        if self.mode == "none":
            return rows
        values = _dense_copy(rows)
        if self.mode == "dense":
            return replace(rows, features=values)
        if self.moments is None:
            from mpisub.kernels.rows.scan import standardize_rows

            standardize_rows(values)
        else:
            deviation = np.sqrt(self.moments.squares / self.moments.count)
            values -= self.moments.mean
            values /= np.where(deviation > 0, deviation, 1.0)
        return replace(rows, features=values)
