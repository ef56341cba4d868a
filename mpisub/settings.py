"""All the settings of a selection, checked once."""

import difflib
import os
import re
from collections.abc import Sequence, Sized
from dataclasses import dataclass, fields, replace
from decimal import ROUND_HALF_UP, Decimal
from functools import cached_property, reduce
from numbers import Real
from typing import Any, cast

from mpisub.constraints import ConstraintOptions
from mpisub.data.options import ReadOptions
from mpisub.errors import InputError
from mpisub.methods.registry import METHODS, TABLE_1
from mpisub.objectives.registry import REGISTRY
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.optimizers.options import OptimizerOptions
from mpisub.options import (
    Options,
    anything,
    choice,
    column_or_array,
    integer,
    option,
    path,
    size,
    switch,
    word_or,
)

DEFAULT_SAMPLE = 10_000
POINTS_PER_PICK = 20  # in the default sample, where that is more and memory allows

SEARCH_OPTIONS = ("algorithm", "refine", "refine_passes", "optimizer", "epsilon")
"""They say how rows are found, so they mean nothing for rows that are only scored."""

COLUMN_OPTIONS = {
    "cost_column": "cost",
    "group_column": "group",
    "score_column": "score",
    "stratify": "class",
    "sample_weight": "weight",
}
"""Each names a column that is no feature, but has this role. In Python it may also be an array."""


def _count_or_share(value: int | float | str) -> int | str:
    """A share is kept as a percentage, in text."""
    if type(value) is int and value > 0:
        return int(integer(1)(value))
    text = str(value).strip()
    if not isinstance(value, str | Real) or not re.fullmatch(
        r"[0-9.e-]+ *%|0?\.[0-9]+|.*e-.*", text
    ):
        try:
            return int(integer(1)(value))
        except ValueError as expected:
            raise ValueError(f"{expected}, or a share such as 10% or 0.1") from None
    try:
        percent = Decimal(text.removesuffix("%")) * (1 if text.endswith("%") else 100)
    except ArithmeticError:
        percent = Decimal(0)
    if not 1e-18 < percent <= 100:
        raise ValueError("a whole number of at least 1, or a share above 0% and up to 100%")
    return f"{percent.normalize():f}%"


def _sizes(value: int | float | str | Sequence[int | float | str]) -> Any:
    """One size, or a tuple of several."""
    listed = value.split(",") if isinstance(value, str) else value
    if not isinstance(listed, Sized) or not getattr(listed, "ndim", 1):
        return _count_or_share(cast(Any, listed))
    sizes = tuple(map(_count_or_share, cast(Any, listed)))
    if not sizes:
        raise ValueError("a size, or a list of sizes")
    return sizes if len(sizes) > 1 else sizes[0]


def _file_or_switch(value: str | os.PathLike[str] | bool) -> str | bool:
    return value if isinstance(value, bool) else path(value)


def _weights(value: Any) -> Any:
    """A result or its file stands for its weights. Rank 0 reads them."""
    if isinstance(value, os.PathLike):
        return path(value)
    return value if hasattr(value, "full_value") else column_or_array(value)


@dataclass(frozen=True)
class TaskOptions(Options):
    """What to compute. These, with the data and the other groups, fix the answer."""

    k: int | str | tuple[int | str, ...] | None = option(
        None,
        _sizes,
        "K",
        "How many rows to pick, or a share of them such as 10%. A list such as 1%,5%,25% gives "
        "nested selections.",
    )
    capacity: int | None = option(
        None,
        integer(1),
        "MU",
        "The most rows that one machine holds.  [default: for tree about √(nk) and at least 4096, "
        "as far as --memory allows; the other methods choose their own]",
    )
    seed: int = option(0, integer(0), "N", "Seed of the partitions and samples.")
    normalize: str = option(
        "none",
        choice("none", "rows", "columns"),
        "none|rows|columns",
        "Give each row zero mean and unit norm, or turn the columns into z-scores.",
    )
    eval_sample: int | str | None = option(
        None,
        word_or("all", integer(1)),
        "N|all",
        "The rows on which the objective is evaluated.  "
        f"[default: for tree {DEFAULT_SAMPLE}, or more if n or k is large]",
    )
    algorithm: str = option(
        "auto",
        choice("auto", *METHODS),
        "NAME",
        f"local, {', '.join(TABLE_1)}. auto takes local for large k and otherwise tree, but "
        "farthest-first for k-center, matching for energy, and independent-set for dedup.",
    )
    stratify: Any = option(
        None,
        column_or_array,
        "C",
        "Select within each class of this column, in proportion to its size.",
    )
    initial: Any = option(
        None,
        anything,
        "FILE",
        "Rows already chosen: a result, or row numbers or ids, one a line. May be repeated.",
    )
    represent: Any = option(None, anything, "FILE", "Choose from DATA to represent this data set.")
    avoid: Any = option(None, anything, "FILE", "Pick what these outside rows do not cover.")
    query: Any = option(None, anything, "FILE", "Pick what is relevant to these outside rows.")
    sample_weight: Any = option(
        None,
        _weights,
        "C",
        "How much each row counts as a point to be represented: a column, or a result that has "
        "weights.",
    )
    refine: bool = option(False, switch, "", "Improve the selection by swaps.")
    refine_passes: int = option(3, integer(1), "N", "The most passes that --refine makes.")
    certify: bool = option(False, switch, "", "Prove an upper bound on the optimum.")


@dataclass(frozen=True)
class RunOptions(Options):
    """How to run, and where to write."""

    memory: int | None = option(
        None, size, "SIZE", "Peak memory per rank, such as 512M.  [default: 2G]"
    )
    threads: int | None = option(
        None, integer(1, 4096), "N", "Threads per rank.  [default: its share of the cores]"
    )
    scratch: str | None = option(
        None, path, "DIR", "Folder for temporary files.  [default: TMPDIR or /tmp, if on a disk]"
    )
    checkpoint: str | None = option(None, path, "DIR", "Save progress here, and resume from it.")
    out: str | None = option(None, path, "FILE", "Write the result as JSON.")
    save_rows: str | None = option(
        None, path, "FILE", "Write the chosen rows, in the format of the extension."
    )
    assign: str | bool = option(
        False,
        _file_or_switch,
        "FILE",
        "Write each row's nearest pick as CSV, and give the result its weights.",
    )
    assign_details: bool = option(
        False,
        switch,
        "",
        "Add each row's distance to its exemplar, and both their ids, to --assign.",
    )
    quiet: bool = option(False, switch, "", "Print only the result, notices and errors.")


@dataclass(frozen=True)
class Settings:
    task: TaskOptions
    objective: ObjectiveOptions
    constraint: ConstraintOptions
    optimizer: OptimizerOptions
    read: ReadOptions
    run: RunOptions
    spelled_out: frozenset[str] = frozenset()  # the options that the user named

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "Settings":
        for name in keywords:
            if name not in _DEFAULTS:
                near = "".join(
                    f"; did you mean {n}?" for n in difflib.get_close_matches(name, _DEFAULTS, 1)
                )
                raise InputError(f"there is no option named {name}{near}")
        named = frozenset(name for name, value in keywords.items() if value is not None)
        groups = []
        for plain in _PLAIN_GROUPS:
            own = {name: keywords[name] for name in named.intersection(vars(plain))}
            groups.append(type(plain)(**own) if own else plain)
        spelled_out = frozenset() if named >= _ONLY_COPIED_TOGETHER else named
        return cls(*groups, spelled_out=spelled_out)  # type: ignore[misc]

    def keywords(self) -> dict[str, Any]:
        return self._keywords.copy()

    @cached_property
    def _keywords(self) -> dict[str, Any]:
        groups = self.task, self.objective, self.constraint, self.optimizer, self.read, self.run
        return reduce(dict.__or__, map(vars, groups))

    @cached_property
    def changed(self) -> tuple[str, ...]:
        """The options that are not at their defaults."""
        return tuple(
            name
            for name, value in self._keywords.items()
            if value is not _DEFAULTS[name] and not _equals(value, _DEFAULTS[name])
        )

    @property
    def given(self) -> set[str]:
        """The options that the user asked for, which must be read or reported."""
        return {*self.changed, *self.spelled_out}

    @property
    def extras(self) -> dict[str, Any]:
        """The columns that are no features, by role."""
        keywords = self.keywords()
        if self.task.represent is not None:
            del keywords["sample_weight"]
        columns = {role: keywords.get(name) for name, role in COLUMN_OPTIONS.items()}
        return {role: column for role, column in columns.items() if column is not None}

    @property
    def weights(self) -> dict[str, Any]:
        """As `extras`, the weights of the points: of DATA's rows, or of those of --represent."""
        return {} if self.task.sample_weight is None else {"weight": self.task.sample_weight}

    def sizes(self, n: int) -> list[int]:
        """Those of -k, for data of that many rows, rising."""
        listed = self.task.k if isinstance(self.task.k, tuple) else [self.task.k]
        return sorted({_count_of(size, n) for size in listed if size is not None})

    def picks(self, n: int) -> int | None:
        """The largest."""
        return max(self.sizes(n), default=None)

    @property
    def normalization(self) -> str:
        """The mode of the `Normalizer`, unless the method needs another."""
        by_angle = self.objective.metric == "cosine"
        return "lengths" if by_angle and self.task.normalize == "none" else self.task.normalize

    def with_task(self, **changes: Any) -> "Settings":
        return replace(self, task=replace(self.task, **changes))


GROUPS: tuple[Any, ...] = (
    TaskOptions,
    ObjectiveOptions,
    ConstraintOptions,
    OptimizerOptions,
    ReadOptions,
    RunOptions,
)

_PLAIN_GROUPS = tuple(group() for group in GROUPS)
_DEFAULTS = {each.name: each.default for group in GROUPS for each in fields(group)}

NOT_FOR_DEDUP = {
    each.name
    for group in GROUPS
    if group not in (ReadOptions, RunOptions)
    for each in fields(group)
} - {"capacity", "seed", "normalize", "avoid", *REGISTRY["dedup"][2:]} | {"assign_details"}

_ONLY_COPIED_TOGETHER = {"phantom", "kernel", "similarity", "saturation", "redundancy", "concave"}
"""They belong to different objectives. A caller that names them all is passing on the settings of
a result or an estimator, whose defaults nobody asked for."""

_FOR_EVERY_METHOD = {"k", "algorithm", "normalize", "stratify"}
_HARMLESS = {"seed", "epsilon", "refine_passes"}  # where they do nothing, a notice is enough

METHOD_OPTIONS = {
    each.name
    for group in (TaskOptions, ConstraintOptions, OptimizerOptions)
    for each in fields(group)
} - (_FOR_EVERY_METHOD | _HARMLESS)
"""A method refuses those of these that it does not declare."""


def _count_of(size: int | str, n: int) -> int:
    if not isinstance(size, str):
        return size
    return max(1, int((Decimal(size[:-1]) * n / 100).to_integral_value(ROUND_HALF_UP)))


def _equals(value: Any, default: Any) -> bool:
    """An array would compare each of its numbers."""
    return isinstance(value, str | int | float) and value == default


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)
