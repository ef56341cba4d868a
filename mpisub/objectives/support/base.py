"""What an objective is given, and what it must offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mpisub.objectives.support.protocols import CostModel
from mpisub.rows import Rows, Shape

if TYPE_CHECKING:
    from mpisub.kernels.greedy.oracle import Oracle
    from mpisub.objectives.support.options import ObjectiveOptions

Value = TypeVar("Value")


@dataclass(frozen=True)
class Points:
    """Normalized rows that can be streamed, in small blocks, any number of times."""

    count: int
    read: Callable[[], Iterator[Rows]]
    normalize: Callable[[Rows], Rows] = lambda rows: rows  # what was read
    mapped: Callable[..., Iterator[Any]] = map  # or its like on threads

    def blocks(self) -> Iterator[Rows]:
        return map(self.normalize, self.read())

    def each_block(self, function: Callable[[int, Rows], Value]) -> Iterator[Value]:
        """``function(the number of points before a block, the block)``, in the blocks' order."""

        def numbered() -> Iterator[tuple[int, Rows]]:
            first = 0
            for block in self.read():
                yield first, block
                first += len(block)

        return self.mapped(lambda pair: function(pair[0], self.normalize(pair[1])), numbered())


@dataclass(frozen=True)
class GroundSet:
    """The data as `Objective.prepare` sees it. All values are finite."""

    shape: Shape
    items: Points  # all n items; each pass reads the whole data set
    sample: Points  # the evaluation sample W
    draw: Callable[[int], Rows]  # up to that many items at random; the same for the same seed
    seed: int
    eval_sample: int | str | None = None  # the option as given, for an objective with its own W
    kind: str = "table"  # these three are the Dataset's
    weighted: bool = False
    column_name: Callable[[int], str] = str
    squared_diameter: float | None = None  # for --phantom far: no two rows are further apart
    weighted_points: bool = False  # they have the extra column ``weight``
    query: Rows | None = None
    may_widen: bool = False  # to float64, where float32 cannot tell near points apart
    all_float32: bool = False  # the items are, and so are any rows of --avoid and --query


@dataclass(frozen=True)
class Footprint:
    """Upper bounds, in bytes, on what an objective adds to a rank's memory."""

    shared: int  # the prepared objective, and the peak of `prepare` and `exact_gains`
    per_oracle: int  # each oracle, whatever its number of items
    per_item: int  # each item of an oracle, temporaries of `oracle` included
    optional_per_item: int = 0  # more that makes an oracle faster when it is ``caching``


class Objective(ABC):
    """A function of a set of rows, with f(∅) = 0.

    Rank 0 calls `prepare` once and pickles the object to the other ranks. Rows arrive normalized,
    dense or sparse, in any real dtype.
    """

    sampled: bool = False
    """f is a mean over the points of the evaluation sample, so `exact_gains` takes points."""

    draws_own_sample: bool = False
    """It is not `sampled`, but takes the size of a sample of its own from ``eval_sample``."""

    nonnegative: bool = False
    """The features must not be negative. The caller checks that, and names the place."""

    reads_zeros: bool = False
    """A zero means "absent", so the features must not be normalized."""

    cost_model: CostModel | None = None
    """For the times of `mpisub plan`."""

    is_score: bool = False

    monotone: bool = True
    submodular: bool = True

    never_negative: bool = False
    """Known of an objective that is not monotone. Random greedy's guarantee needs it."""

    information_is_submodular: bool = False
    """f(S) − f(S | Q) is submodular in S, as for every kind of coverage."""

    def __init__(self, options: ObjectiveOptions) -> None:
        self.options = options

    @abstractmethod
    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        """Memory for a sample of that many points and up to ``picks`` picks. Needs no data."""

    @abstractmethod
    def prepare(self, ground_set: GroundSet) -> None:
        """Fix all that machines must have in common. Raise InputError for data that won't do."""

    @abstractmethod
    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        """An oracle over ``rows`` with nothing chosen, good for up to ``picks`` takes.

        Threads call this at once. ``caching`` grants `Footprint.optional_per_item`; it must not
        change a single bit of any gain.
        """

    @abstractmethod
    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        """The float64 marginal gains of ``chosen``, taken in order.

        If `sampled`, as though ``points`` were the whole sample; the caller averages over blocks.
        """

    @property
    def terms(self) -> list[tuple[Objective, float]]:
        """The objective as a weighted sum."""
        return [(self, 1.0)]

    def on_subsample(self, size: int, phase: float) -> Objective:
        """For `oracle` alone: the prepared objective on that many points of a dense sample.

        ``size`` is a multiple of 64. Different phases, from 0 up to 1, give different points.
        """
        return self

    def after(self, rows: Rows) -> Objective | None:
        """For `oracle` alone: the prepared objective, whose oracles start with ``rows`` taken.

        It must not change a bit of any gain. None leaves it to each machine to take the rows.
        """
        return None

    def information(self, query: Rows) -> Objective | None:
        """For `oracle` alone: f(S) − f(S | query), where a single oracle can give it."""
        return None

    def settled(self) -> dict[str, Any]:
        """Options that `prepare` worked out, such as an automatic bandwidth, for the result."""
        return {}
