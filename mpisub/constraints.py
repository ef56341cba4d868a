"""Hereditary constraints: a knapsack, a limit per group, a user's own test, and any mix of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub.errors import InputError
from mpisub.options import Options, column_or_array, flag, integer, option, real
from mpisub.rows import Rows

OTHER_GROUPS = "*"


def _group_limits(value: int | str | Mapping[Any, int]) -> int | dict[str, int]:
    limit = integer(0)
    try:
        if isinstance(value, str) and "=" in value:
            pairs = (pair.rpartition("=") for pair in value.split(","))
            return {name.strip(): limit(count) for name, _, count in pairs}
        if isinstance(value, Mapping):
            return {str(name): limit(count) for name, count in value.items()}
        return int(integer(1)(value))
    except ValueError:
        raise ValueError(
            "a whole number of at least 1, or limits such as cat=3,dog=5,*=1"
        ) from None


def _test(value: Any) -> Any:
    if not callable(value):
        raise ValueError("a function from a list of row numbers to True or False")
    return value


@dataclass(frozen=True)
class ConstraintOptions(Options):
    cost_column: Any = option(None, column_or_array, "C", "The column of each row's cost.")
    budget: float | None = option(None, real(closed=True), "B", "The most the picks may cost.")
    group_column: Any = option(None, column_or_array, "C", "The column of each row's group.")
    per_group: int | dict[str, int] | None = option(
        None, _group_limits, "N", "The most picks per group: one limit, or cat=3,dog=5,*=1."
    )
    constraint: Callable[[list[int]], bool] | None = option(
        None, _test, None, "A test of whether a list of row numbers may be picked together."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for pair in [("cost_column", "budget"), ("group_column", "per_group")]:
            for given, partner in (pair, pair[::-1]):
                if getattr(self, given) is not None and getattr(self, partner) is None:
                    raise InputError(f"{flag(given)} needs {flag(partner)}")


def _same_group(name: str, group: str) -> bool:
    try:
        return name == group or float(name) == float(group)
    except ValueError:
        return False


def _quotas(limits: int | dict[str, int], groups: Sequence[str]) -> list[int]:
    if isinstance(limits, int):
        return [limits] * len(groups)
    codes = {group: code for code, group in enumerate(groups)}
    quotas = [limits.get(OTHER_GROUPS, -1)] * len(groups)
    for name, limit in limits.items():
        if name == OTHER_GROUPS:
            continue
        alike = (code for group, code in codes.items() if _same_group(name, group))
        code = codes[name] if name in codes else next(alike, None)
        if code is None:
            some = ", ".join(groups[:8]) + ", …" * (len(groups) > 8)
            raise InputError(f"--per-group names {name!r}, which is none of the groups: {some}")
        quotas[code] = limit
    if -1 in quotas:
        raise InputError(
            f"--per-group gives no limit for the group {groups[quotas.index(-1)]!r}; "
            f"add one, or {OTHER_GROUPS}=N for all the groups that are not named"
        )
    return quotas


Offer = tuple[np.ndarray, np.ndarray]  # some rows' costs and groups


class Constraint:
    """The feasible sets, apart from the limit of k rows."""

    def __init__(self, options: ConstraintOptions, groups: Sequence[str] = ()) -> None:
        self.budget, self.test = options.budget, options.constraint
        self.quotas = None
        if options.per_group is not None:
            self.quotas = np.array(_quotas(options.per_group, groups), np.int64)

    @property
    def bounds_size(self) -> bool:
        return self.budget is not None or self.quotas is not None

    def __bool__(self) -> bool:
        return self.bounds_size or self.test is not None

    def limits(self, rows: Rows) -> Any:
        """What an optimizer consults while it picks from ``rows``."""
        from mpisub.kernels.greedy.limits import limits_for

        budget = math.inf if self.budget is None else self.budget
        limits = limits_for(rows.extras.get("cost"), budget, rows.extras.get("group"), self.quotas)
        return limits if self.test is None else _Tested(limits, self.test, rows.numbers.tolist())

    def allows(self, rows: Rows) -> bool:
        """Whether ``rows`` are a feasible set."""
        if self.bounds_size and len(self.cheapest(self.offer(rows))[0]) < len(rows):
            return False
        return self.test is None or bool(self.test(rows.numbers.tolist()))

    def offer(self, rows: Rows) -> Offer:
        nothing = np.zeros(len(rows))
        costs = rows.extras.get("cost", nothing)
        if (costs < 0).any():
            first = int((costs < 0).argmax())
            raise InputError(
                f"row {rows.numbers[first]} has the cost {costs[first]:g}; the values of "
                "--cost-column must be zero or more"
            )
        return costs, rows.extras.get("group", nothing).astype(np.int64)

    def cheapest(self, *offers: Offer) -> Offer:
        """A largest feasible set among these rows: the cheapest that their groups have room for.

        Rows that are dropped here would be dropped among more rows too, so blocks can be merged.
        """
        from mpisub.kernels.greedy.limits import SLACK
        from mpisub.kernels.rows.counting_sort import group

        costs, groups = map(np.concatenate, zip(*offers, strict=True))
        order = np.argsort(costs)
        if self.quotas is not None:
            by_group, starts = group(groups[order], len(self.quotas))
            ends = np.repeat(starts[:-1] + self.quotas.clip(max=len(order)), np.diff(starts))
            order = order[np.sort(by_group[np.arange(len(order)) < ends])]
        if self.budget is not None:
            order = order[costs[order].cumsum() <= self.budget * (1 + SLACK)]
        return costs[order], groups[order]

    def greedy_factor(self, rounds: int, k_binds: bool) -> float | None:
        """α/r of Theorem 3.5 for lazy greedy, where α is known and the theorem applies."""
        if self.test is not None:
            return None
        if self.budget is None:  # limits per group, cut off at k, form a matroid
            return 0.5 / rounds
        # The best of several greedy runs is not the plain greedy that the theorem needs.
        alone = self.quotas is None and not k_binds
        return (1 - 1 / math.e) / 2 if alone and rounds == 1 else None


class _Tested:
    """Built-in limits, and a user's test on the rows picked so far."""

    def __init__(self, limits: Any, test: Callable[[list[int]], bool], numbers: list[int]) -> None:
        self._limits, self._test, self._numbers = limits, test, numbers
        self._picked: list[int] = []
        self.costs = limits.costs

    def restart(self) -> None:
        self._limits.restart()
        self._picked.clear()

    def allows(self, item: int) -> bool:
        return self._limits.allows(item) and bool(self._test([*self._picked, self._numbers[item]]))

    def take(self, item: int) -> None:
        self._limits.take(item)
        self._picked.append(self._numbers[item])
