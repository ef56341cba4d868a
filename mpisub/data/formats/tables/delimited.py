"""Delimited text. Arrow parses plain chunks; the csv module takes small, odd and faulty ones."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from mpisub.data.columns import unlike_shards
from mpisub.data.formats.tables.staging import in_files, matching_columns, planned, stage_columns
from mpisub.data.reader import Batch, Request
from mpisub.data.shares import table_shares
from mpisub.data.store import ColumnType, DenseMatrix, Schema, Table, decode, encode
from mpisub.data.store.joined import JoinedMatrix
from mpisub.data.text.byte_ranges import locate, text_shares
from mpisub.data.text.chunks import Chunk, Span, chunk_bytes, chunks
from mpisub.data.text.column_types import CellReader, bad_cell, cell_reader, column_type
from mpisub.data.text.decimal_mark import decimal_mark, is_grouped_by_points
from mpisub.data.text.dialect import Dialect, Skipped, looks_numeric, number
from mpisub.data.text.encoded import refined
from mpisub.data.text.sniffer import CsvFile, sniff
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError

SMALL_BYTES = 2**18  # parsed sooner than Arrow is imported
THREADS = 2
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt)\W*$", re.IGNORECASE)

Piece = tuple[Dialect, Chunk]


@dataclass
class _Share:
    """One rank's part of the files, and what it found there."""

    spans: Sequence[Span]
    decimal: str | None = None  # the mark that has shown above its first span, in the same file
    skipped: Skipped = field(default_factory=Skipped)
    rows: int = 0


def read(paths: Sequence[str], request: Request) -> Table:
    first = sniff(paths[0], request)
    spans = text_shares(paths, request, partial(_cutter, first), chunk_bytes())
    while True:
        shares = _with_marks(spans, first, request)
        table, shares = stage_columns(first.schema, partial(_batches, first), request, shares)
        types = _recheck_types(table, first, request)
        first = replace(first, schema=replace(first.schema, types=types))
        if (schema := planned(first.schema, request)).texts == table.schema.texts:
            break
        request.scratch.close()
    counts = [share.rows for share in shares]
    request.locate = partial(locate, spans, counts, partial(_all_records, request))
    skipped = _all_skipped(shares)
    request.comments = skipped.comments
    if skipped.empty_rows:
        request.guess(
            f"skipped {counted(skipped.empty_rows, 'row')} of nothing but separators; "
            "such rows get no row numbers"
        )
    _notice_other_spellings(table, request)
    return _without_totals(replace(table, schema=schema), request)


def _notice_other_spellings(table: Table, request: Request) -> None:
    """--na matches text, so -999 leaves the -999.0 that pandas writes among floats."""
    spellings = {number(each): each for each in request.options.na or ()}
    if values := [value for value in spellings if value is not None]:
        task = partial(_values_in, table, values)
        found = request.map(task, table_shares(table, request))
        for value in sorted(set().union(*found)):
            request.guess(
                f"--na {spellings[value]} has no effect on the cells that spell this number in "
                f"another way, such as {value!r}; list that spelling too"
            )


def _values_in(table: Table, values: list[float], request: Request, share: range) -> set[float]:
    blocks = (block for _, block in table.blocks(share))
    return {value for block in blocks for value in values if (block == value).any()}


def _cutter(first: CsvFile, path: str, request: Request) -> Callable[[bytes], int]:
    return (first if path == first.path else sniff(path, request)).dialect.after_last_record


def _with_marks(spans: list[list[Span]], first: CsvFile, request: Request) -> list[_Share]:
    """A file's decimal mark may show only far down, and holds from there on."""
    shares = [*map(_Share, spans)]
    if any(own and own[0].start for own in spans):
        schema = in_files(first.schema, planned(first.schema, request))
        marks = request.map(partial(_first_mark, first, schema), spans)
        shown: dict[str, str | None] = {}  # by file
        for share, mark in zip(shares, marks, strict=True):
            if share.spans:
                share.decimal = shown.get(share.spans[0].path)
                path = share.spans[-1].path
                shown[path] = shown.get(path) or mark
    return shares


def _first_mark(first: CsvFile, schema: Schema, request: Request, spans: list[Span]) -> str | None:
    """The mark that shows in the last span, if another rank goes on from there."""
    if not spans or spans[-1].stop is None:
        return None
    with suppress(InputError):  # parsing reports it, unless a mark has shown above
        return _Parser(first, schema, request.blank(), _Share(spans[-1:])).first_mark()
    return None


def _all_skipped(shares: Sequence[_Share]) -> Skipped:
    total = Skipped()
    for share in shares:
        if share.rows:
            total.row_follows()
        total.comments += share.skipped.comments
        total.empty_rows += share.skipped.empty_rows
        total.trailing += share.skipped.trailing
    return total


def _recheck_types(table: Table, file: CsvFile, request: Request) -> list[ColumnType]:
    """With the columns that were left out judged by the whole file, not by its first rows."""
    n, types, missing = table.numbers.n, list(file.schema.types), file.dialect.missing
    text_bytes = table.texts.cells.parts[0].n if table.texts else 0
    count = np.clip(2**22 * n // (1 + text_bytes), 3, 300)
    spread = np.unique(np.linspace(0, n - 1, count).astype(int))
    for column, reason in request.roles(table.schema).unused.items():
        if reason not in ("text", "empty"):
            continue
        cells = table.text(column, spread)
        found = refined(column_type(cells, missing), cells, missing)
        if found.kind == "empty":
            task = partial(_first_type, table, column, missing)
            kinds = request.map(task, table_shares(table, request))
            found = next((each for each in kinds if each.kind != "empty"), found)
        types[column] = found
    return types


def _first_type(
    table: Table, column: int, missing: frozenset[str], request: Request, share: range
) -> ColumnType:
    """The type of a column's cells in the first span that has any."""
    for start, stop in table.spans(share):
        cells = dict.fromkeys(table.text(column, np.arange(start, stop)))
        found = refined(column_type(cells, missing), cells, missing)
        if found.kind != "empty":
            return found
    return ColumnType("empty")


def _without_totals(table: Table, request: Request) -> Table:
    """Leave out a spreadsheet's last row if it is labelled as the total, and is."""
    numbers, last = table.numbers, table.numbers.n - 1
    if not table.texts or last < 3 or not isinstance(numbers, DenseMatrix | JoinedMatrix):
        return table
    if not any(map(_TOTAL.match, decode(table.texts.rows(np.array([last]))))):
        return table
    totals = numbers.read(last, last + 1)[0]
    above = sum(np.nansum(numbers.read(a, min(b, last)), axis=0) for a, b in table.spans())
    if not (np.isclose(above, totals, rtol=1e-3) & (totals != 0)).any():
        return table
    request.guess("left out the last row, which totals the others")
    return replace(table, numbers=numbers.head(last))


def _data_chunks(file: CsvFile, span: Span, request: Request) -> Iterator[Chunk]:
    whole = chunks(span, request, file.dialect.after_last_record)
    return (chunk for chunk in (each.below(file.first_line) for each in whole) if chunk.data)


def _batches(
    first: CsvFile, schema: Schema, request: Request, share: _Share
) -> Iterator[tuple[str, Batch]]:
    for path, batch in _Parser(first, schema, request, share).batches():
        share.rows += len(batch.numbers)
        yield path, batch


class _Parser:
    """One pass over a share."""

    def __init__(self, first: CsvFile, schema: Schema, request: Request, share: _Share) -> None:
        self._first, self._request, self._share = first, request, share
        self._schema, self._numbers, self.skipped = schema, schema.numbers, share.skipped
        missing, decimal = first.dialect.missing, request.options.decimal
        self._readers: dict[int, CellReader] = {
            column: cell_reader(found, missing, decimal)
            for column in self._numbers
            if (found := schema.types[column]).width or found.unit is not None
        }
        self._plain = [
            j
            for j, found in enumerate(schema.types)
            if found.kind == "number" and found.unit is None
        ]
        self._has_plain = not set(self._plain).isdisjoint(self._numbers)

    def first_mark(self) -> str | None:
        if not self._has_plain:
            return None
        return next((how.decimal for how, _ in self._pieces() if how.decimal), None)

    def batches(self) -> Iterator[tuple[str, Batch]]:
        pieces, size = self._pieces(), 0
        for dialect, chunk in pieces:
            size += len(chunk.data)
            if size > SMALL_BYTES:
                yield from self._parse_ahead(chain([(dialect, chunk)], pieces))
            else:
                yield from self._parse_by_cell(chunk, dialect)

    def _pieces(self) -> Iterator[Piece]:
        """Each chunk with its dialect, whose decimal mark may show only far down in the file."""
        plain, in_use = self._plain, self._has_plain
        for span in self._share.spans:
            path = span.path
            file = self._first if path == self._first.path else self._sniff_shard(path)
            self.skipped.comments += 0 if span.start else file.comments
            dialect = self._with_decimal(file.dialect, path, {j: file.sample[j] for j in plain})
            if span.start and not dialect.decimal:
                dialect = replace(dialect, decimal=self._share.decimal)
            for chunk in _data_chunks(file, span, self._request):
                if in_use and dialect.decimal is None and _has_point(chunk, dialect):
                    records = dialect.records(chunk, strict=False)
                    rows = [dialect.in_order(cells) for _, cells in records]
                    columns = {j: [cells[j] for cells in rows if j < len(cells)] for j in plain}
                    # The rows above had whole numbers.
                    with_earlier = {j: [*file.sample[j][:9], *columns[j]] for j in plain}
                    dialect = self._with_decimal(dialect, path, with_earlier)
                yield dialect, chunk

    def _with_decimal(
        self, dialect: Dialect, path: str, columns: Mapping[int, Sequence[str]]
    ) -> Dialect:
        if dialect.decimal:
            return dialect
        mark = decimal_mark(path, columns, self._numbers)
        if mark == ",":
            self._request.note("decimal commas")
        elif mark and dialect.delimiter == ";":
            pointed = [cells for cells in columns.values() if any("." in cell for cell in cells)]
            if all(map(is_grouped_by_points, pointed)):
                self._request.guess(
                    "took the point as the decimal mark; if it groups thousands, give "
                    "--decimal comma"
                )
        return replace(dialect, decimal=mark)

    def _sniff_shard(self, path: str) -> CsvFile:
        file, first = sniff(path, self._request), self._first
        ours, theirs = file.schema, first.schema
        if ours.count == theirs.count and (not ours.names or ours.names == theirs.names):
            return file
        names = [[each.names.get(j, "") for j in range(each.count)] for each in (theirs, ours)]
        if not theirs.names or (order := matching_columns(*names)) is None:
            listed = [listing([*map(each.name, range(each.count))]) for each in (theirs, ours)]
            raise unlike_shards(first.path, listed[0], file.path, listed[1])
        dialect = replace(file.dialect, order=tuple(order))
        return replace(file, dialect=dialect, sample=[file.sample[at] for at in order])

    def _parse_ahead(self, pieces: Iterator[Piece]) -> Iterator[tuple[str, Batch]]:
        """Arrow parses the next chunks in threads while this one reads and stores."""
        from mpisub.data.store import arrow
        from mpisub.data.text import arrow_parser

        parse = partial(arrow_parser.parse, schema=self._schema, readers=self._readers)
        with ThreadPoolExecutor(THREADS) as pool:
            started = ((how, chunk, pool.submit(parse, chunk, how)) for how, chunk in pieces)
            queue = deque(islice(started, THREADS))
            while queue:
                dialect, chunk, parsing = queue.popleft()
                queue.extend(islice(started, 1))
                batch = parsing.result()
                rows, values = batch.numbers.shape if batch else (0, 0)
                each = 5 * len(chunk.data) + (28 * rows + 2**12) * self._schema.count
                each += 12 * rows * values * bool(self._readers)
                self._request.needs(arrow.LIBRARY_BYTES + (len(queue) + 1) * each)
                if batch:
                    self.skipped.row_follows()
                    yield chunk.path, batch
                else:
                    yield from self._parse_by_cell(chunk, dialect)
        arrow.POOL.release_unused()

    def _parse_by_cell(self, chunk: Chunk, dialect: Dialect) -> Iterator[tuple[str, Batch]]:
        schema, width = self._schema, self._schema.count
        slots = sum(schema.lists.get(column, 1) for column in self._numbers)
        self._request.needs(2**22 + 8 * len(chunk.data) + 2**8 * (width + slots))
        places = dialect.order or range(width)
        filled = (places[j] for j in range(width) if schema.types[j].kind != "empty")
        needed = 1 + max(filled, default=0)
        values: list[float] = []
        texts: list[str] = []
        rows = 0
        for line, cells in dialect.records(chunk, skipped=self.skipped):
            if len(cells) != width:
                if len(cells) < needed or any(map(str.strip, cells[width:])):
                    raise chunk.error(
                        line,
                        f"found {counted(len(cells), 'cell')} where other rows have {width}. Is "
                        "the file truncated, or a quote missing? Else give --delimiter, or "
                        "--format sets if each line is a set",
                    )
                cells += [""] * (width - len(cells))
            cells = dialect.in_order(cells)
            for column in self._numbers:
                cell = cells[column]
                if reader := self._readers.get(column):
                    try:
                        values += reader(cell)
                    except ValueError as fault:
                        problem = bad_cell(cell, schema.name(column), fault)
                        raise chunk.error(line, problem) from None
                elif (value := dialect.value(cell)) is not None:
                    values.append(value)
                else:
                    raise chunk.error(line, _not_a_number(cell, column, schema))
            texts += [cells[j] for j in schema.texts]
            rows += 1
            if len(values) + len(texts) >= 2**15:
                yield chunk.path, Batch(np.array(values).reshape(rows, slots), encode(texts))
                values, texts, rows = [], [], 0
        yield chunk.path, Batch(np.array(values).reshape(rows, slots), encode(texts))


def _has_point(chunk: Chunk, dialect: Dialect) -> bool:
    """Whether some cell is a number with a point. The first search is much the quicker."""
    mark = re.escape(dialect.delimiter.encode())
    cell = rb"(?:^|[\r\n%s]) *+[-+]?[0-9]++\.[0-9]++ *(?:[\r\n%s]|$)" % (mark, mark)
    if not re.search(rb"\.[0-9]", chunk.data):
        return False
    pieces = dialect.quoted(chunk.data).split(b'"')
    short = [piece for piece in pieces[1::2] if re.fullmatch(rb"[-+ 0-9.]+", piece)]
    return bool(re.search(cell, b"\n".join(pieces[::2] + short)))


def _not_a_number(cell: str, column: int, schema: Schema) -> str:
    way_out = "name it with --na if it marks a missing value"
    if looks_numeric(cell):
        way_out = "give --decimal point or --decimal comma"
    elif column == 0 and re.match(r"#(?![A-Z/0]+[!?]$)", cell):
        way_out = "delete the line if it is a comment (it has the cells of a row)"
    return (
        f"{cell[:40]!r} in column {schema.name(column)} is not a number. Correct it, {way_out}, "
        "or leave the column out with --exclude"
    )


def _all_records(request: Request, span: Span) -> Iterator[tuple[int, list[str]]]:
    file = sniff(span.path, request)
    for chunk in _data_chunks(file, span, request):
        yield from file.dialect.records(chunk)
