"""What a reader works with: the request, and `stage` for input that cannot be read in place."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from mpisub.data.columns import ColumnRoles, choose_columns
from mpisub.data.options import ReadOptions
from mpisub.data.origin import Origin
from mpisub.data.pipes import PipeCopy
from mpisub.data.store.backing import Scratch
from mpisub.data.store.dense import DenseWriter, Matrix
from mpisub.data.store.joined import join_tables
from mpisub.data.store.ragged import Cells, CsrMatrix, RaggedWriter, Strings, encode
from mpisub.data.store.table import Schema, Table, all_finite
from mpisub.errors import InputError
from mpisub.rows import Features

Share = TypeVar("Share")
Value = TypeVar("Value")
Report = tuple[list[str], list[str], int, int]  # notes, notices, comments and working bytes


@dataclass(frozen=True)
class Distributed:
    """Stands for an argument of which each rank has its own part: its ``Team.own[name]``."""

    name: str
    rows: Any = field(default=None, compare=False, repr=False)  # this rank's; it is never sent

    def __reduce__(self) -> tuple[Any, ...]:
        return Distributed, (self.name,)


class Team:
    """The ranks that read for rank 0, which opens the data. This one is rank 0 alone."""

    rank, size = 0, 1
    name = ""  # in `store.joined.HOLDERS`
    own: Mapping[str, Any] = {}  # what this rank's caller passed with ``distributed=True``

    def map(
        self, request: "Request", task: Callable[["Request", Share], Value], shares: Sequence[Share]
    ) -> list[Value]:
        """``task`` on rank r for ``shares[r]``. The error of the first rank with one is raised.

        With several shares, the task is pickled. The matrices that it returns stay where they
        are, and come back as parts for `store.joined`.
        """
        return [task(request, share) for share in shares]

    def lend(self, matrix: Matrix) -> Matrix:
        """A dense matrix of this rank's, in a form that a task may take to the others."""
        return matrix


@dataclass
class Request:
    """One opening of a source: what was asked for, and what the readers report on the way."""

    name: str  # for messages
    options: ReadOptions
    extras: Mapping[str, str | int]
    scratch: Scratch
    saved_d: int | None = None  # set to read as release 0.2 did: the features of that earlier run
    once: bool = False  # the source is not opened again, so it may be a pipe
    format: str = ""  # as given or detected
    member: str | None = None  # the array named after a colon
    origin: Origin = field(default_factory=Origin)
    pipe: PipeCopy | None = None  # where the source is one
    notes: list[str] = field(default_factory=list)  # for the summary
    notices: list[str] = field(default_factory=list)  # of guesses that change the answer
    options_read: set[str] = field(default_factory=set)  # beyond its format's, on rank 0
    partitions: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # shard: key: value
    text_of: Callable[[str], Iterator[bytes]] | None = None  # renders a binary file as text
    comments: int = 0  # lines that were skipped as such
    working_bytes: int = 0  # the most that a reader needed at once, its libraries included
    locate: Callable[[int], str] | None = None  # the file and line of a row
    team: Team = field(default_factory=Team)
    unseen: bool = False  # some rank does not see the files, so rank 0 reads alone
    stamps: dict[str, tuple[int, int, bytes]] = field(default_factory=dict)  # of files, on rank 0
    own_rows: Sequence[int] = ()  # how many each rank holds, if the source is `Distributed`

    def blank(self) -> "Request":
        """For a share of the work: it pickles, and has nothing to report yet."""
        return replace(
            self, scratch=Scratch(self.scratch.folder), notes=[], notices=[], comments=0,
            working_bytes=0, locate=None, team=Team(), stamps={}, origin=Origin(), pipe=None,
        )  # fmt: skip

    def map(
        self, task: Callable[["Request", Share], Value], shares: Sequence[Share]
    ) -> list[Value]:
        """`Team.map` by its own team."""
        return self.team.map(self, task, shares)

    def report(self) -> Report:
        return self.notes, self.notices, self.comments, self.working_bytes

    def include(self, report: Report) -> None:
        """Add what the next share has to report."""
        notes, notices, comments, working_bytes = report
        for text in notes:
            self.note(text)
        for text in notices:
            self.guess(text)
        self.comments += comments
        self.needs(working_bytes)

    def roles(self, schema: Schema) -> ColumnRoles:
        return choose_columns(schema, self.options, self.extras, self.name, self.saved_d)

    def temporary_scratch(self) -> closing[Scratch]:
        """Space for intermediate results, released when its ``with`` block ends."""
        return closing(Scratch(self.scratch.folder, 2**22))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def guess(self, text: str) -> None:
        """Report a guess that changes the answer. The user sees it even with --quiet."""
        if text not in self.notices:
            self.notices.append(text)

    @property
    def read_as_before(self) -> bool:
        """Every rule of reading that is kept only for release 0.2 is under this condition."""
        return bool(self.saved_d)

    def as_before(self, text: str) -> None:
        """Report a difference that `read_as_before` makes."""
        self.guess(f"to match the earlier run, {text}. A new run reads the data differently")

    def needs(self, count: int) -> None:
        self.working_bytes = max(self.working_bytes, count)


@dataclass(frozen=True)
class Batch:
    numbers: Features  # sparse rows hold sorted, distinct columns, and may differ in width
    texts: Cells | None = None  # row by row
    row_numbers: np.ndarray | None = None


def stage(
    batches: Iterable[Batch], request: Request, schema: Schema | None = None, ones: bool = False
) -> Table:
    """Write a stream to scratch space. With ``ones``, sparse values are 1 and are not stored."""
    return table_of_shares([stage_share(batches, request, schema, ones)], request)


def stage_shares(
    batches_of: Callable[[Request, Share], Iterable[Batch]],
    shares: Sequence[Share],
    request: Request,
    schema: Schema | None = None,
) -> Table:
    """Each rank stages the stream of its own share."""
    return table_of_shares(request.map(partial(_staged, batches_of, schema), shares), request)


def _staged(batches_of: Any, schema: Schema | None, request: Request, share: Any) -> Table | None:
    return stage_share(batches_of(request, share), request, schema)


def table_of_shares(shares: Sequence[Table | None], request: Request) -> Table:
    """One table from what `stage_share` gave each rank."""
    if not (filled := [share for share in shares if share is not None]):
        raise InputError(f"{request.name} has no rows of data")
    return join_tables(filled)


def stage_share(
    batches: Iterable[Batch], request: Request, schema: Schema | None = None, ones: bool = False
) -> Table | None:
    """`stage` a stream that may have no rows."""
    scratch = request.scratch
    dense, numbered = DenseWriter(scratch), DenseWriter(scratch)
    sparse, texts = RaggedWriter(scratch, 1 if ones else 2), RaggedWriter(scratch, 1)
    n, width, finite = 0, 0, True
    for batch in batches:
        numbers = batch.numbers
        n, width = n + numbers.shape[0], max(width, numbers.shape[1])
        finite = finite and all_finite(numbers)
        if isinstance(numbers, np.ndarray):
            dense.append(numbers)
        else:
            sparse.append(numbers.indptr, numbers.indices.astype(np.int32), numbers.data)
        if batch.texts is not None:
            texts.append(*batch.texts)
        if batch.row_numbers is not None:
            numbered.append(batch.row_numbers)
    if not n:
        return None
    schema = schema or Schema(width)
    return Table(
        schema,
        dense.matrix() if dense.n else CsrMatrix(sparse.ragged(), width, sparse.longest),
        Strings(texts.ragged(), len(schema.texts)) if schema.texts else None,
        numbered.matrix() if numbered.n else None,
        finite=finite,
    )


def stage_labels(names: Iterable[str], request: Request) -> Strings:
    writer, rest = RaggedWriter(request.scratch, 1), iter(names)
    while some := list(islice(rest, 2**14)):
        writer.append(*encode(some))
    return Strings(writer.ragged())
