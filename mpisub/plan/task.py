"""All that a method's memory and time depend on. It is known before any row is read."""

from __future__ import annotations

from dataclasses import dataclass, field

from mpisub.compat import SavedRun
from mpisub.constraints import Constraint
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.terms import terms_in
from mpisub.optimizers.options import OptimizerOptions
from mpisub.plan.memory import ID_BYTES, PICK_BYTES
from mpisub.rows import Shape
from mpisub.settings import DEFAULT_SAMPLE, Settings


@dataclass(frozen=True)
class Task:
    """Only ``threads`` and ``available`` depend on the ranks, and neither bears on the answer."""

    objective: Objective
    constraint: Constraint
    optimizer: OptimizerOptions
    shape: Shape
    points: Shape  # of the data to represent
    k: int
    normalize: str = "none"
    memory: int | None = None  # --memory
    has_ids: bool = False  # from --id-column, or from the format
    other_picks: int = 0  # of the other classes, if this is the largest of --stratify
    terms: int = 1  # that --objective names
    nested: bool = False  # -k lists several sizes
    initial: int = 0  # the rows of --initial
    others: dict[str, Shape] = field(default_factory=dict)  # "represent", "avoid" and "query"
    reader: int = 0  # `Dataset.overhead`
    threads: int = 1
    available: int | None = None  # one rank's share of the node's memory
    saved: SavedRun | None = None  # a checkpoint's run keeps the defaults that it had
    one_sample: bool = False  # every round must use the same evaluation sample

    @classmethod
    def of(
        cls, settings: Settings, objective: Objective, constraint: Constraint, shape: Shape, k: int
    ) -> Task:
        """For data that stands alone, and represents itself."""
        return cls(
            objective,
            constraint,
            settings.optimizer,
            shape,
            shape,
            k,
            normalize=settings.normalization,
            memory=settings.run.memory,
            terms=len(terms_in(settings.objective)),
            nested=isinstance(settings.task.k, tuple),
        )

    @property
    def given(self) -> int:
        """How many rows were chosen before or are avoided."""
        return self.initial + (self.others["avoid"].n if "avoid" in self.others else 0)

    @property
    def result_bytes(self) -> int:
        """It lists the picks of all classes, with their ids and those of the initial rows."""
        picks = self.k + self.other_picks
        return PICK_BYTES * picks + ID_BYTES * (picks + self.initial) * self.has_ids

    @property
    def weighted(self) -> bool:
        return "weight" in self.points.extras


def sample_size(eval_sample: int | str | None, points: int) -> int:
    """The size of the evaluation sample, among that many points."""
    wanted = eval_sample or DEFAULT_SAMPLE
    return points if isinstance(wanted, str) else min(wanted, points)
