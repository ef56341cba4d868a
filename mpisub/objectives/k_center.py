"""k-center: make the largest distance from a row to its nearest pick small."""

from typing import NoReturn

from mpisub.errors import InputError
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.dissimilarity import Dissimilarity
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.protocols import ByDistance
from mpisub.rows import Rows, Shape


class KCenter(Objective, ByDistance):
    """It is not submodular, and has no oracle. A method of its own serves it."""

    submodular = False

    def __init__(self, options: ObjectiveOptions) -> None:
        super().__init__(options)
        if options.similarity not in ("cosine", "distance"):  # the first is the default
            raise InputError(
                f"k-center measures Euclidean distances, and not --similarity {options.similarity};"
                " for any other, give a matrix of distances with --similarity distance"
            )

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
        raise InputError("k-center is not submodular; only select and score can take it")
