"""Missing and infinite values: refuse them, drop their rows, or fill them in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from mpisub.data.columns import CATEGORICAL, ColumnRoles
from mpisub.data.reader import Batch, Request, stage_shares
from mpisub.data.shares import table_shares
from mpisub.data.store import DenseWriter, Matrix, Table, all_finite, spans
from mpisub.data.wording import counted
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES, Features


@dataclass
class _Scan:
    missing: int = 0
    rows: int = 0  # that have a missing value
    first: tuple[int, int, float] = (0, 0, 0.0)  # row, slot, value
    low: float = 0.0  # of zero and all numbers, in use or not; NaN if any is
    high: float = 0.0

    def __add__(self, later: "_Scan") -> "_Scan":
        first = self.first if self.missing else later.first
        low, high = np.minimum(self.low, later.low), np.maximum(self.high, later.high)
        return _Scan(self.missing + later.missing, self.rows + later.rows, first, low, high)


def handle_missing(table: Table, roles: ColumnRoles, request: Request, gaps: np.ndarray) -> Table:
    """A table whose columns in use are all finite, as ``--missing`` asks.

    ``gaps`` holds the numbers of rows to drop because a caller's array has no value for them.
    """
    if (table.finite or table.numbers.dtype.kind != "f") and not len(gaps):
        return table
    numbers, schema, policy = table.numbers, table.schema, request.options.missing
    request.needs(6 * min(BLOCK_BYTES, 8 * (numbers.entries or numbers.n * numbers.width)))
    used = np.zeros(numbers.width, bool)
    used[schema.slots(roles.feature_columns(schema))] = True
    amounts = {role: each for role, each in roles.extras.items() if each not in schema.texts}
    if policy == "mean":
        amounts = {role: each for role, each in amounts.items() if role not in CATEGORICAL}
    used[schema.slots(list(amounts.values()))] = True
    shares = table_shares(table, request)

    scan = reduce(_Scan.__add__, request.map(partial(_scan, table, used), shares))
    if not scan.missing and not len(gaps):
        finite = bool(np.isfinite([scan.low, scan.high]).all())
        return replace(table, finite=finite, value_range=(scan.low, scan.high) if finite else None)
    if policy == "error":
        raise InputError(_refusal(table, scan, request))
    if policy == "mean":
        request.note(f"filled {counted(scan.missing, 'missing value')} with column means")
        means = _means(table, used, request, shares)
        filled = stage_shares(partial(_filled, table, used, means), shares, request, schema)
        return replace(table, numbers=filled.numbers, finite=filled.finite)
    if scan.rows == numbers.n:
        raise InputError(
            f"every row of {request.name} has a missing value; use --missing mean, or leave "
            f"out columns such as {schema.slot_name(scan.first[1])} with --exclude"
        )
    kept = stage_shares(partial(_dropped, table, used, gaps), shares, request, schema)
    request.note(f"dropped {counted(numbers.n - kept.numbers.n, 'row')} with missing values")
    return kept


def _find(block: Features, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and slots of a block's missing values, and their places among its flat values."""
    if all_finite(block):
        return (np.empty(0, np.int64),) * 3
    if isinstance(block, np.ndarray):
        places = np.flatnonzero(~np.isfinite(block) & used)
        return places // len(used), places % len(used), places
    places = np.flatnonzero(~np.isfinite(block.data) & used[block.indices])
    return np.searchsorted(block.indptr, places, "right") - 1, block.indices[places], places


def _flat(block: Features) -> np.ndarray:
    return block.reshape(-1) if isinstance(block, np.ndarray) else block.data


def _scan(table: Table, used: np.ndarray, request: Request, share: range) -> _Scan:
    scan = _Scan()
    for start, block in table.blocks(share):
        values = _flat(block)
        if values.dtype == np.float16:
            values = values.astype(np.float32)  # NumPy's half floats are slow
        low, high = float(values.min(initial=0)), float(values.max(initial=0))
        scan.low, scan.high = np.minimum(scan.low, low), np.maximum(scan.high, high)
        if not np.isfinite([low, high]).all():
            rows, slots, places = _find(block, used)
            if len(rows) and not scan.missing:
                scan.first = start + int(rows[0]), int(slots[0]), float(values[places[0]])
            scan.missing += len(rows)
            scan.rows += len(np.unique(rows))
    return scan


def _refusal(table: Table, scan: _Scan, request: Request) -> str:
    row, slot, value = scan.first
    place = f"row {table.numbered(np.array([row]))[0]}"
    if request.locate:
        place = f"{request.locate(row)} ({place})"
    return (
        f"{request.name} has {counted(scan.missing, 'missing or infinite value')} in "
        f"{counted(scan.rows, 'row')}; the first is {'NaN or empty' if np.isnan(value) else value}"
        f" at {place}, column {table.schema.slot_name(slot)}. Use --missing drop or "
        "--missing mean, or leave the column out with --exclude"
    )


def _sums(
    table: Table, used: np.ndarray, request: Request, share: range
) -> tuple[Matrix, np.ndarray]:
    """Rows that add up to the columns' sums, and how many values each column has.

    The first share adds its blocks up. The others keep each block's sums, so that these can be
    added in the same order on any number of ranks.
    """
    writer, sums = DenseWriter(request.scratch), np.zeros((1, len(used)))
    present = np.full(len(used), len(share))
    for _, stored in table.blocks(share):
        block = stored.astype(np.float64)
        np.subtract.at(present, _find(block, used)[1], 1)
        np.nan_to_num(_flat(block), copy=False, posinf=0, neginf=0)
        if share.start:
            writer.append(block.sum(axis=0)[None])
        else:
            sums += block.sum(axis=0)
    writer.append(sums)
    return writer.matrix(), present


def _means(table: Table, used: np.ndarray, request: Request, shares: Sequence[range]) -> np.ndarray:
    sums, present, name = np.zeros(len(used)), np.zeros(len(used), np.int64), request.name
    for terms, counts in request.map(partial(_sums, table, used), shares):
        present += counts
        for start, stop in spans(terms.n, max(1, BLOCK_BYTES // sums.nbytes)):
            for term in terms.read(start, stop):
                sums += term
    if not present.all():
        raise InputError(
            f"column {table.schema.slot_name(int(present.argmin()))} of {name} has no value to "
            "take a mean of; leave it out with --exclude"
        )
    return sums / present


def _filled(
    table: Table, used: np.ndarray, means: np.ndarray, request: Request, share: range
) -> Iterator[Batch]:
    for _, stored in table.blocks(share):
        block = stored.copy()
        _, slots, places = _find(block, used)
        _flat(block)[places] = means[slots]
        yield Batch(block)


def _dropped(
    table: Table, used: np.ndarray, gaps: np.ndarray, request: Request, share: range
) -> Iterator[Batch]:
    for start, block in table.blocks(share):
        kept = np.delete(np.arange(block.shape[0]), _find(block, used)[0])
        kept = kept[~np.isin(table.numbered(start + kept), gaps)]
        texts = table.texts.rows(start + kept) if table.texts else None
        yield Batch(block[kept], texts, table.numbered(start + kept))
