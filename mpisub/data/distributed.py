"""``distributed=True``: each rank holds some of the rows, and they stay where they are."""

import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any

from mpisub.data.in_memory import is_anndata, is_frame, read_object
from mpisub.data.options import paths_in
from mpisub.data.reader import Distributed, Request
from mpisub.data.store import Table
from mpisub.data.store.joined import join_tables
from mpisub.errors import InputError


def read_distributed(source: Distributed, request: Request) -> Table:
    """One table from all ranks' objects, in rank order."""
    if request.options.format in ("sets", "edges"):
        raise InputError(
            "distributed=True takes arrays, sparse matrices and data frames, not sets or graphs; "
            "give those on rank 0 alone"
        )
    ranks = range(request.team.size)
    shares = request.map(partial(_own, source), ranks)
    request.own_rows = [rows for rows, _, _ in shares]
    holders = [rank for rank in ranks if request.own_rows[rank]]
    if not holders:
        raise InputError("no rank has any rows; pass the data on at least one")
    _check_alike([shares[rank][1] for rank in holders], holders)
    parts = [shares[rank][2] for rank in holders]
    if isinstance(parts[0], Table):
        request.name = "the sparse matrix" if parts[0].numbers.entries is not None else request.name
        return join_tables(parts)
    from mpisub.data.formats.tables.frames import read_shards

    request.name = "the table"
    return read_shards(parts, request, holders)


def _own(source: Distributed, request: Request, rank: int) -> tuple[int, str, Any]:
    """How many rows this rank has, what kind they are, and their table or their frame's shard."""
    data = request.team.own.get(source.name)
    if paths_in(data):
        raise InputError(
            f"with distributed=True each rank passes rows, but rank {rank} passed a path; leave "
            "the keyword out, and the ranks share the reading of the files"
        )
    if has_no_rows(data):
        return 0, "", None
    request.name = f"the data of rank {rank}"
    if is_frame(data):
        from mpisub.data.formats.tables.frames import held_shard

        shard = held_shard(data, request)
        return shard.rows, "a data frame", shard
    table = read_object(data, request)
    kind = "an array" if table.numbers.entries is None else "a sparse matrix"
    kind += f" of width {table.numbers.width:,}"
    if is_anndata(data):
        names = zlib.crc32(repr(table.schema.names).encode())
        kind = f"an AnnData with {kind}, whose names have the checksum {names:08x}"
    return table.numbers.n, kind, table


def has_no_rows(data: Any) -> bool:
    if data is None or (isinstance(data, list | tuple) and not data):
        return True
    return tuple(getattr(data, "shape", ()))[:1] == (0,)


def _check_alike(kinds: Sequence[str], ranks: Sequence[int]) -> None:
    for kind, rank in zip(kinds, ranks, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"rank {ranks[0]} has {kinds[0]} and rank {rank} has {kind}; with "
                "distributed=True, all ranks' rows must be of one kind and width"
            )
