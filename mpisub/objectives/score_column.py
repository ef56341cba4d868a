"""f(S) = Σ_{i∈S} score_i: a column of the data, meant as one term of a sum."""

import numpy as np

from mpisub.errors import InputError
from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.greedy.sums import ScoreOracle
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.protocols import CostModel
from mpisub.rows import Rows, Shape


class Score(Objective):
    cost_model = CostModel("columns")
    is_score = True
    zero = 0.0  # the score that gains nothing. Under --score-share it may be negative

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        return Footprint(shared=0, per_oracle=0, per_item=8)

    def prepare(self, ground_set: GroundSet) -> None:
        if self.options.score_share is None:
            for block in ground_set.items.blocks():
                self.check(block)

    def check(self, rows: Rows) -> None:
        scores = rows.extras["score"]
        if self.options.score_share is None and (scores < 0).any():
            at = np.argmax(scores < 0)
            raise InputError(
                f"--score-column {self.options.score_column} is {scores[at]:g} in row "
                f"{rows.numbers[at]}, and scores must not be negative; "
                "subtract the lowest score from all of them, or use --score-share"
            )

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        return ScoreOracle(self.exact_gains(rows, None))

    def after(self, rows: Rows) -> Objective:
        return self

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        return np.asarray(chosen.extras["score"], np.float64) - self.zero
