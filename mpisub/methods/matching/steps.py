"""What a machine does with its rows: cut them into parts, or pick its share."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from mpisub.methods.matching.cells import Cells, by_mass, rounded, tilted
from mpisub.methods.matching.part import Errors, HerdingPart, moments
from mpisub.neighbours.cut import cut
from mpisub.neighbours.frame import Frame, as_floats
from mpisub.plan.by_place import PART, part_size
from mpisub.rows import Rows, is_among
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.largest import largest
from mpisub.runtime.machines import Machine
from mpisub.runtime.run import Run

_WIDE = 256  # columns, from which smaller parts save half of the time and lose very little
_PART_SCORE_FACTOR = 2.5  # on its weight, since later parts make up for much of a part's error


class Allotment(NamedTuple):
    """What all machines know before they pick."""

    machines: Cells
    shares: np.ndarray
    mass_of_pick: float
    score_weight: float  # in the unit of a row's gain


def _fixed_and_free(run: Run, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    fixed = is_among(rows.positions, run.problem.initial_positions)
    return fixed, ~fixed & (rows.positions < run.source.shape.n)


def cut_into_parts(run: Run, machine: Machine) -> Record:
    """The outcome has each row's part, the parts as cells, and the scores of the free rows."""
    rows, random = machine.rows, np.random.default_rng([run.seed, run.turn, machine.number])
    fixed, free = _fixed_and_free(run, rows)

    def describe(members: np.ndarray) -> np.ndarray:
        points = as_floats(run.problem.coordinates(rows[members]))
        frame = Frame.of(points)
        mean, square = moments(frame.items(points), np.full(len(points), 1 / len(points)))
        spread = max(0.0, square - (mean * mean).sum()) / frame.scale / frame.scale
        sums = [each[members].sum() for each in (rows.extras["mass"], fixed, free)]
        return np.append(frame.centre + mean / frame.scale, [spread, len(points), *sums])

    limit = min(part_size(run.capacity), PART // 2 if run.source.shape.d >= _WIDE else PART)
    ones = np.ones(len(rows), np.int64)
    parts = cut(lambda some: run.problem.coordinates(rows[some]), ones, limit, random)
    cells = np.array(machine.each_part(parts, describe))
    scores = rows.extras["score"][free] if "score" in rows.extras else np.empty(0)
    return {"parts": parts.astype(np.int32), "cells": cells, "scores": scores}


def sum_of_top(values: np.ndarray, count: float) -> float:
    """Of that many of the largest. The last may count in part."""
    return float((np.sort(values)[::-1] * (count - np.arange(len(values))).clip(0, 1)).sum())


def _shares_of_parts(run: Run, allotted: Allotment, machine: Machine, cells: Cells) -> np.ndarray:
    k, scores = int(allotted.shares[machine.number]), machine.state["scores"]
    shares = by_mass(cells, k)
    if allotted.score_weight and k:
        parts = machine.state["parts"][_fixed_and_free(run, machine.rows)[1]]
        by_part = [scores[parts == part] - scores.min() for part in range(len(shares))]
        top = np.bincount(parts[largest(scores, k)], minlength=len(shares))
        weight = 2 * allotted.score_weight
        shares = tilted(cells, shares, top, lambda at: weight * sum(map(sum_of_top, by_part, at)))
    return rounded(shares, cells, k, np.random.default_rng([run.seed, run.turn, machine.number]))


def pick_share(run: Run, allotted: Allotment, machine: Machine) -> Record:
    """The parts pick one after another, and each makes up for the errors that it knows of.

    Those are the errors of the parts before it, and all shares that differ from their mass.
    """
    rows, cells, unit = machine.rows, Cells.of(machine.state["cells"]), allotted.mass_of_pick
    parts = machine.state["parts"].astype(np.int64)
    fixed, free = _fixed_and_free(run, rows)
    shares = _shares_of_parts(run, allotted, machine, cells)
    weight = allotted.score_weight * (_PART_SCORE_FACTOR if len(shares) > 1 else 1)
    bonuses = rows.extras.get("score", np.zeros(len(rows))) * weight

    excess = allotted.machines.excess(allotted.shares, unit)
    uneven = np.flatnonzero((np.abs(excess) > 1) & (np.arange(len(excess)) != machine.number))
    known = Cells.of(np.vstack([cells.table, allotted.machines.table[uneven]]))
    counts = np.append(cells.excess(shares, unit), excess[uneven])
    errors = Errors(counts, np.zeros_like(known.centres), counts * known.spreads)
    selected, finished = fixed.copy(), [threading.Event() for _ in shares]

    def pick(members: np.ndarray, own: int) -> None:
        points = run.problem.coordinates(rows[members])
        part = HerdingPart(points, cells.centres[own], rows.extras["mass"][members] / unit)
        if own:
            finished[own - 1].wait()  # threads share the filling of the matrices
        if shares[own]:
            pull = part.to_errors(known, errors, own)
            picks = part.picks(shares[own], fixed[members], free[members], pull, bonuses[members])
            selected[members[picks]] = True
        errors.firsts[own], errors.seconds[own] = part.error_of(selected[members])

    def in_turn(members: np.ndarray) -> None:
        own = parts[members[0]]
        try:
            if shares[own] or cells.fixed[own]:
                pick(members, own)
            elif own:
                finished[own - 1].wait()
        finally:
            finished[own].set()

    machine.each_part(parts, in_turn)
    return {"picks": rows.positions[selected & free], "calls": (shares * cells.free).sum()}
