"""k-center: make the largest distance from a row to its nearest pick small."""

from mpisub.errors import InputError
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.own_method import OfOwnMethod


class KCenter(OfOwnMethod):
    def __init__(self, options: ObjectiveOptions) -> None:
        super().__init__(options)
        if options.similarity not in ("cosine", "distance"):  # the first is the default
            raise InputError(
                f"k-center measures Euclidean distances, and not --similarity {options.similarity};"
                " for any other, give a matrix of distances with --similarity distance"
            )
