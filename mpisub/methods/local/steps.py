"""What a machine does with its rows: pick in each part, or regroup and swap."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.methods.local.machines import Machine
from mpisub.methods.local.memory import part_size
from mpisub.methods.local.part import Part
from mpisub.neighbours.cut import cut, nearest_among
from mpisub.rows import Rows, weighted
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.largest import Threshold
from mpisub.runtime.run import Run


class Clusters(NamedTuple):
    picks: np.ndarray  # as indices of the machine's rows
    owners: np.ndarray  # each row's pick, as an index into ``picks``


def _part_of(run: Run, points: Rows) -> Part:
    dissimilarity = run.problem.dissimilarity
    return Part(dissimilarity.coordinates(points), dissimilarity, points.extras.get("weight"))


def _phantom_costs(run: Run, points: Rows) -> np.ndarray:
    return weighted(points, run.problem.dissimilarity.phantom_costs(points))


def _cut(run: Run, machine: Machine, which: np.ndarray, sizes: np.ndarray, turn: int) -> np.ndarray:
    """The part of each of these rows, which stand for so many each."""
    rows, random = machine.points, np.random.default_rng([run.seed, turn, machine.number])

    def coordinates(some: np.ndarray) -> np.ndarray:
        return run.problem.coordinates(rows[which[some]])

    return cut(coordinates, sizes, part_size(run.capacity), random)


def pick_in_parts(run: Run, machine: Machine) -> Record:
    """Cut the machine's rows into parts, and let greedy rank all rows of each."""
    rows = machine.points
    gains = np.empty(len(rows))

    def rank(members: np.ndarray) -> tuple[int, float]:
        points = run.problem.normalize(rows[members])
        gains[members], calls = _part_of(run, points).greedy_gains()
        return calls, _phantom_costs(run, points).sum()

    parts = _cut(run, machine, np.arange(len(rows)), np.ones(len(rows), np.int64), turn=0)
    calls, phantom_costs = np.sum(machine.each_part(parts, rank), axis=0)
    outcome = {"gains": gains, "parts": parts.astype(np.int32)}
    return outcome | {"calls": calls, "phantom_costs": phantom_costs}


def first_clusters(run: Run, least_gain: Threshold, machine: Machine) -> Clusters:
    """The picks of largest gain. A row goes to the nearest of those in its own part."""
    rows = machine.points
    picks = np.flatnonzero(least_gain.passed(machine.state["gains"], machine.first))
    owners = np.full(len(rows), -1)
    owners[picks] = np.arange(len(picks))

    def assign(members: np.ndarray) -> None:
        own = owners[members]
        picked = np.flatnonzero(own >= 0)
        nearest = nearest_among(run.problem.coordinates(rows[members]), picked)
        owners[members] = np.where(own >= 0, own, own[picked][nearest])

    quiet = replace(machine, advance=lambda _: None)
    quiet.each_part(machine.state["parts"].astype(np.int64), assign)
    return Clusters(picks, owners)


def shuffled_clusters(machine: Machine) -> Clusters:
    """As the rows have brought them along."""
    positions, owners = machine.rows.positions, machine.rows.extras["owner"].astype(np.int64)
    picks = np.flatnonzero(owners == positions)
    return Clusters(picks, np.searchsorted(positions[picks], owners))


def regroup_and_swap(
    run: Run,
    start: Callable[[Machine], Clusters],
    turns: range,
    least_fall: float,
    machine: Machine,
) -> Record:
    """In each turn, cut the picks afresh, each with its rows, and sweep each part for swaps.

    It ends early once a turn lowers the machine's loss by less than the share ``least_fall``.
    """
    rows, (picks, owners) = machine.points, start(machine)
    costs, benefits = np.empty(len(rows)), np.empty(len(rows))
    is_pick = np.zeros(len(rows), bool)

    def swap(members: np.ndarray) -> None:
        points = run.problem.normalize(rows[members])
        medoids = np.flatnonzero(is_pick[members])
        clusters = owners[members[medoids]]
        nearest, own_costs = _part_of(run, points).swap(medoids)
        own_benefits = (_phantom_costs(run, points) - own_costs).clip(min=0)
        own_benefits[medoids[clusters[nearest[medoids]] != clusters]] = 0  # copies of other picks
        costs[members], benefits[members] = own_costs, own_benefits
        owners[members] = clusters[nearest]
        picks[clusters] = members[medoids]
        owners[members[medoids]] = clusters

    def advance(share: float) -> None:
        machine.advance((done + share) / len(turns))

    done, loss = 0, np.inf
    for turn in turns:
        is_pick[:] = False
        is_pick[picks] = True
        parts = _cut(run, machine, picks, np.bincount(owners), turn)
        replace(machine, advance=advance).each_part(parts[owners], swap)
        done, loss, before = done + 1, np.bincount(owners, costs).sum(), loss
        if loss == 0 or loss >= before * (1 - least_fall):
            break
    return {
        "picks": picks.astype(np.int32),
        "owners": owners.astype(np.int32),
        "costs": costs,
        "benefits": benefits,
        "cost": loss,
        "benefit": np.bincount(owners, benefits).sum(),
        "swept": np.int64(done * len(rows)),
        "calls": np.int64(done * (len(rows) - len(picks))),
    }
