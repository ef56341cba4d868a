"""Near-duplicates: keep rows by falling score, so that no two lie within a radius."""

from mpisub.errors import InputError
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.own_method import OfOwnMethod


class Dedup(OfOwnMethod):
    def __init__(self, options: ObjectiveOptions) -> None:
        super().__init__(options)
        if options.radius is None:
            raise InputError("--radius is missing; say how near two rows must be to count as one")
