"""What machines and algorithms return: picks, as positions in the data, and their worth."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Solution:
    """Positions in pick order, and their value. The default loses to any real solution."""

    positions: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    value: float = -math.inf

    def __len__(self) -> int:
        return len(self.positions)

    def or_better(self, later: "Solution") -> "Solution":
        return later if later.value > self.value else self


class Answer(NamedTuple):
    """What an algorithm found, and the share of the optimum that it is proven to reach."""

    solution: Solution
    guarantee: float | None


@dataclass(frozen=True)
class Picks:
    """The solutions of consecutive machines."""

    positions: np.ndarray  # machine by machine, each in pick order
    counts: np.ndarray  # per machine
    values: np.ndarray  # per machine, float64
    oracle_calls: int


@dataclass(frozen=True)
class Certificate:
    """What ``--certify`` proves of every feasible selection."""

    upper_bound: float  # on its value
    loss_bound: float | None  # from below, if the objective has a loss


class WorstServed(NamedTuple):
    """Some points, each with its weighted cost to the nearest pick."""

    positions: np.ndarray  # sorted
    costs: np.ndarray


class Trade(NamedTuple):
    """How the picks' scores came out beside another objective."""

    score_weight: float
    mean_score: float
    random_mean_score: float
    top_mean_score: float
    share_in_top: float  # of the picks. Scores that tie with the last of the top count as one


class EnergyDistances(NamedTuple):
    energy_distance: float
    energy_distance_error: float  # the standard error; 0 if it is exact
    random_energy_distance: float


@dataclass(frozen=True)
class Merged:
    """Near-duplicates that were removed. Only rank 0 has the arrays."""

    order: np.ndarray  # the positions, as the rule takes them
    keepers: np.ndarray  # by position: a row's own if it is kept. Avoided rows count up to -1
    distances: np.ndarray  # to the keeper
    recall: float = 1.0
    recall_error: float = 0.0

    @classmethod
    def by_turn(cls, order: np.ndarray, keepers: np.ndarray, distances: np.ndarray) -> "Merged":
        """From arrays that follow the order, and name a row by its place in it. It reuses them."""
        keepers[order] = np.where(keepers < 0, keepers, order[keepers.clip(min=0)])
        distances[order] = distances.copy()
        return cls(order, keepers, distances)

    @property
    def kept(self) -> np.ndarray:
        return np.asarray(self.order[self.keepers[self.order] == self.order])

    @property
    def dropped(self) -> np.ndarray:
        return np.flatnonzero(self.keepers != np.arange(len(self.keepers)))


@dataclass(frozen=True)
class Scores:
    """A selection, and all that is known of its worth. Only rank 0's need be complete."""

    positions: np.ndarray
    gains: np.ndarray
    full_value: float
    on_sample: bool = False  # the gains are those on an evaluation sample, and not on all rows
    error: float = 0.0  # the standard error of `full_value`
    loss: float | None = None
    random_loss: float | None = None
    nearer_to_phantom: float = 0.0  # the share of the rows
    radius: float | None = None
    guarantee: float | None = None
    certificate: Certificate | None = None
    shares: np.ndarray | None = None  # under --stratify, the number of picks of each class
    loss_error: float = 0.0
    sampled_rows: int | None = None  # from which the picks were taken, if not from all
    worst_served: WorstServed | None = None
    trade: Trade | None = None
    energy: EnergyDistances | None = None
    sizes: list[int] | None = None  # of the nested selections
    merged: Merged | None = None

    @property
    def first_picks(self) -> np.ndarray:
        """The index of the first pick, or under --stratify of each class's first."""
        shares = np.array([len(self.gains)]) if self.shares is None else self.shares
        return np.asarray((shares.cumsum() - shares)[shares > 0])
