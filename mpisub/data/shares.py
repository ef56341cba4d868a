"""Cutting the work of reading into one share for each rank: in order, and nearly equal.

Each function gives a single share where rank 0 is to read alone.
"""

import os
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mpisub.data.reader import Request
from mpisub.data.store import File, Table
from mpisub.data.store.joined import JoinedMatrix, dense_in

LEAST_BYTES = 2**21  # less is read sooner than shared

Stamp = tuple[int, int, bytes]


def even_cuts(total: int, parts: int) -> list[int]:
    return [total * part // parts for part in range(parts + 1)]


def may_share(paths: Sequence[str], request: Request) -> bool:
    """Pipes, the members of a zip file and rendered text exist only on rank 0."""
    if request.team.size == 1 or request.text_of or request.unseen:
        return False
    return all(type(path) is str for path in paths) and (
        sum(map(os.path.getsize, paths)) >= LEAST_BYTES
    )


def seen_by(paths: Sequence[Sequence[str]], request: Request) -> bool:
    """Whether each rank r sees the files ``paths[r]`` as rank 0 does. If not, the request says."""
    for path in {path for own in paths for path in own} - request.stamps.keys():
        request.stamps[path] = File(path).stamp
    shares = [{path: request.stamps[path] for path in own} for own in paths]
    request.unseen = not all(request.map(_sees, shares))
    return not request.unseen


def _sees(request: Request, stamps: dict[str, Stamp]) -> bool:
    try:
        return all(File(path).stamp == stamp for path, stamp in stamps.items())
    except OSError:
        return False


def file_shares(paths: Sequence[str], request: Request) -> list[Sequence[str]]:
    """Whole files, by their bytes."""
    if len(paths) == 1 or not may_share(paths, request):
        return [paths]
    sizes = np.array([*map(os.path.getsize, paths)])
    middles = sizes.cumsum() - sizes / 2
    cuts = np.searchsorted(middles, even_cuts(int(sizes.sum()), request.team.size))
    shares = [paths[start:stop] for start, stop in pairwise(cuts.tolist())]
    return shares if seen_by(shares, request) else [paths]


def ranges_in(counts: Sequence[int], parts: int) -> list[dict[int, range]]:
    """Of files with these numbers of rows: the files of each share, with its rows in each."""
    starts, shares = np.cumsum([0, *counts]), []
    for start, stop in pairwise(even_cuts(int(starts[-1]), parts)):
        inside = np.clip(starts, start, stop)
        files = np.flatnonzero(np.diff(inside)).tolist()
        shares.append({at: range(*inside[at : at + 2] - starts[at]) for at in files})
    return shares


def row_shares(
    paths: Sequence[str], counts: Sequence[int], request: Request
) -> list[dict[int, range]]:
    """`ranges_in` these files, for as many ranks as can read them."""
    if may_share(paths, request):
        shares = ranges_in(counts, request.team.size)
        if seen_by([[paths[at] for at in share] for share in shares], request):
            return shares
    return [dict(enumerate(map(range, counts)))]


def is_portable(value: object) -> bool:
    """Whether all its matrices lie in files or on ranks, so that it can be sent as a handle."""
    return all(
        isinstance(matrix, JoinedMatrix) or {type(each) for each in matrix.backings} == {File}
        for matrix in dense_in(value)
    )


def table_shares(table: Table, request: Request) -> list[range]:
    """Rows for a pass over a table. Each share is a run of the table's spans."""
    n, size, step = table.numbers.n, request.team.size, table.step
    if size == 1 or not is_portable(table):
        return [range(n)]
    paths = sorted(
        {file.path for each in dense_in(table) for file in each.backings if isinstance(file, File)}
    )
    if paths and not (may_share(paths, request) and seen_by([paths] * size, request)):
        return [range(n)]
    cuts = [min(n, step * cut) for cut in even_cuts(-(-n // step), size)]
    return [range(start, stop) for start, stop in pairwise(cuts)]
