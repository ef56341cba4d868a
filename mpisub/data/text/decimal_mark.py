"""Telling a decimal mark from a mark that groups thousands."""

import re
from collections.abc import Mapping, Sequence

from mpisub.data.text.dialect import number
from mpisub.errors import InputError

_THOUSANDS = re.compile(r"\s*[-+]?[1-9][0-9]{0,2}\.[0-9]{3}\s*")
_SMALL = re.compile(r"\s*[-+]?[0-9]{1,3}\s*")


def decimal_mark(
    path: str, columns: Mapping[int, Sequence[str]], used: Sequence[int]
) -> str | None:
    """The mark that the number columns show, if any. A doubt in a ``used`` one is an error."""
    cells = [cell for column in columns.values() for cell in column]
    commas = [cell for cell in cells if "," in cell and number(cell, ",") is not None]
    pointed = ("." in cell and number(cell, ",", True) is None for cell in cells)
    points = sum(pointed) if commas else any(pointed)
    if points or any(number(cell, ".", True) is None for cell in commas):
        return "," if len(commas) > points else "."
    for column in (columns[each] for each in used if each in columns):
        for cell in column:
            if "," in cell and number(cell, ",") is not None:
                raise _doubt(path, cell, "comma", "point")
        if is_grouped_by_points(column) and any(map(_SMALL.fullmatch, column)):
            raise _doubt(path, next(filter(_THOUSANDS.fullmatch, column)), "point", "comma")
    return "." if any("." in cell and number(cell) is not None for cell in cells) else None


def is_grouped_by_points(column: Sequence[str]) -> bool:
    """Whether the cells could be whole numbers, with a point before the last three digits."""
    numbers = [cell for cell in column if number(cell) is not None and not _SMALL.fullmatch(cell)]
    return bool(numbers) and all(map(_THOUSANDS.fullmatch, numbers))


def _doubt(path: str, cell: str, mark: str, other: str) -> InputError:
    return InputError(
        f"{path}: in numbers such as {cell.strip()[:40]!r} the {mark} may mark decimals "
        f"(give --decimal {mark}) or thousands (give --decimal {other})"
    )
