"""What the ranks' callers passed: rank 0's rows alone, or with ``distributed`` each rank's own."""

import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.data import paths_in
from mpisub.data.distributed import has_no_rows
from mpisub.data.reader import Distributed
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError
from mpisub.job.inputs.other_data import OTHER_DATA
from mpisub.settings import COLUMN_OPTIONS, Settings

FIRST_ROWS = 8  # by which two ranks' arguments are compared
_ROWS = (*OTHER_DATA, "initial")
_AN_ARRAY = ...  # stands for any argument that is no path and no column


@dataclass(frozen=True)
class Arguments:
    data: Any  # `Distributed`, if each rank has its own
    keywords: dict[str, Any]  # for `Settings`. All ranks have the same columns, paths and roles
    notices: list[str]  # of the arguments that are not read


def agreed_arguments(comm: Communicator, data: Any, keywords: dict[str, Any]) -> Arguments:
    """A rank may pass None for rows that it does not have, or that only rank 0 must give."""
    keywords = dict(keywords)
    distributed = _agreed_switch(comm, keywords.pop("distributed", None))
    given = {name: keywords.get(name) for name in (*_ROWS, *COLUMN_OPTIONS)}
    parted = list(COLUMN_OPTIONS) if distributed else []  # each rank has its part of these
    known = comm.broadcast({name: _stand_in(value) for name, value in given.items()})
    if parted and known["represent"] is not None:
        parted.remove("sample_weight")  # the weights are those of the rows to represent
    for name in parted:
        known[name] = _agreed_column(comm, name, given[name])
    for name, value in known.items():
        if value is not _AN_ARRAY:
            keywords[name] = given[name] if comm.root and name not in parted else value
        elif given[name] is None or not (comm.root or name in parted):
            keywords[name] = np.empty(0)
    whole = {name: value for name, value in given.items() if name not in parted}
    if distributed:
        advice = "Give it whole on rank 0, as distributed=True joins only the data and its arrays"
        return Arguments(Distributed("data", data), keywords, unlike_root(comm, whole, advice))
    advice = "To select from all ranks' rows, pass distributed=True"
    return Arguments(data, keywords, unlike_root(comm, {"data": data} | whole, advice))


def own_parts(data: Any, settings: Settings) -> dict[str, Any]:
    """For `Team.own`: this rank's rows and its arrays by role, if the data is `Distributed`."""
    return {data.name: data.rows, **settings.extras} if isinstance(data, Distributed) else {}


def _agreed_switch(comm: Communicator, value: Any) -> bool:
    with comm.agreeing():
        if not isinstance(value, bool | np.bool_ | None):
            raise InputError(f"distributed must be True or False, not {value!r}")
    values = comm.allreduce({bool(value)}, set.union)
    with comm.agreeing():
        if len(values) > 1:
            raise InputError("only some ranks passed distributed=True; pass it on all or on none")
    return bool(value)


def _stand_in(value: Any) -> Any:
    plain = isinstance(value, str | int | np.integer | os.PathLike | None)
    return value if plain else _AN_ARRAY


def _agreed_column(comm: Communicator, name: str, value: Any) -> Any:
    found = comm.allreduce({_stand_in(value)} - {None}, set.union)
    with comm.agreeing():
        if len(found) > 1:
            raise InputError(
                f"the ranks differ in {name}; with distributed=True, all name one column, or "
                "each gives an array for its own rows"
            )
    return next(iter(found), None)


def unlike_root(comm: Communicator, arguments: dict[str, Any], advice: str) -> list[str]:
    """A notice for each argument of which another rank seems to have other rows than rank 0."""
    if comm.size == 1:
        return []
    own = {name: _fingerprint(value) for name, value in arguments.items()}
    roots = comm.broadcast(own)
    unlike = {name: [comm.rank] for name in own if own[name] not in (None, roots[name])}

    def merge(*both: dict[str, list[int]]) -> dict[str, list[int]]:
        names = (name for name in own if any(name in each for each in both))
        return {name: [rank for each in both for rank in each.get(name, ())] for name in names}

    return [
        f"only rank 0's {name} is used, and that of {counted(len(ranks), 'other rank')} differs "
        f"from it ({listing([*map(str, ranks)])}). {advice}"
        for name, ranks in comm.allreduce(unlike, merge).items()
    ]


def _fingerprint(value: Any) -> Any:
    """Of its shape and first rows. None if it has no rows, as where it only fills a place."""
    try:
        if has_no_rows(value):
            return None
        if paths := paths_in(value):
            return zlib.crc32(repr(paths).encode())
        size = tuple(value.shape) if hasattr(value, "shape") else len(value)
        return size, zlib.crc32(repr(_plain(_first_rows(value))).encode())
    except Exception:  # it is not read, so it may be any object
        return type(value).__name__


def _first_rows(value: Any) -> Any:
    value = getattr(value, "X", value) if hasattr(value, "obs_names") else value
    if hasattr(value, "tocsr"):
        first = value.tocsr()[:FIRST_ROWS]
        return first.indptr, first.indices, first.data
    first = getattr(value, "iloc", value)[:FIRST_ROWS]
    if hasattr(first, "to_pylist"):
        return first.to_pylist()
    return np.asarray(first) if hasattr(first, "__array__") else first


def _plain(value: Any) -> Any:
    """What prints alike in every process, as the order of a set and an address do not."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return zlib.crc32(value.tobytes())
    if isinstance(value, str | bytes | Number | None):
        return value
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return _plain(list(value.items()))
    return [*map(_plain, value)] if isinstance(value, Iterable) else type(value).__name__
