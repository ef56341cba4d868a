"""Normalization. Rows travel as they are stored, and are normalized where they are used."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mpisub.errors import InputError
from mpisub.objectives.support.distances import squared_norms, unit_rows
from mpisub.rows import BLOCK_BYTES, Features, Rows, Shape

MOST_DENSIFIED_COLUMNS = 10_000
_LARGE_COPY = 2 * BLOCK_BYTES

Distance = TypeVar("Distance", float, np.ndarray)


def normalized_shape(shape: Shape, mode: str) -> Shape:
    """The shape of the rows that an objective sees."""
    if mode == "none":
        return shape
    if mode == "lengths":
        return replace(shape, dtype="float64")
    if shape.sparse and shape.d > MOST_DENSIFIED_COLUMNS:
        raise InputError(
            f"--normalize {mode} subtracts a mean, which would fill all {shape.d:,} columns of "
            f"this sparse data (the limit is {MOST_DENSIFIED_COLUMNS:,}); leave it out, or use "
            "--objective facility-location, whose cosine similarity ignores a row's length"
        )
    return Shape(shape.n, shape.d, "float64", extras=shape.extras)


def filled_in(shape: Shape, mode: str, objective: str) -> str:
    """The mode for an objective that needs dense rows."""
    if mode not in ("none", "lengths") or not shape.sparse:
        return mode
    if shape.d > MOST_DENSIFIED_COLUMNS:
        raise InputError(
            f"{objective} would fill all {shape.d:,} columns of this sparse data (the limit is "
            f"{MOST_DENSIFIED_COLUMNS:,}); reduce it to fewer columns first, or use logdet"
        )
    return "dense"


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
        count: float
        if weights is None:
            count, sums = len(rows), np.einsum("ij->j", values)
        else:
            count, sums = float(weights.sum()), np.einsum("i,ij->j", weights, values)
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
    mode: str = "none"  # or of --normalize; "dense" fills in the zeros, and "lengths" adds nothing
    moments: Moments | None = None  # of all the data, for "columns"
    mean_weight: float = 1.0  # of all the points
    metric: str = "euclidean"  # under "cosine", each row is scaled to length 1 at the end

    def weights(self, rows: Rows) -> np.ndarray:
        return rows.extras["weight"] / self.mean_weight

    def _weighed(self, rows: Rows) -> Rows:
        if "weight" not in rows.extras:
            return rows
        return rows.with_extras({**rows.extras, "weight": self.weights(rows)})

    def on_demand(self, rows: Rows) -> Rows:
        """As a call, but with no large float64 copy for a reader who goes slice by slice."""
        is_large = 8 * math.prod(rows.features.shape) > _LARGE_COPY
        if is_large and self.mode in ("rows", "columns"):
            return _NormalizedOnDemand(rows, self)
        return self(rows)

    def __call__(self, rows: Rows) -> Rows:
        rows = self._weighed(rows)
        if self.mode == "none":
            return rows
        values = rows.features if self.mode == "lengths" else _dense_copy(rows)
        if self.mode == "rows":
            from mpisub.kernels.rows.standardize import standardize_rows

            standardize_rows(values)
        elif self.moments is not None:
            deviation = np.sqrt(self.moments.squares / self.moments.count)
            values -= self.moments.mean
            values /= np.where(deviation > 0, deviation, 1.0)
        return rows.with_features(unit_rows(values) if self.metric == "cosine" else values)

    def check_directions(self, rows: Rows, name: str) -> None:
        """Under cosine, refuse a row of length 0 in the data of that name."""
        if self.metric != "cosine":
            return
        centred = self.mode in ("rows", "columns")
        features = self(rows).features if centred else rows.features
        if features.dtype == np.float32 and not rows.sparse:  # whose squares cannot vanish
            lengths = features.any(axis=1)
        else:
            lengths = squared_norms(features)
        for at in np.flatnonzero(lengths == 0)[:1]:
            raise InputError(
                f"{name}: row {rows.numbers[at]} is all zeros"
                + f" after --normalize {self.mode}" * centred
                + ", so it has no direction for --metric cosine; leave such rows out, or use "
                "--metric euclidean"
            )

    def distance(self, euclidean: Distance) -> Distance:
        """By the metric, from the distance between two normalized rows."""
        return euclidean * euclidean / 2 if self.metric == "cosine" else euclidean

    def euclidean(self, distance: float) -> float:
        """The inverse of `distance`."""
        return math.sqrt(2 * distance) if self.metric == "cosine" else distance


class _NormalizedOnDemand(Rows):
    """Clearing the pages of a large copy takes longer than filling them."""

    _stored: Rows
    _normalize: Normalizer
    sparse = False

    def __init__(self, stored: Rows, normalize: Normalizer) -> None:
        known = {"positions": stored.positions, "extras": normalize._weighed(stored).extras}
        vars(self).update(known, _stored=stored, _normalize=normalize)  # rows are frozen

    @cached_property
    def features(self) -> Features:
        return self._normalize(self._stored).features

    def __getitem__(self, which: slice | np.ndarray) -> Rows:
        if "features" in vars(self):
            return super().__getitem__(which)
        return self._normalize(self._stored[which])
