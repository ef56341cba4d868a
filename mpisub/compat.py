"""All that exists only for the files and callers of earlier releases."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple

from mpisub.errors import InputError


class SavedRun(NamedTuple):
    """The defaults that a checkpoint's run was begun with."""

    method: str
    capacity: int | None
    grown_sample: bool  # the evaluation sample may have grown with k
    small_samples: bool

    @classmethod
    def of(cls, identity: dict[str, Any]) -> SavedRun:
        capacity = identity.get("capacity")
        return cls(
            method=str(identity.get("algorithm", "tree")),
            capacity=max(1, capacity) if isinstance(capacity, int) else None,
            grown_sample="eval_sample" in identity,
            small_samples="small_sample" in identity,
        )


def name_in_checkpoints(method: str) -> str:
    """Release 0.1 ran TREE by default, so its checkpoints name no algorithm for it."""
    return "auto" if method == "tree" else method


def saved_features(
    schema: Any, taken: Collection[int], d: int, unused_today: Callable[[], Collection[int]]
) -> list[int] | None:
    """The columns by the rule of release 0.1, if they give a run's ``d`` features and ours do not.

    That release took every typed list column, or else every column of plain numbers but the index.
    """
    types = {column: found for column, found in enumerate(schema.types) if column not in taken}

    def fits(columns: Collection[int]) -> bool:
        return sum(types[column].width or 1 for column in columns) == d

    with suppress(InputError):  # several columns of vectors
        if fits(types.keys() - set(unused_today())):
            return None
    plain = {column: found.kind for column, found in types.items() if found.unit is None}
    if schema.names.get(0) in ("", "Unnamed: 0") and schema.names.get(1):
        plain.pop(0, None)
    choices = ([j for j in plain if plain[j] == kind] for kind in ("vector", "number"))
    return next(filter(fits, choices), None)
