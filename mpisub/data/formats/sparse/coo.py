"""Sparse rows and graphs from COO entries that come in any order, sorted in fixed memory."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mpisub.data import limits
from mpisub.data.reader import Batch, Request, stage, stage_labels
from mpisub.data.store import DenseWriter, Schema, Strings, Table, sparse_rows
from mpisub.errors import InputError
from mpisub.rows import Features

RUN = 2**18  # entries sorted at once
BINS = 2**16  # of the histogram by which rows are split into ranges

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns, values


def check_shape(name: str, n: int, width: int, entries: int) -> None:
    if not 0 <= width <= limits.SPARSE_COLUMNS:
        raise InputError(
            f"{name} has {width:,} columns, and sparse data may have {limits.SPARSE_COLUMNS:,}; "
            "number them without gaps"
        )
    if not 0 <= n <= limits.FREE_SPARSE_ROWS + limits.ROWS_PER_VALUE * entries:
        raise InputError(
            f"{name} claims {n:,} rows but has {entries:,} values; remove the empty rows"
        )


def sort_into_rows(
    entries: Iterable[Entries], n: int, width: int, request: Request, merge: np.ufunc = np.add
) -> Iterator[Batch]:
    """Rows from entries within ``n`` × ``width``. Those in one place are joined by ``merge``.

    Entries are spooled in runs sorted by row. Each range of rows then takes a slice of every run.
    """
    shift = (n // BINS).bit_length()
    histogram = np.zeros((n >> shift) + 1, np.int64)
    with request.temporary_scratch() as scratch:
        writers = [DenseWriter(scratch) for _ in range(3)]
        runs = [0]
        for triple in _in_runs(entries):
            order = np.argsort(triple[0])
            for writer, part in zip(writers, triple, strict=True):
                writer.append(part[order])
            histogram += np.bincount(triple[0] >> shift, minlength=len(histogram))
            runs.append(writers[0].n)
        spooled = [writer.matrix() for writer in writers]
        full = np.flatnonzero(np.diff(np.cumsum(histogram) // RUN)) + 1
        bounds = np.union1d(full << shift, [*range(0, n, RUN), n])
        cuts = [a + np.searchsorted(spooled[0].read(a, b)[:, 0], bounds) for a, b in pairwise(runs)]
        for at, (first, last) in enumerate(pairwise(bounds.tolist())):
            slices = [(cut[at], cut[at + 1]) for cut in cuts] or [(0, 0)]
            pieces = ([matrix.read(*span)[:, 0] for span in slices] for matrix in spooled)
            rows, columns, values = map(np.concatenate, pieces)
            request.needs(2**23 + 176 * max(len(rows), min(RUN, runs[-1])) + 8 * len(cuts) ** 2)
            yield Batch(_merged((rows - first, columns, values), last - first, width, merge))


def _in_runs(entries: Iterable[Entries]) -> Iterator[list[np.ndarray]]:
    held: list[Entries] = []
    count = 0
    for rows, columns, values in entries:
        held.append((rows.astype(np.int64), columns.astype(np.int32), values))
        count += len(rows)
        if count >= RUN:
            yield [np.concatenate(parts) for parts in zip(*held, strict=True)]
            held, count = [], 0
    if held:
        yield [np.concatenate(parts) for parts in zip(*held, strict=True)]


def _merged(entries: Entries, n: int, width: int, merge: np.ufunc) -> Any:
    rows, columns, values = entries
    keys = rows.astype(np.int64) << 31 | columns.astype(np.int64)
    order = np.argsort(keys)
    keys = keys[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    keys, values = keys[firsts], merge.reduceat(values[order], firsts, dtype=values.dtype)
    starts = np.searchsorted(keys, np.arange(n + 1) << 31)
    return sparse_rows(starts, keys & (2**31 - 1), values, width)


def entries_of(blocks: Iterable[tuple[int, Features]]) -> Iterator[Entries]:
    """The entries of CSR blocks, each given with the number of its first row."""
    for start, block in blocks:
        rows = np.repeat(start + np.arange(block.shape[0]), np.diff(block.indptr))
        yield rows, block.indices, block.data


def graph(
    edges: Iterable[Entries], n: int, nodes: Strings, weighted: bool, request: Request
) -> Table:
    """A graph's table. An edge that is listed twice keeps its greater weight."""

    def directed() -> Iterator[Entries]:
        for sources, targets, weights in edges:
            if not np.isfinite(weights).all():
                raise InputError(f"{request.name} has an edge whose weight is NaN or infinite")
            weights = weights.astype(np.float64) if weighted else np.ones(len(sources), np.float32)
            yield sources, targets, weights
            if request.options.undirected:
                yield targets, sources, weights

    batches = sort_into_rows(directed(), n, n, request, np.maximum)
    table = stage(batches, request, Schema(n), ones=not weighted)
    return replace(table, labels=nodes, kind="graph", weighted=weighted)


def as_graph(table: Table, request: Request, first_node: int, weighted: bool | None) -> Table:
    """A square sparse matrix as a graph. By default it is weighted unless all values are 1."""
    n, width = table.numbers.n, table.numbers.width
    if n != width or table.numbers.entries is None:
        raise InputError(
            f"{request.name} is no graph: --format edges takes an edge list or a square sparse "
            f"matrix, and this has {n:,} rows and {width:,} columns"
        )
    if weighted is None:
        weighted = any((values != 1).any() for _, _, values in entries_of(table.blocks()))
    nodes = table.labels or stage_labels(map(str, range(first_node, first_node + n)), request)
    return graph(entries_of(table.blocks()), n, nodes, weighted, request)
