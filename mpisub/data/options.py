"""The options that say how to read the input."""

import codecs
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mpisub.data.formats import FORMATS
from mpisub.options import Options, choice, column, option, switch

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}


def _columns(value: str | int | Iterable[str | int]) -> str | list[str | int]:
    """Text is split later, since a header's names may hold commas."""
    try:
        if isinstance(value, str) or not isinstance(value, Iterable):
            one = column(value)
            return one if isinstance(one, str) else [one]
        if many := [column(each) for each in value]:
            return many
    except ValueError:
        pass
    raise ValueError("names, 0-based numbers and ranges, such as age,3,5-9")


def _delimiter(value: Any) -> str:
    if isinstance(value, str):
        mark = {**DELIMITERS, "\\t": "\t"}.get(value, value)
        if len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0':
            return mark
    raise ValueError("a punctuation mark or one of " + ", ".join(DELIMITERS))


def _decimal(value: Any) -> str:
    if value not in (".", ",", "point", "comma"):
        raise ValueError("point or comma")
    return "." if value in (".", "point") else ","


def _encoding(value: Any) -> str:
    try:
        "a".encode(value)  # refuses codecs that are not for text
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise ValueError("an encoding such as utf-8, cp1250 or shift_jis") from None


def _header(value: str | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(choice("yes", "no")(value))


def _words(value: str | float | Iterable[str | float]) -> list[str]:
    if isinstance(value, str):
        return value.split(",")
    return [str(each) for each in (value if isinstance(value, Iterable) else [value])]


@dataclass(frozen=True)
class ReadOptions(Options):
    format: str | None = option(
        None,
        choice(*FORMATS),
        "NAME",
        f"One of {', '.join(FORMATS)}. By default it follows from content and extension.",
    )
    columns: str | list[str | int] | None = option(
        None,
        _columns,
        "LIST",
        "The features: names, 0-based numbers and ranges, such as age,3,5-9. "
        "By default, the one column of vectors, or else every number column.",
    )
    exclude: str | list[str | int] | None = option(
        None, _columns, "LIST", "Columns that are not features, listed as for --columns."
    )
    id_column: str | int | None = option(
        None, column, "COLUMN", "A column whose values name the rows in the output."
    )
    missing: str = option(
        "error",
        choice("error", "drop", "mean"),
        "error|drop|mean",
        "On a missing or infinite value: stop, drop its row, or use its column's mean.",
    )
    undirected: bool = option(False, switch, "", "Each edge of a graph goes both ways.")
    delimiter: str | None = option(
        None, _delimiter, "MARK", "What separates cells in text: comma, tab, space, or any mark."
    )
    decimal: str | None = option(
        None, _decimal, "point|comma", "The decimal mark in text. The other may group thousands."
    )
    header: str | None = option(
        None, _header, "yes|no", "Whether the first row of text holds the columns' names."
    )
    encoding: str | None = option(None, _encoding, "NAME", "The encoding of text, such as cp1250.")
    na: list[str] | None = option(
        None, _words, "LIST", "More spellings of a missing value in text, such as -999,unknown."
    )


def paths_in(source: Any) -> list[str]:
    """The path that ``source`` is, or the paths that it lists. Empty for any other data."""
    listed = source if isinstance(source, list | tuple) else [source]
    if all(isinstance(each, str | bytes | os.PathLike) for each in listed):
        return [*map(os.fsdecode, listed)]
    return []
