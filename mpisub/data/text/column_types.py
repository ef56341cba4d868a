"""What a column of text cells holds, and how its cells become numbers."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from mpisub.data.store import ColumnType
from mpisub.data.text.dialect import MISSING, looks_numeric, number
from mpisub.data.text.encoded import decoded
from mpisub.data.text.vectors import Abbreviated, fixed_length, parse_vector

COUNTING_ROWS = 30  # the first rows, which every reader's sample holds
BOOLEANS = {"true": 1.0, "false": 0.0}
_CURRENCY = (
    r"[A-Z]{0,2}[$£¥₹€₩₽₺₪฿₫₴₦₱]|kr\.?|zł|Kč"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN"
)
_AMOUNT = re.compile(
    rf"([-+−(]?)(?:({_CURRENCY}|[\[{{])\s?)?([-+−(]?)"
    r"([0-9.,][0-9.,'\s]{0,40}+(?:[eE][-+]?\d+)?+)(\)?)\s?([^\d\s()]{0,8}+)(\)?)"
)
_EXPONENTS = {"k": "e3", "K": "e3", "m": "e6", "M": "e6", "B": "e9", "bn": "e9"}  # after money
_OPEN_VECTOR = re.compile(r"[\[{(]+(?:\s*+[-+]?[\d.]++(?:e[-+]?\d++)?[\s,]){3}")
_WHOLE = re.compile(r"(-?[0-9]{1,40})([.,]0{1,2})?")

CellReader = Callable[[str], list[float]]
"""Gives a cell's numbers, or raises ValueError with what is wrong with the cell."""


def _amount(cell: str) -> tuple[str, str] | None:
    """The signed number and the unit in ``-$5``, ``(5 €)``, ``$5M``, ``5-``, ``5%``, ``5 kg``."""
    if not (match := _AMOUNT.fullmatch(cell)):
        return None
    outer, before, inner, digits, closing, after, last = match.groups("")
    sign = outer + inner + "-" * (after == "-")
    after = "" if after == "-" else after
    if before and after in _EXPONENTS and "," not in digits:
        digits, after = digits.strip() + _EXPONENTS[after], ""
    if len(sign) > 1 or (sign == "(") != (closing + last == ")") or (before and after):
        return None
    text = sign.replace("(", "-") + digits.strip()
    return (text, before or after) if looks_numeric(text) else None


def vector_length(cell: str) -> int | None:
    """A vector's length, which is unknown, so -1, if it is abbreviated."""
    try:
        return len(parse_vector(cell))
    except ValueError as problem:
        return -1 if isinstance(problem, Abbreviated) else None


def is_vector(cell: str) -> bool:
    return not looks_numeric(cell) and vector_length(cell) not in (None, 0)


def has_numbers(cell: str) -> bool:
    """Whether a cell is a number, a vector, money or a percentage: no column's name."""
    if looks_numeric(cell) or is_vector(cell):
        return True
    return bool((amount := _amount(cell.strip())) and _is_plain_unit(amount[1]))


def _is_plain_unit(unit: str) -> bool:
    return unit == "%" or bool(re.fullmatch(_CURRENCY, unit))


def counts_up(values: Sequence[float | None]) -> bool:
    """Whether the first values are whole numbers, each greater than the last."""
    first = [math.nan if value is None else value for value in values[:COUNTING_ROWS]]
    rising = all(a < b for a, b in pairwise(first))
    return len(first) > 1 and rising and all(value % 1 == 0 for value in first)


def vector_type(lengths: Iterable[int]) -> ColumnType:
    """The type of a column from the lengths of its first lists. Empty ones are missing."""
    counts = Counter(length for length in lengths if length)
    if not counts:
        return ColumnType("empty")
    ((width, count),) = counts.most_common(1)
    even = 2 * count >= counts.total()
    return ColumnType("vector" if even else "lists of unequal length", abs(width))


def column_type(cells: Iterable[str], missing: frozenset[str] = MISSING) -> ColumnType:
    """The type that at least half of the filled cells have."""
    filled = [cell for cell in map(str.strip, cells) if cell not in missing]
    if not filled:
        return ColumnType("empty")
    plain = [cell for cell in filled if looks_numeric(cell)]
    others = [cell for cell in filled if not looks_numeric(cell)] if plain != filled else []
    amounts = [amount for cell in others if (amount := _amount(cell))]
    if units := Counter(unit for _, unit in amounts if unit):
        ((unit, count),) = units.most_common(1)
        usual = count >= sum(cell != "0" for cell in plain)
        if usual and 2 * (len(amounts) + len(plain)) >= len(filled):
            kind = "number" if _is_plain_unit(unit) else "numbers with a unit"
            return ColumnType(kind, unit=unit, decimal=_decimal_of([text for text, _ in amounts]))
    signed = [text for text, unit in amounts if not unit]  # as accountants write: (5) or 5-
    if len(signed) > 1 and 2 * (len(signed) + len(plain)) >= len(filled):
        return ColumnType("number", unit="", decimal=_decimal_of(plain + signed))
    if 2 * len(plain) >= len(filled):
        wholes = (_WHOLE.fullmatch(cell) for cell in plain[:COUNTING_ROWS])
        return ColumnType("number", counts_up=counts_up([int(m[1]) if m else None for m in wholes]))
    if all(cell.lower() in BOOLEANS for cell in filled):
        return ColumnType("number", unit="true or false")
    vectors = [(cell, length) for cell in others if (length := vector_length(cell)) is not None]
    if 2 * len(vectors) < len(filled):
        opened = sum(bool(_OPEN_VECTOR.match(cell)) for cell in others)
        return ColumnType("damaged vectors" if 2 * opened > len(filled) else "text")
    found = vector_type(length for _, length in vectors)
    if found.kind == "vector" and vectors[0][1] > 0:
        # A few whole numbers without brackets may well be tags, a date or a telephone number.
        bare = all(re.fullmatch(r"[-+\d\s,;|]+", cell) for cell, _ in vectors)
        if found.width < (5 if bare else 2):
            return replace(found, kind="short lists")
    return replace(found, unit="")


def stored_as_text(cells: Sequence[str], missing: frozenset[str] = MISSING) -> ColumnType:
    """The type of strings in a format that could have held them as numbers."""
    found = column_type(cells, missing)
    if found.kind != "number" or found.unit is not None:
        return found
    return replace(found, unit="", decimal=_decimal_of([*filter(looks_numeric, cells)]))


def _decimal_of(cells: Sequence[str]) -> str | None:
    """The decimal mark, if some cells can be read with only that one."""
    readable = {mark: sum(number(cell, mark, True) is not None for cell in cells) for mark in ".,"}
    if readable["."] != readable[","]:
        return max(readable, key=readable.__getitem__)
    return "." if all("." in cell for cell in cells) else None


def cell_reader(found: ColumnType, missing: frozenset[str], decimal: str | None) -> CellReader:
    """For the cells of a column that holds more than plain numbers in one known notation."""
    width, unit, mark = found.width, found.unit or "", decimal or found.decimal

    def read(cell: str) -> list[float]:
        cell = cell.strip()
        if cell in missing:
            return [math.nan] * (width or 1)
        if found.encoding:
            return fixed_length(decoded(cell, found.encoding), width)
        if width:
            return fixed_length(parse_vector(cell), width)
        if cell.lower() in BOOLEANS:
            return [BOOLEANS[cell.lower()]]
        text, own = _amount(cell) or (cell, "")
        if own not in ("", unit):
            raise ValueError(f"is in {own}, unlike the cells above it")
        return [_value(text, mark, own) / (100 if own == "%" else 1)]

    return read


def _value(text: str, mark: str | None, unit: str) -> float:
    point, comma = (number(text, each, True) if mark in (None, each) else None for each in ".,")
    if point is not None and comma is not None and abs(point - comma) > 0:
        if "," in text and unit in ("$", "£", "¥", "₹"):  # no price has three decimals
            return point
        raise ValueError(
            "can be read in two ways; give --decimal point or --decimal comma for the decimal mark"
        )
    if (value := comma if point is None else point) is None:
        raise ValueError("is not a number")
    return value


def bad_cell(cell: str, column: str, problem: object) -> str:
    shown = repr(cell[:40]) + "..." * (len(cell) > 40)
    message = f"{shown} in column {column} {problem}"
    if re.search(r"[;.] \w", str(problem)):  # it has its own advice
        return message
    return f"{message}. Correct it, or leave the column out with --exclude"
