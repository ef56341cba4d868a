"""CSV as mpisub writes it: safe to open in a spreadsheet."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any

from mpisub.files import whole


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula. Numbers pass unchanged."""
    if not (isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))):
        return cell
    try:
        float(cell)
    except ValueError:
        return "'" + cell
    return cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell and as_text(cell[1:]) == cell else cell


def csv_text(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode()


def write_csv(
    path: str | os.PathLike[str],
    header: Sequence[str] | None,
    rows: Iterable[Sequence[Any]],
    delimiter: str = ",",
) -> None:
    rows = chain([] if header is None else [header], rows)
    with whole(path) as draft, open(draft, "wb") as file:
        while text := csv_text(islice(rows, 2**10), delimiter):
            file.write(text)
