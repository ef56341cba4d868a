"""The functions that programs call."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mpisub.keywords import takes_options
from mpisub.settings import NOT_FOR_DEDUP, SEARCH_OPTIONS

if TYPE_CHECKING:
    from collections.abc import Sequence

    from mpisub.report.result import Result


@takes_options()
def select(
    data: Any,
    k: int | float | str | Sequence[int | float | str] | None = None,
    objective: Any = "exemplar",
    capacity: int | None = None,
    seed: int = 0,
    comm: Any = None,
    *,
    quiet: bool = True,
    **options: Any,
) -> Result:
    """Pick the ``k`` most valuable rows of ``data``, and return the `Result` on every rank.

    ``data`` is an array, a sparse matrix, a data frame, an AnnData, a path or a list of paths. Only
    rank 0's is used, so the other ranks may pass None, for it and for keywords that hold rows or
    columns. With ``distributed=True`` each rank passes the rows that it holds, if any. The other
    keywords are the options of ``mpisub select``, with underscores.

    Bad data or settings raise `InputError` on every rank. On several ranks any other exception
    ends the whole job, because the other ranks would wait for ever.
    """
    from mpisub.cluster.world import ranks_of

    keywords = {"k": k, "objective": objective, "capacity": capacity, "quiet": quiet}
    if not isinstance(seed, int) or seed != 0:  # the default is no option that was asked for
        keywords["seed"] = seed
    with ranks_of(comm) as ranks:
        from mpisub.job import commands

        return commands.select(ranks, data, keywords | options)


@takes_options(omit=NOT_FOR_DEDUP)
def dedup(
    data: Any, radius: float, *, comm: Any = None, quiet: bool = True, **options: Any
) -> Result:
    """Drop near-duplicates, and return the `Result` of the kept rows on every rank.

    It goes through the rows by falling ``score_column``, with ties and unscored data in the rows'
    order. A row is kept unless a kept row, or one of ``avoid``, lies within ``radius``. The
    result's ``weights`` are the sizes of the groups. ``data`` is as for `select`.
    """
    return select(data, objective="dedup", radius=radius, comm=comm, quiet=quiet, **options)


@takes_options(omit=SEARCH_OPTIONS)
def score(data: Any, rows: Any, *, comm: Any = None, quiet: bool = True, **options: Any) -> Result:
    """The `Result` of rows that are already chosen: their gains, value and value on all rows.

    ``rows`` is a `Result`, a list of row numbers or of ids, the path of either, or a list of
    results. A result brings its settings, which keywords override, and its rows are found by id
    where it and the data have ids. With ``certify=True`` the optimum is bounded as well.
    """
    from mpisub.cluster.world import ranks_of

    with ranks_of(comm) as ranks:
        from mpisub.job import commands

        return commands.score(ranks, data, rows, {"quiet": quiet} | options)


def is_root(comm: Any = None) -> bool:
    """Whether this is rank 0, or a process on its own: the one that should print and save."""
    from mpisub.cluster.world import comm_world

    comm = comm_world() if comm is None else comm
    return comm is None or bool(comm.rank == 0)
