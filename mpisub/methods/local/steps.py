"""What a machine does with its rows: pick in each part, or regroup and swap."""

import numpy as np

from mpisub.cluster.records import joined
from mpisub.methods.local.memory import part_size
from mpisub.methods.local.part import Part
from mpisub.methods.local.rounds import Machine
from mpisub.neighbours.cut import cut, nearest_among
from mpisub.rows import Rows, weighted
from mpisub.runtime.run import Run

GAINED = np.dtype([("position", "i8"), ("first", "i8"), ("gain", "f8"), ("ceiling", "f8")])
"""The position of the first pick in a row's part, and the row's gain to greedy there."""

OWNED = np.dtype(
    [("position", "i8"), ("owner", "i8"), ("pick", "i8"), ("cost", "f8"), ("benefit", "f8")]
)
"""The number of the pick that a row travels with, and the row's own number as a pick, or -1."""


def _part_of(run: Run, rows: Rows) -> Part:
    return Part(
        run.problem.dissimilarity.coordinates(rows),
        run.problem.dissimilarity,
        rows.extras.get("weight"),
    )


def pick_in_parts(run: Run, machine: Machine) -> tuple[np.ndarray, int]:
    """Cut the machine's rows into parts, and let greedy rank all rows of each."""
    rows, dissimilarity = machine.points, run.problem.dissimilarity
    records = np.empty(len(rows), GAINED)
    records["position"] = rows.positions

    def rank(members: np.ndarray) -> int:
        own = run.problem.normalize(rows[members])
        gains, calls = _part_of(run, own).greedy_gains()
        records["gain"][members], records["ceiling"][members] = (
            gains,
            weighted(own, dissimilarity.phantom_costs(own)),
        )
        records["first"][members] = rows.positions[members[gains.argmax()]]
        return calls

    ones, limit = np.ones(len(rows), np.int64), part_size(run.capacity)
    parts = cut(lambda some: run.problem.coordinates(rows[some]), ones, limit, machine.random)
    return records, sum(machine.each_part(parts, rank))


def regroup_and_swap(run: Run, machine: Machine) -> tuple[np.ndarray, int]:
    """Cut the machine's picks afresh, each with its rows, and make one sweep of swaps in each."""
    rows, dissimilarity = machine.points, run.problem.dissimilarity
    numbers = machine.rows.extras["pick"].astype(np.int64)
    picks = np.flatnonzero(numbers >= 0)
    picks = picks[np.argsort(numbers[picks])]
    owners = np.searchsorted(numbers[picks], machine.rows.extras["owner"].astype(np.int64))
    if (owners[picks] != np.arange(len(picks))).any():
        owners = _nearest_in_first_parts(run, machine, owners, picks)

    def swap(members: np.ndarray) -> np.ndarray:
        own = run.problem.normalize(rows[members])
        medoids = np.flatnonzero(numbers[members] >= 0)
        held, part = numbers[members[medoids]], np.empty(len(members), OWNED)
        nearest, costs = _part_of(run, own).swap(medoids)
        part["position"], part["owner"], part["pick"] = own.positions, held[nearest], -1
        part["cost"], part["benefit"] = (
            costs,
            (weighted(own, dissimilarity.phantom_costs(own)) - costs).clip(min=0),
        )
        part["benefit"][medoids[held[nearest[medoids]] != held]] = 0  # copies of other picks
        part["owner"][medoids] = part["pick"][medoids] = held
        return part

    sizes, limit = np.bincount(owners), part_size(run.capacity)
    parts = cut(
        lambda some: run.problem.coordinates(rows[picks[some]]), sizes, limit, machine.random
    )
    return joined(machine.each_part(parts[owners], swap), OWNED), len(rows) - len(picks)


def _nearest_in_first_parts(
    run: Run, machine: Machine, firsts: np.ndarray, picks: np.ndarray
) -> np.ndarray:
    """Each row's nearest pick in the part where greedy ranked it, as an index into ``picks``.

    Until now the rows have travelled with that part's first pick, which ``firsts`` gives.
    """
    rows, owners = machine.points, np.full(len(firsts), -1)
    owners[picks] = np.arange(len(picks))

    def assign(members: np.ndarray) -> None:
        points, own = run.problem.coordinates(rows[members]), owners[members]
        nearest = own[own >= 0][nearest_among(points, np.flatnonzero(own >= 0))]
        owners[members] = np.where(own >= 0, own, nearest)

    for _ in machine.each_part(np.unique(firsts, return_inverse=True)[1], assign):
        pass
    return owners
