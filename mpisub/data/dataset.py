"""The one interface behind which every input format stands."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.data.columns import CATEGORICAL, ColumnRoles, flag_of
from mpisub.data.extras import (
    Blocks,
    array_blocks,
    checked_array,
    distinct_values,
    stage_amounts,
    stage_categories,
    text_blocks,
    unlabelled_rows,
)
from mpisub.data.formats.sparse.svmlight import SVMLIGHT_TARGET, svmlight_schema
from mpisub.data.ids import RowIds, ValuesById
from mpisub.data.missing import handle_missing
from mpisub.data.origin import Origin
from mpisub.data.reader import Request, Team
from mpisub.data.shares import is_portable, table_shares
from mpisub.data.store import CsrMatrix, File, Matrix, Scratch, Table, number_text, spans
from mpisub.data.store.dense import GAP_BYTES, PIECE, WINDOW_BYTES
from mpisub.data.store.joined import JoinedMatrix, dense_in
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES, Features, Rows, Shape

__all__ = ["GAP_BYTES", "READING_BYTES", "Dataset"]

READING_BYTES = 12 * WINDOW_BYTES  # the buffers and index arrays of one `take` from a file
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,19}")


class Dataset:
    """A table's features and extra columns, read by position, in fixed memory.

    Rank 0 opens it. If `shareable`, it pickles to a small handle that other ranks may read from;
    the methods from `row_numbers` on are called on rank 0 only. Rows that another rank holds can
    be read only by the thread that calls MPI.
    """

    name: str  # for messages
    shape: Shape
    summary: str  # one line: rows, columns used, columns left out and why
    notices: Sequence[str]  # of guesses that change the answer
    omits_text: bool  # columns were left out only because they hold text
    kind: str  # "table", "sets", or "graph": row i holds the weights of node i's out-edges
    weighted: bool  # a graph whose file gave weights; else they are all 1
    groups: Sequence[str]  # the distinct values of the role "group", by code
    classes: Sequence[str]  # the same for the role "class"
    in_memory: bool  # `take` is as cheap as `read`
    on_ranks: bool  # some of its columns lie with the ranks that staged or passed them
    value_range: tuple[float, float] | None  # holds all values, if opening scanned them
    unseen: bool  # rank 0 has read it alone, because some rank does not see its files
    origin: Origin
    options_read: set[str]  # for text, beyond those that its format always reads
    read_as_before: bool  # by the rules of release 0.2, to match its checkpoint or result
    overhead: int  # bound on the bytes that opening and reading add to a rank's peak

    def __init__(
        self, table: Table, request: Request, arrays: Mapping[str, Any], check: bool
    ) -> None:
        self.name, self.kind, self.weighted = request.name, table.kind, table.weighted
        self.origin, self.read_as_before = request.origin, request.read_as_before
        self.roles = roles = request.roles(table.schema)
        self._slots = _feature_slots(table, roles, "score" in {*roles.extras, *arrays}, self.name)
        in_place = {type(backing) for backing in table.numbers.backings} == {File}
        deferred = in_place and request.options.missing == "error" and not (check or roles.extras)
        ids = None if request.read_as_before else _row_ids(table, roles)  # 0.2 went by order
        arrays = {
            role: each.for_rows(ids, self.name) if ids and isinstance(each, ValuesById) else each
            for role, each in arrays.items()
        }
        arrays = {role: checked_array(role, arrays[role], table, request) for role in arrays}
        gaps = np.concatenate([np.empty(0, np.int64), *(each.missing for each in arrays.values())])
        if roles.extras.get("class") in table.schema.texts:
            gaps = np.union1d(gaps, unlabelled_rows(table, roles.extras["class"], request))
        self.table = table = table if deferred else handle_missing(table, roles, request, gaps)
        self._scratch: Scratch | None = request.scratch

        self._extra_slots: dict[str, int] = {}
        self._extra_matrices: dict[str, Matrix] = {}
        self._distinct: dict[str, np.ndarray] = {}  # of the categorical roles that have a slot
        shares = table_shares(table, request) if roles.extras or arrays else []
        names = {
            role: self._add_column(role, column, request, shares)
            for role, column in roles.extras.items()
        }
        for role, given in arrays.items():
            values = request.team.lend(given.values) if len(shares) > 1 else given.values
            blocks = partial(array_blocks, role, values, table)
            names[role] = self._stage_extra(role, blocks, request, shares)
        self.groups, self.classes = names.get("group", ()), names.get("class", ())
        if table.row_numbers:
            self._extra_matrices["row"] = table.row_numbers
        self.value_range = None if self._extra_matrices else table.value_range

        numbers = table.numbers
        d = numbers.width if self._slots is None else len(self._slots)
        keys = (*self._extra_slots, *self._extra_matrices)
        self.shape = Shape(
            numbers.n, d, numbers.dtype.name, numbers.entries, numbers.longest_row, keys
        )
        matrices = (numbers, *self._extra_matrices.values())
        backings = {backing for matrix in matrices for backing in matrix.backings}
        self._files = {backing for backing in backings if isinstance(backing, File)}
        self.on_ranks = any(isinstance(each, JoinedMatrix) for each in dense_in(matrices))
        self.in_memory = not self.on_ranks and all(each.memory is not None for each in backings)
        self.shareable = is_portable(matrices)
        self.unseen, self.options_read = request.unseen, request.options_read
        reading = 0 if self.in_memory else READING_BYTES
        self.overhead = request.working_bytes + request.scratch.peak + reading
        self.notices = [f"{self.name}: {text}" for text in (*request.notices, *roles.notices)]
        self.omits_text = "text" in roles.unused.values() and not table.schema.lists
        self.summary = "; ".join([f"{self.name}: {self._contents()}", *request.notes])

    def __getstate__(self) -> dict[str, Any]:
        table = replace(self.table, texts=None)
        return {**vars(self), "_scratch": None, "origin": Origin(), "table": table}

    def _add_column(
        self, role: str, column: int, request: Request, shares: Sequence[range]
    ) -> Sequence[str]:
        """Serve a column in this role. Returns its distinct values, if the role is categorical."""
        table = self.table
        if column in table.schema.texts:
            blocks = partial(text_blocks, column, table)
            return self._stage_extra(role, blocks, request, shares)
        self._extra_slots[role] = slot = int(table.schema.slots([column])[0])
        if role not in CATEGORICAL:
            return ()
        distinct = distinct_values(partial(_slot_blocks, slot, table), request, shares)
        values = np.array(sorted(distinct), table.numbers.dtype)
        if not np.isfinite(values).all():
            raise InputError(
                f"the {role} column of {self.name} has missing values, and groups have no mean; "
                "use --missing drop"
            )
        self._distinct[role] = values
        return [number_text(value) for value in values]

    def _stage_extra(
        self, role: str, blocks: Blocks, request: Request, shares: Sequence[range]
    ) -> Sequence[str]:
        if role in CATEGORICAL:
            self._extra_matrices[role], names = stage_categories(blocks, request, shares)
            return names
        fault = f"{flag_of(role)} holds numbers that are too large"
        if role in self.roles.extras:
            fault = (
                f"{flag_of(role)}: column {self.table.schema.name(self.roles.extras[role])} of "
                f"{self.name} holds text or missing values; name a column of numbers"
            )
        self._extra_matrices[role] = stage_amounts(blocks, request, shares, fault)
        return ()

    def _contents(self) -> str:
        shape, schema = self.shape, self.table.schema
        if self.kind == "graph":
            edge = "weighted directed edge" if self.weighted else "directed edge"
            return f"{counted(shape.n, 'node')}, {counted(shape.entries or 0, edge)}"
        if self.kind == "sets":
            return f"{counted(shape.n, 'set')} over {counted(shape.d, 'element')}"
        text = f"{counted(shape.n, 'row')}, {counted(shape.d, 'column')} used"
        if shape.sparse:
            text += f" (sparse, {counted(shape.entries or 0, 'value')})"
        by_reason: dict[str, list[str]] = {}
        for column, reason in sorted(self.roles.unused.items()):
            by_reason.setdefault(reason, []).append(schema.name(column))
        left_out = [f"{listing(names)} ({reason})" for reason, names in by_reason.items()]
        chosen = self.roles.features
        if chosen is not None and (omitted := schema.count - len(chosen) - len(self.roles.unused)):
            left_out.append(f"{counted(omitted, 'column')} (not in --columns)")
        return text + (f"; left out {', '.join(left_out)}" if left_out else "")

    def _rows(self, positions: np.ndarray, fetch: Callable[[Matrix, int, int], Features]) -> Rows:
        """``fetch(matrix, a, b)`` gives a matrix's rows for ``positions[a:b]``."""
        numbers, count = self.table.numbers, len(positions)
        extras = {
            role: fetch(matrix, 0, count)[:, 0].astype(np.float64)
            for role, matrix in self._extra_matrices.items()
        }
        if self._slots is None:
            return Rows(positions, fetch(numbers, 0, count), extras)
        extras |= {role: np.empty(count) for role in self._extra_slots}
        if self.shape.sparse:
            block = fetch(numbers, 0, count)
            self._pick_extras(block, extras, 0)
            features = block[:, self._slots]
            features.sort_indices()
        else:  # in pieces, since the stored rows may be far wider than the features
            features = np.empty((count, self.shape.d), numbers.dtype)
            step = max(1, WINDOW_BYTES // max(1, numbers.width * numbers.dtype.itemsize))
            for start, stop in spans(count, step):
                block = fetch(numbers, start, stop)
                self._pick_extras(block, extras, start)
                block.take(self._slots, axis=1, out=features[start:stop], mode="clip")
        return Rows(positions, features, extras)

    def _pick_extras(self, block: Features, extras: dict[str, np.ndarray], start: int) -> None:
        for role, slot in self._extra_slots.items():
            values = _column(block, slot)
            if role in self._distinct:
                values = np.searchsorted(self._distinct[role], values)
            extras[role][start : start + len(values)] = values

    def read(self, start: int, stop: int) -> Rows:
        """The items at positions ``start`` to ``stop - 1``, which may be none."""
        positions = np.arange(start, stop, dtype=np.int64)
        return self._rows(positions, lambda matrix, a, b: matrix.read(start + a, start + b))

    def take(self, positions: np.ndarray) -> Rows:
        """The items at ``positions``, in that order."""
        positions = np.asarray(positions, np.int64)
        if _consecutive(positions):
            return self.read(int(positions[0]), int(positions[-1]) + 1)
        return self._rows(positions, lambda matrix, a, b: matrix.take(positions[a:b]))

    def blocks(self) -> Iterator[Rows]:
        return (self.read(*span) for span in spans(self.shape.n, self.shape.rows_in(BLOCK_BYTES)))

    def visible(self) -> bool:
        """Whether this process, given the pickled handle, sees the same files as rank 0."""
        return self.shareable and all(file.visible() for file in self._files)

    def held_by(self, ranks: int) -> np.ndarray | None:
        """Each rank's first row and then n, if the features lie with the ranks."""
        matrix = dense_in(self.table.numbers)[0]  # of sparse rows, where each starts
        if not isinstance(matrix, JoinedMatrix):
            return None
        firsts = matrix.starts[np.searchsorted(matrix.ranks, np.arange(ranks + 1))]
        return np.asarray(np.minimum(firsts, self.shape.n))

    @contextmanager
    def request(self, team: Team, folder: str | None = None) -> Iterator[Request]:
        """For more work on the table by the ``team`` that opened it, with scratch of its own."""
        with closing(Scratch(folder, BLOCK_BYTES)) as scratch:
            yield Request(self.name, self.origin.options, {}, scratch, team=team)

    def column_name(self, feature: int) -> str:
        """What the user calls a feature: its header, element or node name, or its number."""
        slot = int(feature if self._slots is None else self._slots[feature])
        if self.table.labels:
            return self.table.labels.column(0, np.array([slot]))[0]
        return self.table.schema.slot_name(slot, exact=True)

    def row_numbers(self, positions: np.ndarray) -> np.ndarray:
        """The data's row numbers for these positions."""
        return self.table.numbered(np.asarray(positions, np.int64))

    def positions_of(self, row_numbers: np.ndarray) -> np.ndarray:
        """The inverse of `row_numbers`. A row that is absent or dropped is an InputError."""
        numbers = np.asarray(row_numbers, np.int64)
        (last,) = self.row_numbers(np.array([self.shape.n - 1]))
        for number in numbers[(numbers < 0) | (numbers > last)][:1]:
            raise InputError(f"{self.name} has no row {number}; the last in use is {last}")
        positions = self.table.positions_from(numbers)
        dropped = self.row_numbers(positions.clip(max=self.shape.n - 1)) != numbers
        for number in numbers[dropped][:1]:
            raise InputError(f"row {number} of {self.name} was dropped for a missing value")
        return positions

    def ids(self, positions: np.ndarray) -> list[str | int] | None:
        """The id column's values or the nodes' names, where there are any."""
        if self.row_ids is None:
            return None
        cells: list[Any] = self.row_ids.of(positions)
        if all(map(_INTEGER.fullmatch, cells)):
            for start, stop in spans(len(cells), PIECE):  # so that the strings go as numbers come
                cells[start:stop] = map(int, cells[start:stop])
        return cells

    @property
    def emptied(self) -> list[str]:
        """The binary and nested columns, whose values the store does not keep."""
        schema = self.table.schema
        kinds = {**schema.unused, **{j: each.kind for j, each in enumerate(schema.types)}}
        named = {self.roles.id, *self.roles.extras.values()}
        opaque = {j for j in schema.texts if kinds.get(j) in ("binary or nested", "nested numbers")}
        return [schema.name(column) for column in sorted(opaque - named)]

    @property
    def row_ids(self) -> RowIds | None:
        return _row_ids(self.table, self.roles)

    @property
    def first_index(self) -> int | None:
        """For svmlight's whole rows, which do not state their width: the number of column 0."""
        table = self.table
        whole = self._slots is None and SVMLIGHT_TARGET in table.schema.unused.values()
        return table.numbers.base if whole and isinstance(table.numbers, CsrMatrix) else None

    def widen(self, first_index: int, d: int) -> None:
        """Give svmlight's rows the columns of another file, which include their own."""
        table, label = self.table, self.shape.d
        assert isinstance(table.numbers, CsrMatrix)
        numbers = replace(table.numbers, base=first_index, width=d)
        self.table = replace(table, schema=svmlight_schema(d), numbers=numbers)
        self.roles = replace(self.roles, id=d if self.roles.id == label else None)
        self.shape = replace(self.shape, d=d)

    def close(self) -> None:
        if self._scratch:
            self._scratch.close()


def _row_ids(table: Table, roles: ColumnRoles) -> RowIds | None:
    return RowIds(table, roles.id) if table.kind == "graph" or roles.id is not None else None


def _feature_slots(table: Table, roles: ColumnRoles, scored: bool, name: str) -> np.ndarray | None:
    """The slots that hold the features, or None where they are the whole matrix."""
    schema = table.schema
    if roles.features is None and set(roles.unused) == set(schema.texts):
        slots = None
    else:
        columns = roles.feature_columns(schema)
        for column in np.intersect1d(columns, schema.texts)[:1].tolist():
            raise InputError(
                f"--columns: column {schema.name(column)} of {name} is held as text; leave it out"
            )
        slots = schema.slots(columns)
    d = table.numbers.width if slots is None else len(slots)
    if not d and not scored:
        reasons = [f"{schema.name(each)} ({why})" for each, why in sorted(roles.unused.items())]
        raise InputError(
            f"{name} has no number columns to use"
            + (f"; left out {listing(reasons)}" if reasons else "")
            + ". Check --columns and --delimiter; tokens need --format sets or --format edges"
        )
    if slots is not None and d == table.numbers.width and (np.diff(slots) == 1).all():
        return None
    return slots


def _consecutive(positions: np.ndarray) -> bool:
    if not len(positions) or positions[-1] - positions[0] != len(positions) - 1:
        return False
    return bool((positions[1:] > positions[:-1]).all())


def _slot_blocks(slot: int, table: Table, rows: range) -> Iterator[np.ndarray]:
    return (_column(block, slot) for _, block in table.blocks(rows))


def _column(block: Features, slot: int) -> np.ndarray:
    return block[:, slot] if isinstance(block, np.ndarray) else block[:, [slot]].toarray()[:, 0]
