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
