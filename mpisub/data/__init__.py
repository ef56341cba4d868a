"""Every input, behind one interface: `open_dataset` gives a `Dataset`.

A reader from `formats`, or from `in_memory` for Python objects, makes a `store.Table`.
A file that allows random access backs that table as it lies. Anything else is streamed once into
scratch space by `reader.stage`. The `Dataset` then serves the columns that `columns` chooses.

Only rank 0 calls `open_dataset`. A reader cuts its work into `shares` for the ranks of its
`reader.Team`. Each stages its own, and `store.joined` makes one table of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mpisub.data.options import ReadOptions, paths_in
from mpisub.data.wording import listing
from mpisub.errors import InputError

if TYPE_CHECKING:
    from mpisub.data.dataset import Dataset
    from mpisub.data.reader import Team

__all__ = ["ReadOnce", "ReadOptions", "open_dataset", "paths_in"]


class ReadOnce(str):
    """A path that a command opens only once, so it may name a pipe, or be - for standard input."""


def open_dataset(
    source: Any,
    options: ReadOptions | None = None,
    *,
    extras: Mapping[str, Any] | None = None,
    scratch: str | None = None,
    check: bool = False,
    saved_d: int | None = None,
    keep_missing: bool = False,
    team: Team | None = None,
) -> Dataset:
    """Open a path or a list of paths, an array, a sparse matrix, a data frame or an AnnData.

    ``extras`` maps roles, such as ``cost``, ``group``, ``class`` and ``score``, to columns or to
    arrays with a value for each data row. With ``check``, a file that is read in place is searched
    for missing values now, and not left to the caller. ``saved_d`` is the number of features in a
    checkpoint or result of release 0.1 or 0.2, whose reading is then used. With ``keep_missing``,
    missing values stay as they are, whatever the options say. The ranks of ``team`` share the work.
    """
    from mpisub.data.columns import only_columns
    from mpisub.data.dataset import Dataset
    from mpisub.data.distributed import read_distributed
    from mpisub.data.formats.detection import read_path
    from mpisub.data.ids import ValuesById
    from mpisub.data.in_memory import read_object
    from mpisub.data.origin import TYPED_FORMATS, Origin
    from mpisub.data.reader import Distributed, Request
    from mpisub.data.store import Scratch

    paths = paths_in(source)
    name = listing(paths, 2) if len(paths) > 1 else paths[0] if paths else "the array"
    columns = only_columns(extras or {})
    arrays = {role: each for role, each in (extras or {}).items() if role not in columns}
    request = Request(name, options or ReadOptions(), columns, Scratch(scratch), saved_d)
    request.team = team or request.team
    request.once = isinstance(source, ReadOnce)
    request.origin = Origin(options=request.options, source=source)  # `read_path` replaces it
    try:
        if isinstance(source, Distributed):
            arrays |= {r: Distributed(r) for r in arrays if not isinstance(arrays[r], ValuesById)}
            table = read_distributed(source, request)
        else:
            table = read_path(paths, request) if paths else read_object(source, request)
        _check_kind(table.kind, request.options, bool(columns), request.name)
        table.finite |= keep_missing  # which ends the search for them
        dataset = Dataset(table, request, arrays, check)
    except BaseException:
        request.scratch.close()
        raise
    if request.pipe and not request.pipe.in_place and request.format not in TYPED_FORMATS:
        request.pipe.spool.close()
    return dataset


def _check_kind(kind: str, options: ReadOptions, extras: bool, name: str) -> None:
    wanted = {"sets": "sets", "edges": "graph"}.get(options.format or "", kind)
    if kind != wanted:
        raise InputError(f"{name} cannot be read with --format {options.format}; leave it out")
    if options.undirected and kind != "graph":
        raise InputError(f"--undirected is for graphs; read {name} with --format edges")
    named = any(each is not None for each in (options.columns, options.exclude, options.id_column))
    if kind != "table" and (extras or named):
        what = "a graph" if kind == "graph" else "a list of sets"
        raise InputError(f"{name} is {what} and has no columns; leave out options that name one")
