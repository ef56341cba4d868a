"""Cells that look like one number or one word, and are more: bits, base64, and padded codes."""

import binascii
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mpisub.data.store import ColumnType
from mpisub.data.text.dialect import MISSING

FEWEST_BITS = 8  # fewer may well be a number
FINGERPRINT_BITS = 32  # fewer may well be flags, beside the features
FEWEST_FLOATS = 4
FLOATS = {"base64 of float32": "<f4", "base64 of float64": "<f8"}
BITS = "bits"
_BITS = re.compile(r"[01]+")
_BASE64 = re.compile(r"[A-Za-z0-9+/]{16,}+={0,2}")
_PADDED = re.compile(r"0[0-9]+")
_WHOLE_NUMBERS = re.compile(r"[-+\d\s,;|\[\]{}()]+")


def refined(
    found: ColumnType, cells: Iterable[str], missing: frozenset[str] = MISSING
) -> ColumnType:
    """The type of a column whose cells, taken at face value, are of the type ``found``."""
    filled = [cell for cell in map(str.strip, cells) if cell not in missing]
    if not filled:
        return found
    found = replace(found, whole=are_whole(filled))
    if found.kind in ("number", "digits stored as text") and (width := _bits_in(filled)):
        kind = "vector" if width >= FINGERPRINT_BITS else "short lists"
        return ColumnType(kind, width, unit="", encoding=BITS, at_face_value=found)
    if found.kind == "text":
        for encoding in FLOATS:
            if width := _floats_in(filled, encoding):
                return ColumnType("vector", width, unit="", encoding=encoding, at_face_value=found)
    if found.kind == "number" and found.whole and any(map(_PADDED.fullmatch, filled)):
        return replace(found, padded=True, at_face_value=found)
    return found


def are_whole(cells: Iterable[str]) -> bool:
    """Whether the cells hold only integers, alone or in lists."""
    return all(map(_WHOLE_NUMBERS.fullmatch, cells))


def _bits_in(cells: Sequence[str]) -> int:
    """The length of the cells, if nearly all are strings of that many bits. Else 0."""
    width = len(cells[0])
    bits = [cell for cell in cells if len(cell) == width and _BITS.fullmatch(cell)]
    if width < FEWEST_BITS or 10 * len(bits) < 9 * len(cells):
        return 0
    return width if width >= FINGERPRINT_BITS or {cell[0] for cell in bits} == {"0", "1"} else 0


def _floats_in(cells: Sequence[str], encoding: str) -> int:
    """The vectors' length, or 0. Most bytes of hashes, ids and words give absurd floats."""
    vectors = [each for cell in cells if (each := _floats(cell, encoding)) is not None]
    width = len(vectors[0]) if vectors else 0
    vectors = [vector for vector in vectors if len(vector) == width]
    if width < FEWEST_FLOATS or 10 * len(vectors) < 9 * len(cells):
        return 0
    with np.errstate(invalid="ignore"):
        sizes = abs(np.array(vectors, np.float64))
    usual = (sizes == 0) | (sizes > 1e-8)
    if not (sizes < 1e6).all() or usual.mean() < 0.9:
        return 0
    if encoding == "base64 of float32" and not sizes[:, ::2].any():  # the low halves of float64
        return 0
    varying = (sizes != sizes[0]).any(axis=0)  # ids share most of their letters
    return width if 2 * varying.sum() >= width else 0


def _floats(cell: str, encoding: str) -> np.ndarray | None:
    if not _BASE64.fullmatch(cell):
        return None
    try:
        return np.frombuffer(binascii.a2b_base64(cell), FLOATS[encoding])
    except ValueError:
        return None


def decoded(cell: str, encoding: str) -> list[float]:
    """A cell's numbers. Raises ValueError with what is wrong."""
    if encoding != BITS:
        values = _floats(cell, encoding)
    elif _BITS.fullmatch(cell):
        values = np.frombuffer(cell.encode(), np.uint8) - ord("0")
    else:
        values = None
    if values is None:
        raise ValueError(f"is not in {encoding}, unlike the cells above it")
    numbers: list[float] = values.astype(np.float64).tolist()
    return numbers
