"""``--certify`` for selection by locality: the Lagrangian bound on near neighbours.

For any multipliers λ and any k rows S, the sum of the rows' costs to S is at least

    Σ_w λ_w - Σ_{i∈S} ρ_i,   where ρ_i = Σ_w max(0, λ_w - cost(i, w)),

so the k largest ρ give a bound. Each machine raises the multipliers of its own rows. It keeps each
below the cost to any row that it has not listed, whether that is its own or another machine's.
So the bound is looser on data that needs several machines.
"""

import math
from contextlib import closing
from functools import partial

import numpy as np

from mpisub.cluster.passes import mapped
from mpisub.data.store import spans
from mpisub.kernels.local.lagrangian import savings, subgradient
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.neighbours.ball_index import BallIndex
from mpisub.neighbours.placement import place_rows
from mpisub.objectives.support.protocols import HasLoss
from mpisub.plan.by_place import NEIGHBOURS
from mpisub.plan.memory import INDEX_VALUES, picks_per_index
from mpisub.report.forecast import duration
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.machines import Machine, Machines
from mpisub.runtime.outcomes import saved_outcomes
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.solution import Certificate

STEPS = 400
MARGIN = 1e-10  # as a share of a sum, for rounding in float64
_PAIRS_AT_ONCE = 2**20
_SAVINGS = "savings", "capped_savings"
_LONG = 60  # seconds


def certify_by_neighbours(run: Run, picks: np.ndarray) -> Certificate:
    """Rank 0's ``picks`` are only where the search starts."""

    def bounds() -> Record:
        _announce(run)
        with closing(Machines(run, saved)) as machines:
            place_rows(run, machines, RowsUsed(n))
            with RowState(run.comm, run.plan.scratch) as distances:
                _measure_other_machines(run, machines, distances)
                start = run.comm.broadcast(np.sort(picks))
                machines.solve("certify", partial(_multipliers, run, start, distances))
            multipliers, benefits = map(machines.total_of, ("multipliers", "benefits"))
            saving, capped = (_largest_sum(machines, name, run.k) for name in _SAVINGS)
        loss = max(0.0, multipliers * (1 - MARGIN) - saving * (1 + MARGIN))
        return {"loss": loss / n, "value": (benefits + capped) * (1 + MARGIN) / n}

    n = run.source.shape.n
    with saved_outcomes(run) as saved:
        found = run.remember("bound", bounds)
    loss = float(found["loss"]) if isinstance(run.problem.objective, HasLoss) else None
    return Certificate(float(found["value"]), loss)


def _largest_sum(machines: Machines, name: str, k: int) -> float:
    least = machines.threshold(name, k)
    return machines.total(lambda found, first: found[name][least.passed(found[name], first)].sum())


def _announce(run: Run) -> None:
    n, d = run.source.shape.n, run.source.shape.d
    held = min(n, run.capacity)
    own, others = n * held * (4e-9 + 3e-11 * d), n * (n - held) * (3e-10 + 2e-11 * d)
    seconds = (own + others + n * STEPS * 1e-7) / min(run.comm.size, -(-n // held))
    tell = run.console.notice if seconds > _LONG else run.console.say
    tell(f"--certify compares each row with all others; that may take about {duration(seconds)}")


def _spans_for_indexes(run: Run, machine: Machine) -> list[slice]:
    step = picks_per_index(run.source.shape.d)
    return [slice(*span) for span in spans(len(machine.rows), step)]


def _measure_other_machines(run: Run, machines: Machines, distances: RowState) -> None:
    """Find each row's squared distance to the nearest row of any other machine.

    A rank indexes its own machines. For each wave, all the indexes travel to all ranks in turn.
    """
    comm, step = run.comm, "distances"
    names: list[tuple[int, int, int]] = []  # of each index: its rank, its key and its machine
    if len(machines) == 1:
        return
    with RowState(comm, run.plan.scratch) as indexes:
        with comm.agreeing():
            for machine in machines:
                for some in _spans_for_indexes(run, machine):
                    rows = machine.rows[some]
                    indexes.put(
                        len(names), BallIndex(run.problem.coordinates(rows), rows.positions)
                    )
                    names.append((comm.rank, len(names), machine.number))
        everywhere = [name for each in comm.allgather(names) for name in each]

        for wave in machines.in_waves():
            saved = {each.number: machines.saved.load(step, each.number) for each in wave}
            left = [each for each in wave if saved[each.number] is None]
            found = {each.number: np.full(len(each.rows), np.inf) for each in left}
            for rank, key, number in everywhere if comm.allreduce(bool(left), max) else []:
                index = comm.broadcast(indexes.get(key) if rank == comm.rank else None, rank)
                for machine in left:
                    if machine.number != number:
                        _lower(run, index, machine, found[machine.number])
            with comm.agreeing():
                for number, record in saved.items():
                    if record is None:
                        machines.saved.save(step, number, {"squares": found[number]})
                    distances[number] = found[number] if record is None else record["squares"]
                if left:
                    run.journal.obey_stop()


def _lower(run: Run, index: BallIndex, machine: Machine, squares: np.ndarray) -> None:
    def lower(some: slice) -> None:
        points = run.problem.coordinates(machine.rows[some])
        index.lower(points, squares[some], np.zeros(len(points), np.int64))

    for _ in mapped(lower, _spans_for_indexes(run, machine), run.plan.workers):
        pass


def _multipliers(run: Run, picks: np.ndarray, distances: RowState, machine: Machine) -> Record:
    rows, n = machine.rows, run.source.shape.n
    count = min(len(rows), max(2, NEIGHBOURS // len(rows)), max(32, 8 * n // run.k))
    neighbours, costs = _near_neighbours(run, machine, count)
    caps, phantom_costs = costs[:, -1].copy(), np.empty(len(rows))
    dissimilarity = run.problem.dissimilarity
    for some in _spans_for_indexes(run, machine):
        phantom_costs[some] = dissimilarity.phantom_costs(run.problem.normalize(rows[some]))
    if machine.number in distances:
        caps = np.minimum(caps, dissimilarity.costs(distances[machine.number] * (1 - MARGIN)))
    if run.weighted:
        weights = run.problem.normalize.weights(rows)
        costs *= weights[:, None]
        caps, phantom_costs = caps * weights, phantom_costs * weights
    picked = picks[np.searchsorted(picks[:-1], rows.positions)] == rows.positions
    multipliers = _ascend(neighbours, costs, caps, picked)
    capped = np.minimum(multipliers, phantom_costs)  # the value sees no cost above the phantom's
    return {
        "multipliers": np.float64(math.fsum(multipliers)),
        "savings": savings(neighbours, costs, multipliers),
        "benefits": np.float64(math.fsum(phantom_costs - capped)),
        "capped_savings": savings(neighbours, costs, capped),
    }


def _near_neighbours(run: Run, machine: Machine, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ``count`` nearest in the machine, and their costs, which are rounded down."""
    rows = machine.rows
    centre = run.problem.coordinates(rows[:1]).astype(np.float64)
    neighbours, costs = np.empty((len(rows), count), np.uint32), np.empty((len(rows), count))
    wide = INDEX_VALUES // centre.size + 1
    tall = max(1, min(wide, _PAIRS_AT_ONCE // min(len(rows), wide + count)))

    def centred(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        points = run.problem.coordinates(rows[start:stop]) - centre
        return points, np.einsum("ij,ij->i", points, points) * (1 - (centre.size + 8) * 2.0**-51)

    costs[:] = np.inf
    for first in range(0, len(rows), wide):
        others, their_norms = centred(first, first + wide)
        for some in (slice(start, start + tall) for start in range(0, len(rows), tall)):
            points, norms = centred(some.start, some.stop)
            squares = np.empty((len(points), count + len(others)))
            squares[:, :count] = costs[some]
            np.add(-2 * points @ others.T, their_norms, out=squares[:, count:])
            squares[:, count:] += norms[:, None]
            kept = np.argpartition(squares, count - 1, axis=1)[:, :count]
            least = np.take_along_axis(squares, kept, 1)
            order = least.argsort(axis=1)
            kept = np.take_along_axis(kept, order, 1)
            costs[some] = np.take_along_axis(least, order, 1)
            earlier = np.take_along_axis(neighbours[some], kept.clip(max=count - 1), 1)
            neighbours[some] = np.where(kept < count, earlier, kept - count + first)
        machine.advance(first / len(rows))
    for some in (slice(start, start + tall) for start in range(0, len(rows), tall)):
        costs[some] = run.problem.dissimilarity.costs(costs[some].clip(min=0))
    return neighbours, costs


def _ascend(
    neighbours: np.ndarray, costs: np.ndarray, caps: np.ndarray, picked: np.ndarray
) -> np.ndarray:
    """Subgradient steps that shrink steadily, each in proportion to its row's own scale of costs.

    The machine opens as many rows as it has picks.
    """
    k, is_pick = max(1, int(picked.sum())), picked[neighbours]
    is_pick[:, 0] = False  # a pick's own multiplier is of the size of its neighbours'
    first = np.where(is_pick.any(axis=1), is_pick.argmax(axis=1), costs.shape[1] - 1)
    scales = np.minimum(costs[np.arange(len(costs)), first], caps)
    best = multipliers = scales
    highest, direction = -np.inf, np.zeros(len(costs))
    for share in np.geomspace(0.1, 0.001, STEPS):
        saved, opened = savings(neighbours, costs, multipliers), np.zeros(len(costs), bool)
        opened[np.argpartition(saved, -k)[-k:]] = True
        if (bound := multipliers.sum() - saved[opened].sum()) > highest:
            best, highest = multipliers, bound
        direction = (direction + subgradient(neighbours, costs, multipliers, opened)) / 2
        multipliers = (multipliers + share * scales * direction).clip(0, caps)
    return np.asarray(best)
