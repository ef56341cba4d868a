"""The text format of word2vec, fastText and GloVe: a word and its numbers on each line."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from mpisub.data.columns import check_widths
from mpisub.data.reader import Batch, Request, stage
from mpisub.data.store import Schema, Table, encode
from mpisub.data.text.byte_ranges import locate
from mpisub.data.text.chunks import Chunk, Span, decode_head, token_chunks
from mpisub.data.text.dialect import number
from mpisub.errors import InputError

_HEADER = re.compile(rb"\s*(\d{1,18}) (\d{1,9})\s*")  # the rows and their length; GloVe has none

Line = tuple[int, bytes]


def sniff(head: bytes, extension: str) -> bool:
    first, second, *later = (*decode_head(head).encode().splitlines(), b"", b"")
    if not (header := _HEADER.fullmatch(first)):
        return _is_glove([line for line in (first, second, *later) if line][:-1])
    _, *values = second.split() or [b""]
    if len(later) < 2 and len(values) > 500:  # the head ends within this line
        return None not in (number(each.decode()) for each in values[:-1])
    numeric = None not in (number(each.decode()) for each in values)
    return numeric and len(values) == int(header[2]) and (len(values) > 1 or extension == ".vec")


def _is_glove(lines: list[bytes]) -> bool:
    """It differs from delimited text only in that a quote or a comma may be a word."""
    rows = [line.decode().split() for line in lines]
    if len({*map(len, rows)}) != 1 or len(rows[0]) < 3:
        return False
    marks = any(row[0] in ('"', ",") for row in rows)
    return marks and all(number(each) is not None for row in rows for each in row[1:])


def read(paths: Sequence[str], request: Request) -> Table:
    d = _layout(paths[0], request)[1]
    schema = Schema(2, {0: "word", 1: "vector"}, [0], {1: d}, {0: "text"}, id=0)
    batches = (_batches(path, paths[0], d, request) for path in paths)
    table = stage(chain.from_iterable(batches), request, schema)
    spans = [*map(Span, paths)]
    request.locate = partial(locate, [spans], [table.numbers.n], partial(_all_lines, request))
    return table


def _filled(chunk: Chunk, skipped: int = 0) -> list[Line]:
    return [(at, line) for at, line in chunk.lines() if at > skipped and line.strip()]


def _layout(path: str, request: Request) -> tuple[int | None, int, int]:
    """The rows that the header claims, their length, and the header's line."""
    for chunk in token_chunks([path], request):
        for at, line in _filled(chunk)[:1]:
            header = _HEADER.fullmatch(line)
            if not (d := int(header[2]) if header else len(line.split()) - 1):
                raise chunk.error(at, "expected a word and then numbers; see --format")
            return (int(header[1]), d, at) if header else (None, d, 0)
    raise InputError(f"{path} has no rows of data")


def _all_lines(request: Request, span: Span) -> Iterator[Line]:
    skipped = _layout(span.path, request)[2]
    return (line for chunk in token_chunks([span], request) for line in _filled(chunk, skipped))


def _batches(path: str, first: str, width: int, request: Request) -> Iterator[Batch]:
    (claimed, d, skipped), seen = _layout(path, request), 0
    check_widths([width, d], [first, path])
    for chunk in token_chunks([path], request):
        if lines := _filled(chunk, skipped):
            seen += len(lines)
            words, values = _parse_plain(lines, d) or _parse_by_line(lines, d, chunk)
            yield Batch(values, encode([word.decode() for word in words]))
    if claimed not in (None, seen):
        raise InputError(
            f"{path}: its header claims {claimed:,} rows, but {seen:,} follow. Is it truncated? "
            "If you cut it yourself, correct the first line"
        )


def _parse_plain(lines: list[Line], d: int) -> tuple[Sequence[bytes], np.ndarray] | None:
    try:
        words, rests = zip(*(line.split(None, 1) for _, line in lines), strict=True)
        values = np.loadtxt(rests, ndmin=2, comments=None, encoding="ascii")
    except ValueError:
        return None
    return (words, values) if values.shape == (len(lines), d) else None


def _parse_by_line(lines: list[Line], d: int, chunk: Chunk) -> tuple[Sequence[bytes], np.ndarray]:
    """A word may hold spaces, or be one. It may not end in a number, which could be a value."""
    words, rows = [], []
    for at, line in lines:
        tokens = line.split()
        word, row = tokens[:-d], [number(token.decode()) for token in tokens[-d:]]
        named = bool(word) or line.startswith(b" ")
        ends_in_number = len(word) > 1 and number(word[-1].decode()) is not None
        if len(row) < d or None in row or not named or ends_in_number:
            raise chunk.error(at, f"expected a word and {d:,} numbers; is the file truncated?")
        words.append(b" ".join(word) or b" ")
        rows.append(row)
    return words, np.array(rows, np.float64)
