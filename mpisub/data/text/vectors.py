"""A vector that is written in one cell, as libraries and databases print it.

It may be in brackets, braces or bare, have commas or spaces, and be wrapped over lines. Fewer than
five bare whole numbers, as in a telephone number, count as a vector only if the column is named or
there is no other.
"""

import math
import re

from mpisub.data import limits

ABBREVIATED = (
    "is abbreviated with '...', so most of its numbers are not in the file. Write the file again "
    "with each vector as a list (in pandas, after .map(numpy.ndarray.tolist)), or as Parquet"
)
_MALFORMED = "is not a vector of numbers"
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_NULLS = {"None", "null", "NULL", "NA", "<NA>", "N/A", "n/a", "missing"}
# array([1, 2], dtype=float32), tensor([1, 2], device='cuda:0'), DenseVector([1, 2]), c(1, 2)
_CALL = re.compile(r"(?:[\w.]*(?:[Aa]rray|[Tt]ensor|Vector|Seq|[Ll]ist)|c)\((.*)\)", re.DOTALL)
_KEYWORDS = re.compile(r",\s*+(?:dtype|device|shape|size|grad_fn|requires_grad)=")
_TYPED = re.compile(r"(?:Float\d\d|Int\d\d?|ARRAY)(?=\[)")  # as Julia and SQL write
_SCALAR = re.compile(r"(?:(?:np|numpy)\.\w{1,12}+|tensor|Decimal)\(([^()]*+)\)")
_SPARK = re.compile(r"\((\d{1,9}), ?\[([^\]]*+)\], ?\[([^\]]*+)\]\)")
_PYSPARK = re.compile(r"SparseVector\((?P<size>\d{1,9}), ?\{(?P<pairs>[^}]*+)\}\)")
_PGVECTOR = re.compile(r"\{(?P<pairs>[^}]*+)\}/(?P<size>\d{1,9})")
_NO_BRACKETS = str.maketrans("[]{}", "    ", "\"'")
_START = re.compile(r"[-+.\d\[({]|nan\b|inf\b|[\w.]{1,40}+[(\[]")


class Abbreviated(ValueError):
    pass


def parse_vector(cell: str) -> list[float]:
    """A cell's numbers, with nested lists flattened. Raises ValueError with what is wrong."""
    cell = cell.strip()
    if not _START.match(cell):
        raise ValueError(_MALFORMED)
    if (sparse := _sparse(cell)) is not None:
        return sparse
    if call := _CALL.fullmatch(cell):
        inner = _KEYWORDS.split(call[1], 1)[0].strip()
        cell = inner if inner.startswith("[") else f"[{inner}]"
    elif typed := _TYPED.match(cell):
        cell = cell[typed.end() :]
    if "..." in cell or "…" in cell:
        whole = cell[0] in _CLOSING and cell[-1] in _CLOSING[cell[0]] + ".…"
        if whole and re.fullmatch(r"[-+\d.,e\s\[\]{}()…]+", _SCALAR.sub(r"\1", cell)):
            raise Abbreviated(ABBREVIATED)
        raise ValueError(_MALFORMED)
    if cell[0] in _CLOSING:
        if cell[-1] != _CLOSING[cell[0]] or cell.count(cell[0]) != cell.count(cell[-1]):
            raise ValueError("opens a vector and does not close it; is the cell cut short?")
        cell = cell[1:-1]
        if "]" in cell and not cell.lstrip().startswith("["):  # two vectors, as in [1], [2]
            raise ValueError(_MALFORMED)
        cell = (_SCALAR.sub(r"\1", cell) if "(" in cell else cell).translate(_NO_BRACKETS)
    return _numbers(cell)


def _numbers(text: str) -> list[float]:
    if "_" in text or not text.isascii():  # float() would take them
        raise ValueError(_MALFORMED)
    mark = next((mark for mark in ";|," if mark in text), None)
    tokens = text.split(mark)
    try:
        return [*map(float, tokens)]
    except ValueError:
        pass
    if mark == "," and any(len(token.split()) > 1 for token in tokens):
        tokens = text.split()  # decimal commas, between spaces
        if "." in text or any(token.endswith(",") for token in tokens):
            raise ValueError(_MALFORMED)
    try:
        return [
            math.nan if token.strip() in _NULLS else float(token.replace(",", "."))
            for token in tokens
        ]
    except ValueError:
        raise ValueError(_MALFORMED) from None


def _sparse(cell: str) -> list[float] | None:
    """The size, indices and values that Spark and pgvector write for a sparse vector."""
    if match := _SPARK.fullmatch(cell):
        size, indices, values = int(match[1]), _numbers(match[2]), _numbers(match[3])
    elif match := _PYSPARK.fullmatch(cell) or _PGVECTOR.fullmatch(cell):
        size, pairs = int(match["size"]), _numbers(match["pairs"].replace(":", ","))
        indices, values = [j - (match.re is _PGVECTOR) for j in pairs[::2]], pairs[1::2]
    else:
        return None
    if size > limits.TEXT_COLUMNS:
        raise ValueError(f"has over {limits.TEXT_COLUMNS:,} entries; save the data as svmlight")
    if len(indices) != len(values) or not all(0 <= j < size and j.is_integer() for j in indices):
        raise ValueError(_MALFORMED)
    vector = [0.0] * size
    for index, value in zip(indices, values, strict=True):
        vector[int(index)] = value
    return vector


def fixed_length(vector: list[float], width: int) -> list[float]:
    """A vector as a row of its column. An empty one is missing."""
    if len(vector) == width:
        return vector
    if not vector:
        return [math.nan] * width
    raise ValueError(f"has a list of {len(vector):,} numbers where others have {width:,}")
