"""Matrix Market files. SciPy's reader holds the whole matrix, so these are parsed in chunks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mpisub.data import limits
from mpisub.data.columns import check_widths
from mpisub.data.compression import file_size
from mpisub.data.formats.arrays.header import Header, join_shards
from mpisub.data.formats.sparse import coo
from mpisub.data.reader import Request, stage
from mpisub.data.store import DenseMatrix, Spool, Table
from mpisub.data.text.chunks import Chunk, token_chunks
from mpisub.data.text.tokens import content_lines
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES

_COMMENT = re.compile(rb"%")
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@dataclass(frozen=True)
class _Banner:
    path: str
    listed: bool  # entries carry their coordinates; else they fill column after column
    pattern: bool  # entries carry no value
    mirror: int  # the sign of an entry's twin across the diagonal; 0 if it has none
    n: int
    width: int
    count: int
    line: int  # the last of the header


def read(paths: Sequence[str], request: Request) -> Table:
    banners = [_banner(path, request) for path in paths]
    check_widths([banner.width for banner in banners], paths)
    wants_graph = request.options.format == "edges"
    if not wants_graph and not any(banner.listed or banner.mirror for banner in banners):
        spool = request.scratch.spool()
        return join_shards([_dense(banner, spool, request) for banner in banners], paths)
    shards = (
        coo.sort_into_rows(_entries(banner, request), banner.n, banner.width, request)
        for banner in banners
    )
    table = stage(chain.from_iterable(shards), request)
    if wants_graph:
        return coo.as_graph(table, request, 1, not banners[0].pattern)
    return table


def _banner(path: str, request: Request) -> _Banner:
    lines = (line for chunk in token_chunks([path], request) for line in chunk.lines())
    try:
        start, thing, layout, field, symmetry = next(lines)[1].decode().lower().split()
        line, text = next(each for each in lines if each[1].strip()[:1] not in b"%")
        n, width, *counts = map(int, text.split())
        mirror, listed = _MIRROR[symmetry], {"coordinate": True, "array": False}[layout]
        valid = (start, thing) == ("%%matrixmarket", "matrix") and len(counts) == listed
        valid = valid and (n == width or not mirror) and (listed or field != "pattern")
    except InputError:
        raise
    except (StopIteration, ValueError, KeyError):
        valid = False
    if not valid:
        raise InputError(f"{path} has no valid Matrix Market header; is it truncated?")
    if field == "complex":
        raise InputError(f"{path} holds complex numbers; give real numbers")
    count = counts[0] if listed else n * (n + mirror) // 2 if mirror else n * width
    coo.check_shape(path, n, width, min(count, limits.EXPANSION * file_size(path)))
    return _Banner(path, listed, field == "pattern", mirror, n, width, count, line)


def _numbers(banner: _Banner, request: Request) -> Iterator[np.ndarray]:
    """The lines below the header, as rows of numbers."""
    seen = 0
    for chunk in token_chunks([banner.path], request):
        lines = [each for each in content_lines(chunk, _COMMENT) if each[0] > banner.line]
        if lines:
            seen += len(lines)
            if seen > banner.count:
                raise chunk.error(
                    lines[banner.count - seen][0], "more entries than the header claims"
                )
            yield _parse(lines, banner, chunk)
    if seen < banner.count:
        raise InputError(
            f"{banner.path} is truncated: its header claims {banner.count:,} entries, "
            f"but {seen:,} follow; copy or write it again"
        )


def _parse(lines: list[tuple[int, bytes]], banner: _Banner, chunk: Chunk) -> np.ndarray:
    cells = 2 * banner.listed + (not banner.pattern)
    try:
        block = np.loadtxt([line for _, line in lines], ndmin=2, comments=None)
        places = block[:, : 2 * banner.listed]
        ends = [banner.n, banner.width][: places.shape[1]]
        inside = (places >= 1) & (places <= ends) & (places == np.floor(places))
        if block.shape[1] == cells and inside.all():
            return block
    except ValueError:
        pass
    if len(lines) > 1:  # halve until the faulty line is alone
        _parse(lines[: len(lines) // 2], banner, chunk)
        _parse(lines[len(lines) // 2 :], banner, chunk)
    raise chunk.error(
        lines[0][0], f"not an entry of a {banner.n:,} × {banner.width:,} matrix; is it truncated?"
    )


def _dense(banner: _Banner, spool: Spool, request: Request) -> DenseMatrix:
    header = Header(banner.path, (banner.n, banner.width), np.dtype(np.float64), fortran=True)
    first = spool.size
    for block in _numbers(banner, request):
        spool.append(block)
    request.needs(request.working_bytes + min(3 * spool.size, 3 * BLOCK_BYTES))
    return header.matrix(spool, first, spool.size - first, spool)


def _entries(banner: _Banner, request: Request) -> Iterator[coo.Entries]:
    done = 0
    for block in _numbers(banner, request):
        values = np.ones(len(block), np.float32) if banner.pattern else block[:, -1]
        if banner.listed:
            rows, columns = block[:, :2].astype(np.int64).T - 1
        else:
            rows, columns = _places(banner, done + np.arange(len(block)))
            done += len(block)
            rows, columns, values = (part[values != 0] for part in (rows, columns, values))
        yield rows, columns, values
        if banner.mirror:
            off = rows != columns
            yield columns[off], rows[off], banner.mirror * values[off]


def _places(banner: _Banner, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the values of an array file belong. Of a mirrored one, it holds the lower triangle."""
    tops = np.arange(banner.width) * abs(banner.mirror) + (banner.mirror < 0)  # first rows
    ends = np.cumsum(banner.n - tops)
    columns = np.searchsorted(ends, counts, "right")
    return banner.n - (ends[columns] - counts), columns
