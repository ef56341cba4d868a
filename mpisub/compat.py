"""What exists only for the files and callers of earlier releases, and can stand alone.

The readers keep their earlier rules under `Request.read_as_before`, and the methods their earlier
defaults under `Task.saved`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mpisub.errors import InputError


class SavedRun(NamedTuple):
    """The defaults that a checkpoint's run was begun with."""

    method: str
    capacity: int | None
    grown_sample: bool  # the evaluation sample may have grown with k
    small_samples: bool
    in_bytes: bool
    rare_rows: bool
    mends_rounding: bool

    @classmethod
    def of(cls, identity: dict[str, Any]) -> SavedRun:
        capacity = identity.get("capacity")
        return cls(
            method=str(identity.get("algorithm", "tree")),
            capacity=max(1, capacity) if isinstance(capacity, int) else None,
            grown_sample="eval_sample" in identity,
            small_samples="small_sample" in identity,
            in_bytes="in_bytes" in identity,
            rare_rows="rare_rows" in identity,
            mends_rounding="mends_rounding" in identity,
        )


def name_in_checkpoints(method: str) -> str:
    """Release 0.1 ran TREE by default, so its checkpoints name no algorithm for it."""
    return "auto" if method == "tree" else method


def runs_all_classes_together(first_step: str | None) -> bool:
    """Up to release 0.2, all ranks ran every class, and a journal did not begin by saying so."""
    return first_step not in (None, "classes")


READING = 2
"""The rules by which files are read today. A checkpoint of release 0.1 or 0.2 names none."""

LATER_FORMATS = ("fbin", "f16bin", "u8bin", "i8bin", "ply", "pcd", "off", "obj")
"""Release 0.2 took such files for delimited text."""


def earlier_checkpoint_d(identity: Mapping[str, Any] | None) -> int | None:
    """The number of features of a checkpoint's run, if it read its data as release 0.2 did."""
    match identity:
        case {"data": [_, int(d), *_], **others} if "reading" not in others:
            return d
    return None


def earlier_result_d(result: Any) -> int | None:
    """The same of a `Result` or None. One that went on from such a checkpoint or result says so."""
    if result and (result.picks_checksum is None or result.settings.get("read_as") == "0.2"):
        return int(result.d)
    return None


def was_hidden(name: str) -> bool:
    """Whether release 0.2 skipped this name in a folder. In a glob it skipped nothing."""
    return name.startswith((".", "_")) and "=" not in name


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


Replay = Callable[[str], Mapping[str, Any] | None]


class LocalRounds(NamedTuple):
    """The last whole round of local in a journal of release 0.2, which has a record of each row."""

    finished: bool
    reports: list[dict[str, Any]]  # of all whole rounds
    picks: np.ndarray  # sorted
    by_pick: np.ndarray  # the sum of the benefits of each pick's rows
    sums: np.ndarray  # of all rows' costs, and of their benefits
    sample: np.ndarray
    sampled: np.ndarray  # the costs of the sample's rows, and their benefits


def replay_local_rounds(
    replay: Replay, k: int, draw: Callable[[], np.ndarray], most: int, refined: bool
) -> LocalRounds | None:
    """None if the journal has no whole round. ``draw`` gives the positions of a sample."""
    reports: list[dict[str, Any]] = []
    picks, gains = np.empty(0, np.int64), np.empty(0)
    for ranked in _local_records(replay, "round 1", reports):
        picks, gains = np.append(picks, ranked["position"]), np.append(gains, ranked["gain"])
        kept = np.lexsort((picks, -gains))[:k]
        picks, gains = picks[kept], gains[kept]
    if not reports:
        return None
    count, sample, nothing = reports[0]["items"], draw(), np.empty(0)
    last = LocalRounds(False, reports, np.sort(picks), nothing, np.full(2, np.inf), sample, nothing)
    for turn in range(1, most + 1):
        picks, by_pick = np.zeros(k, np.int64), np.zeros((2, k))
        sampled = np.zeros((2, len(sample)))
        for owned in _local_records(replay, f"round {turn + 1}", reports):
            picked = owned[owned["pick"] >= 0]
            picks[picked["pick"]] = picked["position"]
            drawn = owned[np.isin(owned["position"], sample)]
            for at, name in enumerate(("cost", "benefit")):
                np.add.at(by_pick[at], owned["owner"], owned[name])
                sampled[at, np.searchsorted(sample, drawn["position"])] = drawn[name]
        if len(reports) == turn:
            break
        sums, order = by_pick.sum(axis=1), np.argsort(picks)
        reports[-1]["best_value"] = float(sums[1]) / count
        loss, before = sums[0] / count, last.sums[0] / count
        finished = turn == most or loss == 0 or loss >= before * (1 - (1e-4 if refined else 5e-3))
        last = LocalRounds(
            finished, reports, picks[order], by_pick[1, order], sums, sample, sampled
        )
        if finished:
            break
    while replay("certify"):  # the bound is found anew
        pass
    return last


def _local_records(
    replay: Replay, step: str, reports: list[dict[str, Any]]
) -> Iterator[np.ndarray]:
    """Those of one round. If it is whole, it gets a line in ``reports``."""
    bounds = None
    while (saved := replay(step)) is not None:
        bounds = saved["bounds"] if bounds is None else bounds
        yield saved["records"]
        if saved["done"] == len(bounds) - 1:
            report = {"items": bounds[-1], "machines": len(bounds) - 1, "ranks": saved["ranks"]}
            report |= {"largest_part": np.diff(bounds).max(), "oracle_calls": saved["calls"]}
            counts = {name: int(value) for name, value in report.items()}
            reports.append(counts | {"best_value": 0.0, "seconds": float(saved["seconds"])})
            return
