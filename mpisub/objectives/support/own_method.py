"""Objectives on Euclidean distances that are not submodular. Each has a method of its own."""

from typing import NoReturn

from mpisub.errors import InputError
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.objectives.support.protocols import ByDistance
from mpisub.rows import Rows, Shape


class OfOwnMethod(Objective, ByDistance):
    """It has no oracle."""

    submodular = False

    @property
    def dissimilarity(self) -> Dissimilarity | None:
        return None if self.options.on_distances else Dissimilarity("distance")

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        return Footprint(0, 0, 0)

    def settle(self, ground_set: GroundSet) -> None:
        pass

    prepare = settle

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> NoReturn:
        self.exact_gains(rows, None)

    def exact_gains(self, chosen: Rows, points: Rows | None) -> NoReturn:
        name = self.options.objective
        raise InputError(f"{name} is not submodular; only select and score can take it")
