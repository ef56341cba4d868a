"""Making text is the slow part of writing it, so each rank does that for some of the rows."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, pairwise
from typing import Any

from mpisub.data.reader import Request
from mpisub.data.shares import even_cuts
from mpisub.data.store import Matrix
from mpisub.data.store.parcels import content_of, parcels_of


def rendered(
    render: Callable[[Any], bytes], pieces: Iterable[Any], request: Request, shared: bool = True
) -> Iterator[bytes]:
    """The text of each piece, in order. If ``shared``, the function and the pieces are pickled."""
    if request.team.size == 1 or not shared:
        return map(render, pieces)
    pieces = list(pieces)
    shares = [pieces[a:b] for a, b in pairwise(even_cuts(len(pieces), request.team.size))]
    parcels = request.map(partial(_render_share, render), shares)
    return map(content_of, chain.from_iterable(parcels))


def _render_share(
    render: Callable[[Any], bytes], request: Request, pieces: list[Any]
) -> list[Matrix]:
    return parcels_of(map(render, pieces), request.scratch)
