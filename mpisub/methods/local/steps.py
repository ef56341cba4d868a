"""What a machine does with its rows: pick in each part, or regroup and swap."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.methods.local.part import Parts
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.neighbours.cut import cut, quick_fit
from mpisub.plan.by_place import batch_size, part_size, usual_part_size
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


def _batch_of(
    run: Run,
    points: Rows,
    bounds: np.ndarray,
    bonuses: np.ndarray | None,
    marked: np.ndarray | None,
    rounded: bool = True,
) -> Parts:
    dissimilarity = run.problem.dissimilarity
    return Parts(
        dissimilarity.coordinates(points), bounds, dissimilarity,
        weights=points.extras.get("weight"), bonuses=bonuses, marked=marked, rounded=rounded,
    )  # fmt: skip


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


def pick_in_parts(run: Run, used: RowsUsed, machine: Machine, at_random: bool = False) -> Record:
    """Cut the machine's rows into parts, and let greedy rank all rows of each.

    Beside a score, a part's medoid competes like any other row. If asked, the outcome also has the
    cost of picking each part's share of k ``at_random``.
    """
    rows, count = machine.rows, len(machine.rows)
    bonuses = rows.extras.get("bonus", np.zeros(count))
    given = np.isinf(bonuses)
    parts = _cut(run, machine, np.arange(count), np.ones(count, np.int64), turn=0)
    drawn = _drawn_at_random(run, used, machine, parts, given) if at_random else None
    gains, first_costs, costs_without, random_costs = (np.empty(count) for _ in range(4))
    parents = np.empty(count, np.int32)

    def rank_rows(members: np.ndarray, bounds: np.ndarray) -> int:
        points = run.problem.normalize(rows[members])
        marked = None if drawn is None else drawn[members]
        batch = _batch_of(run, points, bounds, points.extras.get("bonus"), marked)
        gains[members], own_parents, first_costs[members], calls = batch.ranking()
        parents[members], costs_without[members] = members[own_parents], _phantom_costs(run, points)
        if at_random:
            random_costs[members] = batch.to_marked
        return calls

    calls = sum(machine.each_batch(parts, batch_size(run.source.shape), rank_rows))
    beside_given = (np.bincount(parts, given) > 0)[parts]
    np.minimum(costs_without, first_costs, out=costs_without, where=beside_given)
    medoids = np.flatnonzero(np.isinf(gains) & ~given)
    if used.term is None:
        gains[medoids] = FIRST_GAIN
    else:  # its own gain, or the highest in its part, so that it is picked before its descendants
        savings = np.bincount(parts, (costs_without - first_costs).clip(min=0))
        gains[medoids] = savings[parts[medoids]] + bonuses[medoids]
        gains[medoids] = _highest(gains, parts)[parts[medoids]]
    return {
        "gains": gains,
        "parents": parents,
        "parts": parts.astype(np.int32),
        "calls": np.int64(calls),
        "all_gains": costs_without.sum() + bonuses[~given].sum(),  # if every row were picked
        "medoids": np.int64(len(medoids)),
        "random_cost": random_costs.sum() if at_random else np.float64(0),
    }


def _drawn_at_random(
    run: Run, used: RowsUsed, machine: Machine, parts: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """Whether a row is given, or among its part's share of k. Each part has such a row."""
    share, drawn = run.k / (run.free_rows * used.drawn / run.source.shape.n), given.copy()

    def draw(members: np.ndarray) -> None:
        random = np.random.default_rng([run.seed, int(machine.rows.positions[members[0]])])
        free = members[~given[members]]
        count = max(int(share * len(free) + random.random()), len(free) == len(members))
        drawn[random.permutation(free)[:count]] = True

    replace(machine, advance=lambda _: None).each_part(parts, draw)
    return drawn


def _highest(gains: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """In each part."""
    highest = np.full(parts.max() + 1, -np.inf)
    np.maximum.at(highest, parts, gains)
    return highest


def first_clusters(least_gain: Threshold, machine: Machine) -> Clusters:
    """The picks of largest gain. A row goes to the first of its ancestors that is one.

    If there is none, it goes to the best row of its part.
    """
    gains, parents, parts = (machine.state[name] for name in ("gains", "parents", "parts"))
    passed, rows = least_gain.passed(gains, machine.first), np.arange(len(gains))
    highest, best = _highest(gains, parts), np.full(parts.max() + 1, len(rows))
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
    # Each turn gathers every column of the rows, and this one is no longer needed.
    rows = rows.with_extras({name: each for name, each in rows.extras.items() if name != "owner"})
    costs, costs_without = np.empty(len(rows)), np.empty(len(rows))
    is_pick, has_bonuses = np.zeros(len(rows), bool), bonuses.any()

    def swap(members: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        points = run.problem.normalize(rows[members])
        medoids = np.flatnonzero(is_pick[members])
        clusters = owners[members[medoids]]
        own_bonuses = bonuses[members] if has_bonuses else None
        given = np.isinf(points.extras["bonus"]) if run.problem.given else None
        batch = _batch_of(run, points, bounds, own_bonuses, given, not regroupings.thorough)
        nearest, costs[members], falls = batch.swap(medoids, regroupings.every_row)
        owners[members], picks[clusters] = clusters[nearest], members[medoids]
        if done == 0 or run.problem.given:
            costs_without[members] = np.minimum(_phantom_costs(run, points), batch.to_marked)
        return falls

    def advance(share: float) -> None:
        machine.advance((done + share) / len(turns))

    done, size = 0, batch_size(run.source.shape)
    for turn in turns:
        is_pick[:] = False
        is_pick[picks] = True
        parts = _cut(run, machine, picks, np.bincount(owners), turn, regroupings.thorough)
        falls = replace(machine, advance=advance).each_batch(parts[owners], size, swap)
        fall = np.concatenate(falls).sum()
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
