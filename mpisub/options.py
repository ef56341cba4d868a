"""Options declared once, as fields of frozen dataclasses.

A field made with `option` is both a keyword of `mpisub.select` and a flag of the command line.
Its parser takes the flag's text or a Python value, and returns the checked value or raises
ValueError with what it expected. Where a parser takes more than the field's type, the annotation
of its argument says so, for editors and `help`.
"""

import math
import operator
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpisub.errors import InputError

Parser = Callable[[Any], Any]

_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}
_OWN_FLAGS = {"k": "-k", "sample_weight": "--weight-column"}


def option(default: Any, parse: Parser, metavar: str | None, help: str) -> Any:
    """Declare an option. An empty ``metavar`` makes it a switch, and None leaves it to Python."""
    return field(default=default, metadata={"parse": parse, "metavar": metavar, "help": help})


def flag(name: str) -> str:
    """The command line's spelling of a keyword."""
    return _OWN_FLAGS.get(name) or "--" + name.replace("_", "-")


def checked(name: str, parse: Parser, value: Any) -> Any:
    try:
        return parse(value)
    except InputError:
        raise
    except ValueError as expected:
        raise InputError(f"{flag(name)} must be {expected}, not {value!r}") from None


@dataclass(frozen=True)
class Options:
    """A group of options that checks its values when it is made. None means the default."""

    def __post_init__(self) -> None:
        for each, value in zip(
            self.__dataclass_fields__.values(), vars(self).values(), strict=True
        ):
            if value is each.default:
                continue
            parse = each.metadata["parse"]
            value = each.default if value is None else checked(each.name, parse, value)
            object.__setattr__(self, each.name, value)


def integer(least: int, most: int = 2**63 - 1) -> Parser:
    def parse(value: Any) -> int:
        try:
            whole = int(value) if isinstance(value, str) else operator.index(value)
        except (TypeError, ValueError):
            whole = None
        if whole is None or isinstance(value, bool) or whole < least:
            raise ValueError(f"a whole number of at least {least}")
        if whole > most:
            raise ValueError(f"at most {most}")
        return whole

    return parse


def real(low: float = 0.0, high: float = math.inf, *, closed: bool = False) -> Parser:
    """A finite number between two ends, which are allowed only when ``closed``."""
    expected = f"a number {'of at least' if closed else 'above'} {low:g}"
    if high < math.inf:
        expected += f" and {'at most' if closed else 'below'} {high:g}"

    def parse(value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ValueError(expected) from None
        inside = low <= number <= high if closed else low < number < high
        if not (inside and math.isfinite(number)):
            raise ValueError(expected)
        return number

    return parse


def choice(*names: str) -> Parser:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in names:
            raise ValueError("one of " + ", ".join(names))
        return value

    return parse


def word_or(word: str, otherwise: Parser) -> Parser:
    def parse(value: Any) -> Any:
        if isinstance(value, str) and value == word:
            return word
        try:
            return otherwise(value)
        except ValueError as expected:
            raise ValueError(f"{expected}, or '{word}'") from None

    return parse


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("True or False")
    return bool(value)


def path(value: str | os.PathLike[str]) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a path")
    return os.fsdecode(value)


def column(value: Any) -> str | int:
    """A column's name or 0-based number. Text stays text: the reader knows the header."""
    if isinstance(value, str) and value:
        return value
    try:
        return int(integer(0)(value))
    except ValueError:
        raise ValueError("a column's name or 0-based number") from None


def column_or_array(value: Any) -> Any:
    """A `column`, or one value for each row. Rank 0 checks the values against the data."""
    try:
        return column(value)
    except ValueError as expected:
        ordered = hasattr(value, "__array__") or isinstance(value, list | tuple | range)
        if not ordered or not hasattr(value, "__len__"):
            raise ValueError(f"{expected}, or in Python an array") from None
    return value


def size(value: int | str) -> int:
    """Bytes. Units are powers of 1024, as in Slurm."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([KMGT]?)(?:I?B)?", str(value).strip().upper())
    if not match or float(match[1]) == 0:
        raise ValueError("a size such as 512M or 2G")
    return int(float(match[1]) * _UNITS[match[2]])


def size_text(count: int) -> str:
    """A size that `size` reads back as at least ``count`` bytes."""
    if count >= 10 * _UNITS["G"]:
        return f"{-(-count // _UNITS['G'])}G"
    return f"{-(-count // _UNITS['M'])}M"


def anything(value: Any) -> Any:
    """For values that can be checked only against the data."""
    return value
