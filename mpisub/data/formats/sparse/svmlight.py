"""The svmlight (LIBSVM) format: a label, then ``index:value`` pairs, on each line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.data import limits
from mpisub.data.reader import Batch, Request, stage_share, table_of_shares
from mpisub.data.store import CsrMatrix, Schema, Table, encode, sparse_rows
from mpisub.data.text.byte_ranges import line_shares, locate
from mpisub.data.text.chunks import Chunk, Span, decode_head, token_chunks
from mpisub.data.text.tokens import count_comments
from mpisub.errors import InputError

_LINE = re.compile(rb"\s*+([^\s:]++(?!\S))?+\s*+(?:qid:\S++\s*+)?+((?:\d++:[^\s:_]++\s*+)*+)")
_COMMENT = re.compile(rb"#")
SVMLIGHT_TARGET = "svmlight's target"


def svmlight_schema(d: int) -> Schema:
    return Schema(d + 1, {d: "label"}, [d], unused={d: SVMLIGHT_TARGET})


def sniff(head: bytes, extension: str) -> bool:
    if extension in (".csv", ".tsv"):
        return False
    rows = [line.partition("#")[0].split() for line in decode_head(head).splitlines()]
    rows = [row for row in rows if row]
    pairs = [token for row in rows for token in row[1:]]
    sparse = all(re.fullmatch(r"(\d+|qid):[^:,;]+", pair) for pair in pairs[:-1] or pairs)
    clock = all(re.fullmatch(r"[0-2]\d:[0-5]\d", pair) for pair in pairs)  # true of no pairs too
    return sparse and not clock and all(re.fullmatch(r"[-+.,\deE]+|\d+:\S+", r[0]) for r in rows)


def read(paths: Sequence[str], request: Request) -> Table:
    """The label is text, in a column after the features. Indices start at 1 unless one is 0."""
    spans = line_shares(paths, request)
    shares = request.map(_stage_share, spans)
    counts = [share.numbers.n if share else 0 for share, _ in shares]
    request.locate = partial(locate, spans, counts, partial(_all_rows, request))
    table = table_of_shares([share for share, _ in shares], request)
    base = min(lowest for _, lowest in shares)
    assert isinstance(table.numbers, CsrMatrix)
    d = table.numbers.width - base
    return replace(
        table,
        schema=svmlight_schema(d),
        numbers=replace(table.numbers, width=d, base=base),
    )


def _stage_share(request: Request, spans: Sequence[Span]) -> tuple[Table | None, int]:
    """The rows of these spans, and 0 if one of their indices is 0, or else 1."""
    base = 1

    def batches() -> Iterator[Batch]:
        nonlocal base
        for chunk in token_chunks(spans, request):
            batch = _parse(chunk)
            request.comments += count_comments(chunk, _COMMENT)
            base = min(base, int(batch.numbers.indices.min(initial=1)))
            yield batch

    table = stage_share(batches(), request, Schema(1, texts=[0]))
    return table, base


def _rows(chunk: Chunk) -> Iterator[tuple[int, bytes]]:
    for number, line in chunk.lines():
        if line := line.partition(b"#")[0].strip():
            yield number, line


def _all_rows(request: Request, span: Span) -> Iterator[tuple[int, bytes]]:
    return (row for chunk in token_chunks([span], request) for row in _rows(chunk))


def _parse(chunk: Chunk) -> Batch:
    try:
        return _batch([line for _, line in _rows(chunk)])
    except ValueError:
        for number, line in _rows(chunk):
            try:
                _batch([line])
            except ValueError as problem:
                raise chunk.error(number, str(problem)) from None
        raise InputError(f"{chunk.path} is not in the svmlight format") from None


def _batch(lines: list[bytes]) -> Batch:
    matches = [match for match in map(_LINE.fullmatch, lines) if match]
    if len(matches) < len(lines):
        raise ValueError("expected a label and then index:value pairs; is the file truncated?")
    pairs = [match[2] for match in matches]
    tokens = b" ".join(pairs).replace(b":", b" ").split()
    try:
        columns, values = np.fromiter(map(float, tokens), float, len(tokens)).reshape(-1, 2).T
    except ValueError:
        raise ValueError("a value is not a number; correct it") from None
    if (width := columns.max(initial=0) + 1) > limits.SPARSE_COLUMNS:
        raise ValueError(f"an index is above {limits.SPARSE_COLUMNS - 1:,}; renumber the columns")
    starts = np.cumsum([0, *(each.count(b":") for each in pairs)])
    rows = sparse_rows(starts, columns, values.copy(), int(width))
    rows.sum_duplicates()
    if rows.nnz < len(values):
        raise ValueError("an index appears twice; keep one")
    return Batch(rows, encode([(match[1] or b"").decode() for match in matches]))
