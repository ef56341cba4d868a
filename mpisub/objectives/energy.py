"""Distribution matching: make the picks' distribution near that of the data."""

import numpy as np

from mpisub.objectives.support.own_method import OfOwnMethod
from mpisub.objectives.support.protocols import TakesWeights
from mpisub.rows import Rows


class Energy(OfOwnMethod, TakesWeights):
    """The energy distance is 2·E|x − s| − E|x − x′| − E|s − s′|, for points x and picks s.

    f(S) is by how much that of S is below what as many random rows are expected to have.
    """

    sampled = True  # it is a mean over points, which may be those of --represent

    def weights_of(self, points: Rows | None) -> np.ndarray | None:
        return None if points is None else points.extras.get("weight")
