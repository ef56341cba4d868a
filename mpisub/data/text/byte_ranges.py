"""Sharing text files by byte range.

Each rank scans its range for line ends, from a guess at where its first record starts. The rank
before it finds out where that truly is. The guess is wrong if it lies within quotes, and then the
rank scans again. So all come to know their first records and lines before anything is parsed.

Counting quotes alone would be misled by a quote inside a bare cell or a comment.
"""

import codecs
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

import numpy as np

from mpisub.data import limits
from mpisub.data.compression import open_stream
from mpisub.data.reader import Request
from mpisub.data.shares import even_cuts, may_share, seen_by
from mpisub.data.text.chunks import (
    Span,
    after_last_line,
    chunk_bytes,
    line_ends,
    plain_blocks,
    wide_encoding,
)
from mpisub.errors import InputError

GUESS_BYTES = 2**16  # searched for the line end before a range

Cutter = Callable[[str, Request], Callable[[bytes], int]]
"""Gives a file's function that says how much of some bytes is whole records."""


@dataclass(frozen=True)
class _Records:
    start: int
    stop: int  # after the last whole record
    lines: int


def line_shares(paths: Sequence[str], request: Request) -> list[list[Span]]:
    """`text_shares` for a format whose records are lines, and that is read by `token_chunks`."""
    return text_shares(paths, request, _by_lines, chunk_bytes(tokens=True))


def _by_lines(path: str, request: Request) -> Callable[[bytes], int]:
    return after_last_line


def text_shares(
    paths: Sequence[str], request: Request, cutter: Cutter, size: int
) -> list[list[Span]]:
    """The spans of each rank. In chunks of ``size`` they give the chunks of the whole files."""
    if may_share(paths, request):
        shares = _by_bytes(paths, request, size)
        several = sum(map(bool, shares)) > 1
        if several and seen_by([[span.path for span in share] for share in shares], request):
            return _by_records(shares, request, partial(_scan, cutter, size))
    return [[Span(path) for path in paths]]


def _can_seek(path: str, request: Request) -> bool:
    with open_stream(path) as stream:
        recoded = request.options.encoding or wide_encoding(stream.read(256))
        return not stream.compressed and not recoded


def _by_bytes(paths: Sequence[str], request: Request, size: int) -> list[list[Span]]:
    sizes = [*map(os.path.getsize, paths)]
    starts = np.cumsum([0, *sizes])
    cuts = [(0, 0)]  # a file, and an offset in it
    for cut in even_cuts(int(starts[-1]), request.team.size)[1:-1]:
        file = int(np.searchsorted(starts, cut, "right")) - 1
        offset = cut - int(starts[file])
        step = size if _can_seek(paths[file], request) else sizes[file]
        below = offset - offset % step
        above = min(below + step, sizes[file])
        nearest = below if offset - below < above - offset else above
        cuts.append((file + 1, 0) if nearest == sizes[file] else (file, nearest))
    shares = []
    for (first, start), (last, stop) in pairwise([*cuts, (len(paths), 0)]):
        share = [Span(path) for path in paths[first:last]]
        if stop and (first, start) != (last, stop):
            share.append(Span(paths[last], 0, stop))
        if share:
            share[0] = replace(share[0], start=start)
        shares.append(share)
    return shares


def _by_records(
    shares: list[list[Span]], request: Request, scan: Callable[..., _Records | None]
) -> list[list[Span]]:
    """Move every cut within a file back to the end of a record."""
    filled = [rank for rank, share in enumerate(shares) if share]
    # Each rank whose last span stops within a file, and the rank that goes on from there.
    successors = {a: b for a, b in pairwise(filled) if shares[a][-1].stop is not None}
    scans: dict[int, _Records] = {}
    wanted = {rank: (shares[rank][-1], True) for rank in successors}
    while wanted:
        found = request.map(scan, [*map(wanted.get, range(len(shares)))])
        scans |= {rank: each for rank, each in enumerate(found) if each}
        wanted = {
            later: (replace(shares[later][0], start=scans[rank].stop), False)
            for rank, later in successors.items()
            if later in scans and len(shares[later]) == 1 and scans[later].start != scans[rank].stop
        }
    for rank, later in successors.items():
        last, found_stop = shares[rank][-1], scans[rank].stop
        shares[rank][-1] = replace(last, stop=found_stop)
        line = last.line + scans[rank].lines
        shares[later][0] = replace(shares[later][0], start=found_stop, line=line)
    return [[span for span in share if span.start != span.stop] for share in shares]


def _scan(
    cutter: Cutter, size: int, request: Request, share: tuple[Span, bool] | None
) -> _Records | None:
    """A share is a span, and whether its start is still to be guessed. Parsing reports faults."""
    if share is None:
        return None
    span, guess = share
    if guess and span.start:
        before = Span(span.path, max(0, span.start - GUESS_BYTES), span.start)
        data = b"".join(plain_blocks(before, size))
        span = replace(span, start=before.start + data.rfind(b"\n") + 1)
    try:
        cut = cutter(span.path, request.blank())
    except InputError:
        return _Records(span.start, span.start, 0)
    position, lines, rest = span.start, 0, b""
    for block in plain_blocks(span, size):
        data = rest + (block if position else block.removeprefix(codecs.BOM_UTF8))
        position += len(block)
        rest = data[cut(data) :]
        lines += line_ends(data, len(data) - len(rest))
        if len(rest) > limits.LINE_BYTES:
            break
    stop = position - len(rest)
    return _Records(span.start, stop if lines else span.start, lines)


def locate(
    shares: Sequence[Sequence[Span]],
    counts: Sequence[int],
    rows_of: Callable[[Span], Iterator[tuple[int, object]]],
    row: int,
) -> str:
    """Find a row's line by reading its share again. ``counts`` are the shares' rows."""
    starts = np.cumsum([0, *counts])
    rank = int(np.searchsorted(starts, row, "right")) - 1
    places = ((span.path, line) for span in shares[rank] for line, _ in rows_of(span))
    path, line = next(islice(places, row - int(starts[rank]), None))
    several = len({span.path for share in shares for span in share}) > 1
    return f"line {line}" + f" of {path}" * several
