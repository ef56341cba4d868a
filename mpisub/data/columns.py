"""Which columns are the features, the id and the extras. The rule is the same for every format."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpisub.compat import saved_features
from mpisub.data.features import choose_features
from mpisub.data.options import ReadOptions
from mpisub.data.store import Schema
from mpisub.data.wording import listing
from mpisub.errors import InputError
from mpisub.rows import without_repeats

CATEGORICAL = ("group", "class")  # roles whose values are names, not amounts


def flag_of(role: str) -> str:
    return "--stratify" if role == "class" else f"--{role}-column"


def only_columns(extras: Mapping[str, object]) -> dict[str, str | int]:
    """The extras that name a column. The others are arrays."""
    return {role: each for role, each in extras.items() if isinstance(each, str | int)}


@dataclass(frozen=True)
class ColumnRoles:
    features: np.ndarray | None  # columns, in the user's order; None for all that are not unused
    id: int | None
    extras: Mapping[str, int]
    unused: Mapping[int, str]  # column: why it is no feature; silent on those --columns omits
    notices: Sequence[str] = ()  # of the guesses that chose the features

    def feature_columns(self, schema: Schema) -> np.ndarray:
        if self.features is not None:
            return self.features
        columns = np.arange(schema.count)
        return np.delete(columns, list(self.unused)) if self.unused else columns

    def number_columns(self, schema: Schema) -> list[int]:
        """The columns that must be read as numbers, ascending."""
        amounts = [column for role, column in self.extras.items() if role not in CATEGORICAL]
        return sorted({*self.feature_columns(schema).tolist(), *amounts})


def choose_columns(
    schema: Schema,
    options: ReadOptions,
    extras: Mapping[str, str | int],
    name: str,
    saved_d: int | None = None,
) -> ColumnRoles:
    """Find the columns that the options ask for. ``saved_d`` is that of an earlier run."""
    finder = _Finder(schema, name)
    found = {role: finder.one(wanted, flag_of(role)) for role, wanted in extras.items()}
    id_column = schema.id
    if options.id_column is not None:
        id_column = finder.one(options.id_column, "--id-column")
    taken = {column: role for role, column in {"id": id_column, **found}.items()}
    reasons = {column: role for column, role in taken.items() if column is not None}
    for column, role in reasons.items():
        if column in schema.lists:
            raise InputError(f"the {role} column {schema.name(column)} of {name} holds lists")
    if options.exclude is not None:
        excluded = finder.many(options.exclude, "--exclude").tolist()
        reasons = dict.fromkeys(excluded, "excluded") | reasons
    if options.columns is None and schema.features is None:
        saved = saved_d and saved_features(
            schema, reasons, saved_d, lambda: choose_features(schema, reasons, "")[0]
        )
        if saved:
            notice = (
                f"to match the earlier run, the features are {listing([*map(schema.name, saved)])}"
                ", as they were then. A new run takes others, unless --columns names these"
            )
            return ColumnRoles(np.array(saved), id_column, found, reasons, [notice])
        unused, notices = choose_features(schema, reasons, name)
        return ColumnRoles(None, id_column, found, {**schema.unused, **unused, **reasons}, notices)
    chosen = np.array(schema.features or (), np.int64)
    if options.columns is not None:
        chosen = finder.many(options.columns, "--columns")
    return ColumnRoles(chosen[~np.isin(chosen, list(reasons))], id_column, found, reasons)


def unlike_shards(first: str, first_has: str, other: str, other_has: str) -> InputError:
    problem = f"{first} has {first_has} and {other} has {other_has}"
    return InputError(f"shards must have the same columns, but {problem}")


def check_widths(widths: Sequence[int], names: Sequence[str]) -> None:
    for width, name in zip(widths, names, strict=True):
        if width != widths[0]:
            raise unlike_shards(names[0], f"{widths[0]:,}", name, f"{width:,}")


class _Finder:
    """Turns what a user typed into column numbers. A name wins over a number."""

    def __init__(self, schema: Schema, source: str) -> None:
        self.count, self.source = schema.count, source
        self.named: dict[str, list[int]] = {}
        for column, name in schema.names.items():
            self.named.setdefault(name, []).append(column)

    def one(self, wanted: str | int, option: str) -> int:
        if isinstance(wanted, str):
            found = self.named.get(wanted) or self.named.get(wanted.strip(), [])
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{option}: columns {listing([str(each) for each in found])} of {self.source} "
                    f"are all named {wanted!r}; give a number"
                )
        if re.fullmatch(r"\s*[0-9]{1,18}\s*", str(wanted)) and int(wanted) < self.count:
            return int(wanted)
        known = f"its columns are numbered 0 to {self.count - 1}"
        if self.named:
            known += f" and named {listing(list(self.named), 20)}"
        for close in difflib.get_close_matches(str(wanted), self.named, 1):
            known += f". Did you mean {close!r}?"
        raise InputError(f"{option}: {self.source} has no column {wanted!r}; {known}")

    def many(self, wanted: str | Sequence[str | int], option: str) -> np.ndarray:
        if isinstance(wanted, str):
            wanted = [wanted] if wanted in self.named else wanted.split(",")
        return without_repeats(np.concatenate([self._span(each, option) for each in wanted]))

    def _span(self, wanted: str | int, option: str) -> np.ndarray:
        ends = re.fullmatch(r"([0-9]+)-([0-9]*)", str(wanted).strip())
        if not ends or ends[0] in self.named:
            return np.array([self.one(wanted, option)])
        first = self.one(int(ends[1]), option)
        last = self.one(int(ends[2]), option) if ends[2] else self.count - 1
        if last < first:
            raise InputError(f"{option}: the range {wanted} runs backwards; write {last}-{first}")
        return np.arange(first, last + 1)
