"""What a machine does with its rows: pick in each part, or regroup and swap."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisub.methods.local.part import Part
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.neighbours.cut import cut, nearest_among
from mpisub.plan.by_place import part_size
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


def _part_of(run: Run, points: Rows) -> Part:
    dissimilarity = run.problem.dissimilarity
    return Part(dissimilarity.coordinates(points), dissimilarity, points.extras.get("weight"))


def _phantom_costs(run: Run, points: Rows) -> np.ndarray:
    return weighted(points, run.problem.dissimilarity.phantom_costs(points))


def _cut(run: Run, machine: Machine, which: np.ndarray, sizes: np.ndarray, turn: int) -> np.ndarray:
    """The part of each of these rows, which stand for so many each."""
    rows, random = machine.rows, np.random.default_rng([run.seed, turn, machine.number])

    def coordinates(some: np.ndarray) -> np.ndarray:
        return run.problem.coordinates(rows[which[some]])

    return cut(coordinates, sizes, part_size(run.capacity), random)


def _costs_without_picks(run: Run, points: Rows, part: Part) -> np.ndarray:
    """To the phantom exemplar, or to a nearer row of --initial or --avoid in the part."""
    costs, given = _phantom_costs(run, points), np.isinf(points.extras.get("bonus", 0.0))
    return np.minimum(costs, part.costs_to(np.flatnonzero(given))) if given.any() else costs


def pick_in_parts(run: Run, used: RowsUsed, machine: Machine, at_random: bool = False) -> Record:
    """Cut the machine's rows into parts, and let greedy rank all rows of each.

    Beside a score, a part's medoid competes like any other row. If asked, the outcome also has the
    cost of picking each part's share of k ``at_random``.
    """
    rows, share = machine.rows, run.k / (run.free_rows * used.drawn / run.source.shape.n)
    gains = np.empty(len(rows))

    def rank(members: np.ndarray) -> tuple[int, float, bool, float]:
        points = run.problem.normalize(rows[members])
        part, bonuses = _part_of(run, points), points.extras.get("bonus", np.zeros(len(points)))
        own, calls = part.greedy_gains(bonuses)
        before, given = _costs_without_picks(run, points, part), np.isinf(bonuses)
        medoid = np.flatnonzero(np.isinf(own) & ~given)
        own[medoid] = FIRST_GAIN
        if used.term is not None and len(medoid):
            saving = (before - part.costs_to(medoid)).clip(min=0).sum()
            own[medoid] = own[own < FIRST_GAIN].max(initial=saving + bonuses[medoid[0]])
        gains[members] = own
        random_cost = 0.0
        if at_random:
            random = np.random.default_rng([run.seed, int(points.positions[0])])
            count = int(share * np.sum(~given) + random.random())
            drawn = random.permutation(np.flatnonzero(~given))[: max(count, len(medoid))]
            random_cost = part.costs_to(np.append(drawn, np.flatnonzero(given))).sum()
        return calls, before.sum() + bonuses[~given].sum(), len(medoid) > 0, random_cost

    parts = _cut(run, machine, np.arange(len(rows)), np.ones(len(rows), np.int64), turn=0)
    sums = np.sum(machine.each_part(parts, rank), axis=0)
    names = "calls", "all_gains", "medoids", "random_cost"
    return {"gains": gains, "parts": parts.astype(np.int32), **dict(zip(names, sums, strict=True))}


def first_clusters(run: Run, least_gain: Threshold, machine: Machine) -> Clusters:
    """The picks of largest gain. A row goes to the nearest of those in its own part."""
    rows, gains, parts = machine.rows, machine.state["gains"], machine.state["parts"]
    passed = least_gain.passed(gains, machine.first)
    leads = passed.copy()
    for part in np.flatnonzero(np.bincount(parts, passed) == 0):
        leads[np.where(parts == part, gains, -1).argmax()] = True
    picks, owners = np.flatnonzero(leads), np.full(len(rows), -1)
    owners[picks] = np.arange(len(picks))

    def assign(members: np.ndarray) -> None:
        own = owners[members]
        picked = np.flatnonzero(own >= 0)
        nearest = nearest_among(run.problem.coordinates(rows[members]), picked)
        owners[members] = np.where(own >= 0, own, own[picked][nearest])

    replace(machine, advance=lambda _: None).each_part(parts.astype(np.int64), assign)
    return Clusters(picks, owners, np.isinf(gains[picks]) | ~passed[picks])


def shuffled_clusters(machine: Machine) -> Clusters:
    """As the rows have brought them along."""
    positions, names = machine.rows.positions, machine.rows.extras["owner"].astype(np.int64)
    owners = np.where(names < 0, -1 - names, names)
    picks = np.flatnonzero(owners == positions)
    return Clusters(picks, np.searchsorted(positions[picks], owners), names[picks] < 0)


class Loss(NamedTuple):
    """What the swaps lower is the rows' costs less the picks' bonuses."""

    cost: float
    bonus: float

    def has_fallen(self, before: "Loss", least_fall: float) -> bool:
        """By at least that share of the cost."""
        return self.cost - self.bonus < before.cost * (1 - least_fall) - before.bonus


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
    rows, (picks, owners, fixed) = machine.rows, start(machine)
    bonuses = rows.extras.get("bonus", np.zeros(len(rows))).copy()
    bonuses[picks[fixed]] = np.inf
    costs, benefits = np.empty(len(rows)), np.empty(len(rows))
    is_pick = np.zeros(len(rows), bool)

    def swap(members: np.ndarray) -> None:
        points = run.problem.normalize(rows[members])
        medoids = np.flatnonzero(is_pick[members])
        clusters = owners[members[medoids]]
        part = _part_of(run, points)
        nearest, own_costs = part.swap(medoids, bonuses[members])
        own_benefits = (_costs_without_picks(run, points, part) - own_costs).clip(min=0)
        own_benefits[medoids[clusters[nearest[medoids]] != clusters]] = 0  # copies of other picks
        costs[members], benefits[members] = own_costs, own_benefits
        owners[members] = clusters[nearest]
        picks[clusters] = members[medoids]
        owners[members[medoids]] = clusters

    def advance(share: float) -> None:
        machine.advance((done + share) / len(turns))

    done, loss = 0, Loss(np.inf, 0.0)
    for turn in turns:
        is_pick[:] = False
        is_pick[picks] = True
        parts = _cut(run, machine, picks, np.bincount(owners), turn)
        replace(machine, advance=advance).each_part(parts[owners], swap)
        done, before = done + 1, loss
        loss = Loss(np.bincount(owners, costs).sum(), bonuses[picks[~fixed]].sum())
        if loss.cost == 0 or not loss.has_fallen(before, least_fall):
            break
    return {
        "picks": picks.astype(np.int32),
        "owners": owners.astype(np.int32),
        "fixed": fixed,
        "costs": costs,
        "benefits": benefits,
        "cost": loss.cost,
        "bonus": loss.bonus,
        "benefit": np.bincount(owners, benefits).sum(),
        "swept": np.int64(done * len(rows)),
        "calls": np.int64(done * (len(rows) - len(picks))),
    }
