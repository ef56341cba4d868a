"""The result of a selection, and its file."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from mpisub import files
from mpisub.errors import InputError, MpisubError

FORMAT = 1
_SHOWN = 5  # rows in a repr


class _Keyed:
    """Reads like the result file too: ``each["seconds"]`` is ``each.seconds``."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


@dataclass(frozen=True)
class RoundReport(_Keyed):
    items: int
    machines: int
    ranks: int
    largest_part: int
    best_value: float
    oracle_calls: int
    bytes_moved: int  # rows to the machines and ids back, as if each machine were a rank
    seconds: float


@dataclass(frozen=True)
class RankReport(_Keyed):
    peak_rss_bytes: int
    compute_seconds: float
    communication_seconds: float
    waiting_seconds: float
    io_seconds: float
    host: str
    threads: int
    node_cores: int  # the cores that this host's ranks have between them
    # None in the result files of releases that did not count them.
    cpu_seconds: float | None = None  # of all threads, without polling for other ranks
    read_bytes: int | None = None  # of the input
    sent_bytes: int | None = None
    scratch_bytes: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Keyed):
    """A selection. The attributes are the keys of the result file, apart from ``labels``.

    For exemplars, ``loss`` is the mean squared distance from a row to its nearest pick, and
    ``random_loss`` the same for as many random rows. ``full_value_error`` is the standard error of
    ``full_value``, and ``loss_error`` that of ``loss``; each is 0 if its figure is exact.
    ``sampled_rows`` is set if the picks were taken from a sample of that many rows. For k-center,
    ``radius`` is the largest distance from a row to its nearest pick.

    For ``energy``, ``energy_distance`` is that of the picks, ``energy_distance_error`` its standard
    error, and ``random_energy_distance`` what as many random rows are expected to have.

    Beside a score, ``score_weight`` is its weight in the objective. ``mean_score`` is the picks',
    ``random_mean_score`` that of random rows, and ``top_mean_score`` that of the k top scores.

    After `dedup`, ``gains`` and ``weights`` are the sizes of the kept rows' groups. ``duplicates``
    has the counts, the largest groups and the farthest pairs. ``recall`` is the share of the
    near-duplicates that was dropped, and ``recall_error`` its standard error. They are 1 and 0
    unless the run is ``approximate``.

    With several sizes for ``k``, ``sizes`` lists them, rising. The first so many ``indices`` are
    the selection of each size, and all figures are those of the largest.

    With ``stratify``, ``shares`` has each class's number of picks, and ``proofs_hold_for`` says
    that the guarantee and the bounds compare only selections with those.

    ``labels`` is filled by ``assign=True``, on rank 0. It holds each row's nearest pick as an index
    into ``indices``, or after `dedup` its kept row, with -1 for an avoided one. These n numbers
    lie outside the bound of ``memory``; ``assign=FILE`` streams them to a file instead.
    """

    format: int
    n: int
    d: int
    indices: np.ndarray
    ids: list[str | int] | None
    gains: np.ndarray
    value: float
    full_value: float
    guarantee: float | None
    upper_bound: float | None
    certified_ratio: float | None
    seconds: float
    rounds: list[RoundReport]
    ranks: list[RankReport]
    settings: dict[str, Any]
    weights: np.ndarray | None = None
    labels: np.ndarray | None = None
    loss: float | None = None
    random_loss: float | None = None
    full_value_error: float = 0.0
    loss_bound: float | None = None
    notices: list[str] = field(default_factory=list)
    samples: list[int] | None = None
    radius: float | None = None
    picks_checksum: int | None = None
    initial_ids: list[str | int] | None = None
    shares: dict[str, int] | None = None
    proofs_hold_for: str | None = None
    loss_error: float | None = None
    sampled_rows: int | None = None
    sizes: list[int] | None = None
    energy_distance: float | None = None
    energy_distance_error: float | None = None
    random_energy_distance: float | None = None
    score_weight: float | None = None
    mean_score: float | None = None
    random_mean_score: float | None = None
    top_mean_score: float | None = None
    duplicates: dict[str, Any] | None = None
    recall: float | None = None
    recall_error: float | None = None

    def __repr__(self) -> str:
        first = ", ".join(map(str, self.indices[:_SHOWN])) + ", ..." * (len(self.indices) > _SHOWN)
        figures = {"value": self.full_value, "loss": self.loss, "radius": self.radius}
        figures["energy distance"] = self.energy_distance
        known = ", ".join(f"{name} {x:.6g}" for name, x in figures.items() if x is not None)
        return f"<Result: {len(self.indices):,} of {self.n:,} rows [{first}], {known}>"

    def to_frame(self) -> Any:
        """A pandas data frame with one line for each pick: its row, id, gain and weight.

        The id is missing where the data has none, and the weight without ``assign``.
        """
        try:
            import pandas
        except ImportError:
            raise MpisubError("to_frame needs pandas; install it with pip install pandas") from None
        weights = np.nan if self.weights is None else self.weights
        columns = {"row": self.indices, "id": self.ids, "gain": self.gains, "weight": weights}
        return pandas.DataFrame(columns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result file, whole or not at all."""
        document = {name: value for name, value in vars(self).items() if name != "labels"}
        with files.whole(path) as draft, open(draft, "w", encoding="utf-8") as file:
            json.dump(document, file, indent=1, default=_plain, allow_nan=False)
            file.write("\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Read a result file."""
        try:
            document = json.loads(Path(path).read_bytes())
            if document["format"] > FORMAT:
                raise InputError(f"{path} has format {document['format']}; upgrade mpisub")
            for name, kind in (("indices", np.int64), ("gains", float), ("weights", None)):
                if document.get(name) is not None:
                    document[name] = np.array(document[name], kind)
            document["rounds"] = [_made(RoundReport, each) for each in document["rounds"]]
            document["ranks"] = [_made(RankReport, each) for each in document["ranks"]]
            result: Result = _made(cls, document)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{path} is not a whole result file; --out writes one") from None
        return result


def _plain(value: Any) -> Any:
    if isinstance(value, RankReport):  # an older result keeps the keys that it came with
        return {name: each for name, each in vars(value).items() if each is not None}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else asdict(value)


def _made(kind: Any, document: dict[str, Any]) -> Any:
    return kind(
        **{each.name: document[each.name] for each in fields(kind) if each.name in document}
    )
