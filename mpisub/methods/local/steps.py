"""What a machine does with its rows: pick in each part, or regroup and swap."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.methods.local.part import Part
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.neighbours.cut import cut, quick_fit
from mpisub.plan.by_place import part_size, usual_part_size
from mpisub.rows import Rows, weighted
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.largest import Threshold
from mpisub.runtime.machines import Machine
from mpisub.runtime.run import Run

FIRST_GAIN = 1e300  # of a part's medoid: above any other pick's, but below a fixed row's


class Clusters(NamedTuple):
    """The fixed picks are rows of --initial or --avoid, or stand in for a part that got no pick."""

    picks: np.ndarray  # as indices of the machine's rows
    owners: np.ndarray  # each row's pick, as an index into ``picks``
    fixed: np.ndarray  # for each pick


def _part_of(run: Run, points: Rows, rounded: bool = True) -> Part:
    dissimilarity, weights = run.problem.dissimilarity, points.extras.get("weight")
    return Part(dissimilarity.coordinates(points), dissimilarity, weights, rounded)


def _phantom_costs(run: Run, points: Rows) -> np.ndarray:
    return weighted(points, run.problem.dissimilarity.phantom_costs(points))


def _cut(
    run: Run,
    machine: Machine,
    which: np.ndarray,
    sizes: np.ndarray,
    turn: int,
    thorough: bool = False,
) -> np.ndarray:
    """The part of each of these rows, which stand for so many each."""
    rows, random = machine.rows, np.random.default_rng([run.seed, turn, machine.number])
    limit = part_size(run.capacity)
    usual = limit if thorough else usual_part_size(run.source.shape, run.k, run.capacity)

    def coordinates(some: np.ndarray) -> np.ndarray:
        return run.problem.coordinates(rows[which[some]])

    return cut(coordinates, sizes, limit, random, quick_fit(usual))


def _costs_without_picks(run: Run, points: Rows, part: Part) -> np.ndarray:
    """To the phantom exemplar, or to a nearer row of --initial or --avoid in the part."""
    costs, given = _phantom_costs(run, points), np.isinf(points.extras.get("bonus", 0.0))
    return np.minimum(costs, part.costs_to(np.flatnonzero(given))) if given.any() else costs


class _PartSums(NamedTuple):
    calls: int
    all_gains: float  # if every row were picked
    medoids: int
    random_cost: float


def pick_in_parts(run: Run, used: RowsUsed, machine: Machine, at_random: bool = False) -> Record:
    """Cut the machine's rows into parts, and let greedy rank all rows of each.

    Beside a score, a part's medoid competes like any other row. If asked, the outcome also has the
    cost of picking each part's share of k ``at_random``.
    """
    rows, share = machine.rows, run.k / (run.free_rows * used.drawn / run.source.shape.n)
    gains, parents = np.empty(len(rows)), np.empty(len(rows), np.int32)

    def rank_rows(members: np.ndarray) -> _PartSums:
        points = run.problem.normalize(rows[members])
        part, bonuses = _part_of(run, points), points.extras.get("bonus", np.zeros(len(points)))
        own, own_parents, calls = part.ranking(bonuses)
        before, given = _costs_without_picks(run, points, part), np.isinf(bonuses)
        medoid = np.flatnonzero(np.isinf(own) & ~given)
        own[medoid] = FIRST_GAIN
        if used.term is not None and len(medoid):
            saving = (before - part.costs_to(medoid)).clip(min=0).sum()
            own[medoid] = own[own < FIRST_GAIN].max(initial=saving + bonuses[medoid[0]])
        gains[members], parents[members] = own, members[own_parents]
        random_cost = 0.0
        if at_random:
            random = np.random.default_rng([run.seed, int(points.positions[0])])
            count = int(share * np.sum(~given) + random.random())
            drawn = random.permutation(np.flatnonzero(~given))[: max(count, len(medoid))]
            random_cost = part.costs_to(np.append(drawn, np.flatnonzero(given))).sum()
        all_gains = before.sum() + bonuses[~given].sum()
        return _PartSums(calls, all_gains, len(medoid), random_cost)

    parts = _cut(run, machine, np.arange(len(rows)), np.ones(len(rows), np.int64), turn=0)
    sums = np.sum(machine.each_part(parts, rank_rows), axis=0)
    by_row = {"gains": gains, "parents": parents, "parts": parts.astype(np.int32)}
    return by_row | dict(zip(_PartSums._fields, sums, strict=True))


def first_clusters(least_gain: Threshold, machine: Machine) -> Clusters:
    """The picks of largest gain. A row goes to the first of its ancestors that is one.

    If there is none, it goes to the best row of its part.
    """
    gains, parents, parts = (machine.state[name] for name in ("gains", "parents", "parts"))
    passed, rows = least_gain.passed(gains, machine.first), np.arange(len(gains))
    highest, best = np.full(parts.max() + 1, -np.inf), np.full(parts.max() + 1, len(rows))
    np.maximum.at(highest, parts, gains)
    np.minimum.at(best, parts, np.where(gains == highest[parts], rows, len(rows)))
    is_pick = passed | (rows == best[parts])
    leads = np.where(is_pick, rows, np.where(parents == rows, best[parts], parents))
    while not is_pick[leads].all():
        leads = leads[leads]
    picks = np.flatnonzero(is_pick)
    return Clusters(picks, (is_pick.cumsum() - 1)[leads], np.isinf(gains[picks]) | ~passed[picks])


def shuffled_clusters(machine: Machine) -> Clusters:
    """As the rows have brought them along."""
    positions, names = machine.rows.positions, machine.rows.extras["owner"].astype(np.int64)
    owners = np.where(names < 0, -1 - names, names)
    picks = np.flatnonzero(owners == positions)
    return Clusters(picks, np.searchsorted(positions[picks], owners), names[picks] < 0)


def regroup_and_swap(
    run: Run,
    start: Callable[[Machine], Clusters],
    turns: range,
    regroupings: Regroupings,
    alone: bool,
    machine: Machine,
) -> Record:
    """In each turn, cut the picks afresh, each with its rows, and sweep each part for swaps.

    A machine ends early if it costs nothing. One that is ``alone`` also does once a turn's swaps
    gain too little. The outcome has the fall of the last turn.
    """
    rows, (picks, owners, fixed) = machine.rows, start(machine)
    bonuses = rows.extras.get("bonus", np.zeros(len(rows))).copy()
    bonuses[picks[fixed]] = np.inf
    costs, costs_without = np.empty(len(rows)), np.empty(len(rows))
    is_pick, has_bonuses = np.zeros(len(rows), bool), bonuses.any()

    def swap(members: np.ndarray) -> float:
        points = run.problem.normalize(rows[members])
        medoids = np.flatnonzero(is_pick[members])
        clusters = owners[members[medoids]]
        part = _part_of(run, points, rounded=not regroupings.thorough)
        own_bonuses = bonuses[members] if has_bonuses else None
        nearest, costs[members], fall = part.swap(medoids, own_bonuses, regroupings.every_row)
        owners[members], picks[clusters] = clusters[nearest], members[medoids]
        if done == 0 or run.problem.given:
            costs_without[members] = _costs_without_picks(run, points, part)
        return fall

    def advance(share: float) -> None:
        machine.advance((done + share) / len(turns))

    done = 0
    for turn in turns:
        is_pick[:] = False
        is_pick[picks] = True
        parts = _cut(run, machine, picks, np.bincount(owners), turn, regroupings.thorough)
        fall = sum(replace(machine, advance=advance).each_part(parts[owners], swap))
        copies = picks[owners[picks] != np.arange(len(picks))]  # of other picks
        owners[picks] = np.arange(len(picks))
        done, cost = done + 1, costs.sum()
        if cost == 0 or (alone and regroupings.is_last(fall / cost)):
            break
    benefits = (costs_without - costs).clip(min=0)
    benefits[copies] = 0
    return {
        "picks": picks.astype(np.int32),
        "owners": owners.astype(np.int32),
        "fixed": fixed,
        "costs": costs,
        "benefits": benefits,
        "cost": cost,
        "benefit": benefits.sum(),
        "value": benefits.sum() + bonuses[picks[~fixed]].sum(),
        "fall": np.float64(fall),
        "swept": np.int64(done * len(rows)),
        "calls": np.int64(done * (len(rows) - len(picks))),
    }
