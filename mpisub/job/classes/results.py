"""The results of classes as plain tables, and their total."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from mpisub.report.result import RoundReport
from mpisub.runtime.checkpoint import Record
from mpisub.solution import Certificate, EnergyDistances, Scores, Trade

_OF_SCORES = [  # checkpoints hold these tables
    "full_value", "on_sample", "error", "loss", "random_loss", "nearer_to_phantom", "radius",
    "guarantee", "loss_error", "sampled_rows",
]  # fmt: skip
_OF_PROOFS = [each.name for each in fields(Certificate)]
_FIGURES = [*_OF_SCORES, *_OF_PROOFS, *Trade._fields, *EnergyDistances._fields]
_OF_ROUNDS = [each.name for each in fields(RoundReport)]
_TABLES = {  # each line starts with its class's code. NaN stands for None
    "classes": np.dtype([("code", "i8"), *((name, "f8") for name in _FIGURES)]),
    "picks": np.dtype([("code", "i8"), ("row", "i8"), ("gain", "f8")]),
    "rounds": np.dtype([("code", "i8"), ("turn", "i8"), *((name, "f8") for name in _OF_ROUNDS)]),
}


def tables_of(code: int, rows: np.ndarray, scores: Scores, rounds: list[RoundReport]) -> Record:
    """Of one class, whose picks have these row numbers."""
    figures = [getattr(scores, name) for name in _OF_SCORES]
    figures += [getattr(scores.certificate, name, None) for name in _OF_PROOFS]
    figures += [getattr(scores.trade, name, None) for name in Trade._fields]
    figures += [getattr(scores.energy, name, None) for name in EnergyDistances._fields]
    picks = np.empty(len(rows), _TABLES["picks"])
    picks["code"], picks["row"], picks["gain"] = code, rows, scores.gains
    lines = [(code, turn, *vars(each).values()) for turn, each in enumerate(rounds)]
    return {
        "classes": np.array([(code, *figures)], _TABLES["classes"]),
        "picks": picks,
        "rounds": np.array(lines, _TABLES["rounds"]),
    }


def concatenated(parts: Sequence[Record]) -> Record:
    """In the order of the codes."""
    tables = {}
    for name, kind in _TABLES.items():  # as bytes, since NumPy would copy field by field
        table = np.frombuffer(b"".join(part[name].tobytes() for part in parts), kind)
        tables[name] = table[np.argsort(table["code"], kind="stable")]
    return tables


def without(tables: Record, codes: np.ndarray) -> Record:
    return {name: table[~np.isin(table["code"], codes)] for name, table in tables.items()}


def weights_of(sizes: np.ndarray, means: bool) -> np.ndarray:
    """A mean over a class's rows counts by the class's share of all rows. Other values add up."""
    return sizes / sizes.sum() if means else np.ones(len(sizes))


def total_scores(tables: Record, positions: np.ndarray, sizes: np.ndarray, means: bool) -> Scores:
    """``positions`` are those of the picks' rows."""
    each, picks, weights = tables["classes"], tables["picks"], weights_of(sizes, means)
    own = weights[each["code"]]

    def known(value: float) -> float | None:
        return None if np.isnan(value) else float(value)

    def total(name: str) -> float | None:
        return known(own @ each[name].copy())

    bound, whole = total("upper_bound"), np.isnan(each["sampled_rows"])
    used = np.where(whole, sizes[each["code"]], each["sampled_rows"])
    shares, trade, energy = np.bincount(picks["code"], minlength=len(sizes)), None, None
    if total("mean_score") is not None:
        of_picks = shares[each["code"]] / max(1, len(picks))
        trade = Trade(*(float(of_picks @ each[name].copy()) for name in Trade._fields))
    if (distance := total("energy_distance")) is not None:
        error = float(np.hypot.reduce(own * each["energy_distance_error"]))
        energy = EnergyDistances(distance, error, total("random_energy_distance") or 0.0)
    return Scores(
        positions=positions,
        gains=weights[picks["code"]] * picks["gain"],
        full_value=total("full_value") or 0.0,
        on_sample=bool(each["on_sample"].any()),
        error=float(np.hypot.reduce(own * each["error"])),
        loss=total("loss"),
        loss_error=float(np.hypot.reduce(own * each["loss_error"])),
        sampled_rows=None if whole.all() else int(used.sum()),
        random_loss=total("random_loss"),
        nearer_to_phantom=float(sizes[each["code"]] @ each["nearer_to_phantom"] / sizes.sum()),
        radius=known(each["radius"].max()),
        guarantee=known(each["guarantee"].min()),
        certificate=None if bound is None else Certificate(bound, total("loss_bound")),
        shares=shares,
        trade=trade,
        energy=energy,
    )


def total_rounds(tables: Record, weights: np.ndarray) -> Iterator[RoundReport]:
    """The first rounds of all classes as one, and so on. A class that has ended keeps its value."""
    rounds, values = tables["rounds"], np.zeros(len(weights))
    for turn in np.unique(rounds["turn"]):
        present = rounds[rounds["turn"] == turn]
        values[present["code"]] = present["best_value"]
        yield RoundReport(
            items=int(present["items"].sum()),
            machines=int(present["machines"].sum()),
            ranks=int(present["ranks"].max()),
            largest_part=int(present["largest_part"].max()),
            best_value=float(weights @ values),
            oracle_calls=int(present["oracle_calls"].sum()),
            bytes_moved=int(present["bytes_moved"].sum()),
            seconds=float(present["seconds"].sum()),
        )
