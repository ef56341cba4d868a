"""What a job asks of a method: the options that it reads, its memory and time, and its work.

A method sees no settings. Its fields are the options that it reads itself, and `serves` names those
that reach it as parts of the `Problem`. Any other option that bears on the answer is refused.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.protocols import Assigns
from mpisub.options import flag
from mpisub.plan.memory import Plan
from mpisub.plan.task import Task
from mpisub.plan.time_model import Workload
from mpisub.rows import Rows, Shape
from mpisub.settings import METHOD_OPTIONS
from mpisub.solution import Certificate, Scores

if TYPE_CHECKING:
    from mpisub.runtime.run import Run

LEAST_INDEXED = 256  # with fewer picks, an index does not repay the time to compile its kernels


@dataclass(frozen=True)
class Method(ABC):
    """Every rank makes the same calls. Kernels are imported only where they are run."""

    name: str  # in the registry
    capacity: int | None

    serves: ClassVar[tuple[str, ...]] = ()
    least_indexed: ClassVar[int] = 0  # picks, from which the nearest is found with an index
    holds_chosen_rows: ClassVar[bool] = True  # those of --initial and --avoid, on every rank
    serves_streams: ClassVar[bool] = False  # it can compress a buffer of rows again and again
    picks_by_gain: ClassVar[bool] = True
    takes_k: ClassVar[bool] = True  # else the number of picks is one of its results
    asks_oracle: ClassVar[bool] = False  # for gains on an evaluation sample, in float32

    # The options

    def obstacle(self, changed: Iterable[str], objective: Objective) -> str | None:
        """What it cannot serve, of an objective and the options that are not at their defaults."""
        taken = {*(each.name for each in fields(self)), *self.serves}
        refused = [name for name in changed if name in METHOD_OPTIONS and name not in taken]
        refused.sort(key=lambda name: name.endswith("_column"))  # a limit says more than its column
        return flag(refused[0]) if refused else None

    def refusal(self, obstacle: str) -> str:
        return f"--algorithm {self.name} cannot serve {obstacle}; use --algorithm tree"

    def check(self, objective: Objective) -> None:
        """Refuse the objective, as it is beside the outside rows, if the options do not suit it."""
        return None

    def unread(self, task: Task) -> dict[str, str]:
        """The options that it accepts and that do nothing in this run, each with advice."""
        reasons = {"epsilon": "only --optimizer stochastic and threshold take it"}
        if not getattr(self, "refine", False):
            reasons["refine_passes"] = "it needs --refine"
        return reasons

    def assigns(self, objective: Objective) -> bool:
        """Whether a row has a nearest pick."""
        by_nearest = objective.sampled or objective.options.on_distances
        return by_nearest and isinstance(objective, Assigns)

    # Memory and time

    def normalization(self, shape: Shape, mode: str, objective: Objective) -> str:
        """The mode of the run's `Normalizer`, given that of --normalize."""
        return mode

    @abstractmethod
    def plan(self, task: Task) -> Plan:
        """Raise InputError if the task does not fit."""

    def plan_scoring(self, task: Task) -> Plan:
        """For rows that are only scored."""
        return self.plan(task)

    @abstractmethod
    def workload(self, task: Task, plan: Plan, rounds: int | None = None) -> Workload:
        """The work that `mpisub plan` counts. ``rounds`` is known of a run that is over."""

    # The work

    def compile_for_ranks(self) -> None:
        """For `mpisub compile`, call the kernels that a run on one rank does not."""
        return None

    def prepared(self, run: Run) -> Run:
        """The run, with all that the machines must have in common."""
        return run

    @abstractmethod
    def select(self, run: Run) -> Scores:
        """The first picks are the selections of the problem's smaller sizes."""

    def gain_over_random(self, run: Run) -> float:
        """On rank 0, about how much more its picks are worth than as many random rows."""
        from mpisub.neighbours.losses import random_picks

        scores = self.select(run)
        drawn = run.comm.on_root(lambda: random_picks(run, len(scores.positions)))
        return scores.full_value - self.score(run, drawn).full_value

    def most_batched_rows(self, run: Run) -> int:
        """In a class of --stratify that `select_in_batch` takes. The run is on all the data."""
        return 0

    def select_in_batch(
        self, run: Run, rows: Rows, bounds: np.ndarray, shares: np.ndarray
    ) -> Sequence[Scores | None]:
        """A shortcut on one rank to what the runs of many small classes would give.

        Class c has ``rows[bounds[c]:bounds[c + 1]]``, and its positions count from the first of
        those. A class that gets None has a run of its own.
        """
        return [None] * len(shares)

    @abstractmethod
    def score(self, run: Run, positions: np.ndarray) -> Scores:
        """Of rows that are already chosen, in their order."""

    def prove(self, run: Run, scores: Scores) -> Certificate | None:
        """A bound on the optimum, if the options ask for one."""
        return None
