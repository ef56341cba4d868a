"""The fast path for delimited text: one chunk of plain rows through Arrow's parser."""

import codecs
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from mpisub.data.reader import Batch
from mpisub.data.store import Schema, arrow, decode
from mpisub.data.text.chunks import Chunk
from mpisub.data.text.column_types import CellReader
from mpisub.data.text.dialect import Dialect


def parse(
    chunk: Chunk, dialect: Dialect, schema: Schema, readers: Mapping[int, CellReader]
) -> Batch | None:
    """The chunk's rows, or None wherever `Dialect.records` might read them differently."""
    data, mark = dialect.quoted(chunk.data), dialect.delimiter.encode()
    numbers, texts = [j for j in schema.numbers if j not in readers], schema.texts
    quoted = b'"' in data
    outside = data  # what is not within quotes, where that is easy to tell
    if quoted and dialect.has_plain_quotes(data):
        outside = b'"'.join(data.split(b'"')[::2])
    elif quoted and dialect.after_last_record(data + b"\n") <= len(data):
        return None
    hashed = b"#" in data and (data[:1] == b"#" or b"\n#" in outside or b"\r#" in outside)
    if hashed or len(texts) == schema.count:
        return None
    if mark == b" " and _is_padded(data):
        if quoted:
            return None
        data = b"\n".join([b" ".join(line.split()) for line in data.splitlines()])
    elif (texts or readers) and b" " in outside and _starts_a_cell_with_space(outside, mark):
        if quoted:
            return None
        while _starts_a_cell_with_space(data, mark):
            data = data.lstrip(b" ")
            for edge in (mark, b"\n", b"\r"):
                data = data.replace(edge + b" ", edge)
    if data.startswith(codecs.BOM_UTF8):  # Arrow would drop it, as if the file began here
        return None
    types = {str(j): pa.string() for j in range(schema.count)}
    types |= {str(j): pa.float64() for j in numbers}
    names = [str(j) for j in (np.argsort(dialect.order) if dialect.order else range(schema.count))]
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=names,
            ),
            csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=quoted),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                null_values=list(dialect.missing),
                decimal_point=dialect.decimal or ".",
            ),
            memory_pool=arrow.POOL,
        )
    except pa.ArrowInvalid:
        return None
    if not len(table) or len(table) * sum(schema.lists.values()) > 2**17 + len(data):
        return None  # sparse vectors can be far larger than their text
    if dialect.order:
        table = table.select(dialect.order)
    parts = {}
    try:
        for column, reader in readers.items():
            parts[column] = read_strings(table.column(column), reader, schema.types[column].width)
    except ValueError:
        return None
    if numbers:
        (values,) = table.select(numbers).combine_chunks(arrow.POOL).to_batches()
        block = np.asarray(values.to_tensor(null_to_nan=True, memory_pool=arrow.POOL))
    if parts:
        parts |= {column: block[:, [slot]] for slot, column in enumerate(numbers)}
        block = np.hstack([parts[column] for column in sorted(parts)])
    cells = arrow.cells(table.select(texts).columns)
    if np.isnan(block[:, 0]).any():
        blank = np.isnan(block).all(axis=1)  # a row of nothing but separators is among these
        if cells is not None:
            blank &= np.diff(cells[0][:: len(texts)]) == 0
        if blank.any():
            return None
    return Batch(block, cells)


def read_strings(column: Any, reader: CellReader, width: int) -> np.ndarray:
    """The numbers in a column of strings. Raises ValueError for a cell that has none."""
    strings = arrow.strings(column)
    if width:
        from mpisub.data.text.arrow_vectors import parse_vectors  # loads Arrow's compute functions

        if (block := parse_vectors(strings, width)) is not None:
            return block
    block = np.empty((len(strings), width or 1))
    for row, cell in enumerate(decode(arrow.cells([strings]) or ())):
        block[row] = reader(cell)
    return block


def _beside_a_space(data: bytes, side: int, marks: bytes) -> bool:
    """Whether any of ``marks``, or the data's end, is just before (-1) or after (1) a space."""
    codes = np.frombuffer(data, np.uint8)
    neighbours = codes.take(np.flatnonzero(codes == ord(" ")) + side, mode="clip").tobytes()
    return codes[0 if side < 0 else -1] == ord(" ") or any(mark in neighbours for mark in marks)


def _starts_a_cell_with_space(data: bytes, mark: bytes) -> bool:
    return bool(data) and _beside_a_space(data, -1, mark + b"\r\n")


def _is_padded(data: bytes) -> bool:
    return b"\t" in data or _beside_a_space(data, -1, b" \r\n") or _beside_a_space(data, 1, b"\r\n")
