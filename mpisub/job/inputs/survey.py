"""The first passes over the data. They check values, and find moments, weights and a checksum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpisub.cluster.buffers import pack
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Source
from mpisub.data.limits import EXACT_INTEGERS
from mpisub.data.wording import listing, lost_digits
from mpisub.errors import InputError
from mpisub.normalize import Moments, Normalizer
from mpisub.report.console import Console
from mpisub.rows import Rows

LARGEST_VALUE = 1e140  # sums of squares must stay within float64

_FAULTS = {
    "missing": "--missing drop leaves such rows out, and --missing mean fills them in",
    "infinite": "mend the data, or leave the column out with --exclude",
    "too large": f"scale the data to stay under {LARGEST_VALUE:g}",
    "negative": "this objective needs values of zero or more; shift or clip the data, leave the "
    "column out with --exclude, or use --objective facility-location",
}


@dataclass(frozen=True)
class Fault:
    """The first of ``count`` values of one kind that cannot be used."""

    position: int
    column: int | str  # a feature's number, or the role of an extra column
    value: float
    count: int


@dataclass(frozen=True)
class Survey:
    faults: dict[str, Fault]
    moments: Moments | None = None
    checksum: int = 0
    rounded: frozenset[int] = frozenset()  # features with integers that no float can hold

    def __add__(self, later: Survey) -> Survey:
        faults = {**later.faults, **self.faults}
        for kind in self.faults.keys() & later.faults.keys():
            first = self.faults[kind]
            count = first.count + later.faults[kind].count
            faults[kind] = Fault(first.position, first.column, first.value, count)
        moments = self.moments and later.moments and self.moments + later.moments
        checksum = (self.checksum + later.checksum) % 2**64
        return Survey(faults, moments, checksum, self.rounded | later.rounded)


def _usable(low: float, high: float, nonnegative: bool) -> bool:
    return (0 if nonnegative else -LARGEST_VALUE) <= low <= high <= LARGEST_VALUE


def _faults(rows: Rows, values: np.ndarray, role: str | None, nonnegative: bool) -> Survey:
    """``values`` are the flat features, or the extra column that has this role."""
    if not len(values) or values.dtype.kind == "u":
        return Survey({})
    if values.dtype == np.float16:
        values = values.astype(np.float32)  # NumPy's half floats are slow
    if _usable(float(values.min()), float(values.max()), nonnegative):
        return Survey({})
    values = values.astype(np.float64)
    marks = (
        np.isnan(values),
        np.isinf(values),
        abs(values) > LARGEST_VALUE,
        nonnegative & (values < 0),
    )
    faults = {}
    for kind, marked in zip(_FAULTS, marks, strict=True):
        if marked.any():
            at = int(marked.argmax())
            column: int | str
            if role is not None:
                row, column = at, role
            elif rows.sparse:
                row = int(np.searchsorted(rows.features.indptr, at, "right")) - 1
                column = int(rows.features.indices[at])
            else:
                row, column = divmod(at, rows.features.shape[1])
            faults[kind] = Fault(int(rows.positions[row]), column, values[at], int(marked.sum()))
    return Survey(faults)


def _rounded(rows: Rows) -> frozenset[int]:
    values = rows.features.data if rows.sparse else rows.features
    large = (values >= EXACT_INTEGERS) | (values <= -EXACT_INTEGERS)
    columns = rows.features.indices[large] if rows.sparse else np.flatnonzero(large.any(axis=0))
    return frozenset(np.unique(columns).tolist())


def _checksum(rows: Rows, source: Source) -> int:
    from mpisub.kernels.rows.checksum import checksum

    total = 0
    buffers, _ = pack(rows, source.shape, np.zeros(1, np.int64))
    for index, buffer in enumerate(buffers[1:]):  # the first holds the positions
        if len(buffer) % 8 or buffer.ctypes.data % 8 or not buffer.flags.writeable:
            buffer = np.concatenate([buffer, np.zeros(-len(buffer) % 8, np.uint8)])
        salt = (int(rows.positions[0]) * len(buffers) + index) * 2**24 % 2**62
        total += checksum(buffer.view(np.int64), salt)
    return total % 2**64


def survey(
    comm: Communicator,
    source: Source,
    console: Console,
    workers: int,
    *,
    nonnegative: bool,
    moments: bool,
    checksum: bool,
) -> Survey:
    """Raise InputError, on every rank, for the first value that cannot be used."""
    known = comm.on_root(lambda: source.dataset.value_range)
    usable = known is not None and _usable(*known, nonnegative)
    usable = usable or (source.shape.dtype.startswith("uint") and not source.shape.extras)

    long_integers = source.shape.dtype in ("int64", "uint64")

    def of_block(rows: Rows) -> Survey:
        found = Survey({})
        if not usable:
            values = rows.features.data if rows.sparse else rows.features.reshape(-1)
            found = _faults(rows, values, None, nonnegative)
            for role, column in rows.extras.items():
                found += _faults(rows, column, role, False)
        return Survey(
            found.faults,
            Moments.of(rows) if moments and not found.faults else None,
            _checksum(rows, source) if checksum else 0,
            _rounded(rows) if long_integers else frozenset(),
        )

    def refuse() -> None:
        kind = next(kind for kind in _FAULTS if kind in found.faults)
        fault, dataset = found.faults[kind], source.dataset
        row = dataset.row_numbers(np.array([fault.position]))[0]
        column = f"the {fault.column} column"
        if isinstance(fault.column, int):
            column = f"column {dataset.column_name(fault.column)}"
        value = "NaN" if kind == "missing" else f"{fault.value:g}"
        amount = f"the first of {fault.count:,} values that are" if fault.count > 1 else "which is"
        raise InputError(
            f"{dataset.name}: row {row}, {column} is {value}, {amount} {kind}; {_FAULTS[kind]}"
        )

    if usable and not (moments or checksum or long_integers):
        return Survey({})
    with console.progress("checking", source.shape.n) as progress:
        found = reduce_blocks(
            comm, source, of_block, Survey.__add__, workers=workers, advance=progress.reach
        )
    if found.faults:
        comm.on_root(refuse)
    if found.rounded and comm.root:
        dataset = source.dataset
        names = listing([*map(dataset.column_name, sorted(found.rounded))])
        console.alert(f"{dataset.name}: {lost_digits(f'column {names}')}")
    return found


def check_directions(
    comm: Communicator, source: Source, normalize: Normalizer, workers: int
) -> None:
    """Raise InputError, on every rank, for the first row that has none."""
    name = comm.on_root(lambda: source.dataset.name)

    def check(rows: Rows) -> int:
        normalize.check_directions(rows, name)
        return 0

    reduce_blocks(comm, source, check, max, workers=workers)


def total_weight(comm: Communicator, source: Source) -> float:
    """Raise InputError, on every rank, for weights that cannot be used."""

    def total(rows: Rows) -> float:
        weights = rows.extras["weight"]
        for at in np.flatnonzero(weights < 0)[:1]:
            raise InputError(
                f"--weight-column is {weights[at]:g} in row {rows.numbers[at]}; weights must be "
                "zero or more"
            )
        return float(weights.sum())

    whole = reduce_blocks(comm, source, total, float.__add__)
    with comm.agreeing():
        if not whole > 1e-280:
            raise InputError("--weight-column is zero in every row; give some rows a weight")
    return whole
