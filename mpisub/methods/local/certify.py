"""``--certify`` for selection by locality: the Lagrangian bound on near neighbours.

For any multipliers λ and any k rows S, the sum of the rows' costs to S is at least

    Σ_w λ_w - Σ_{i∈S} ρ_i,   where ρ_i = Σ_w max(0, λ_w - cost(i, w)),

so the k largest ρ give a bound. Each machine raises the multipliers of its own rows. It keeps each
below the cost to any row that it has not listed, whether that is its own or another machine's.
"""

from contextlib import closing
from functools import partial

import numpy as np

from mpisub.cluster.records import records_of
from mpisub.cluster.schedule import Schedule
from mpisub.kernels.local.lagrangian import savings, subgradient
from mpisub.methods.local.memory import NEIGHBOURS
from mpisub.methods.local.placement import place_rows
from mpisub.methods.local.rounds import Machine, local_round, shuffled
from mpisub.neighbours.ball_index import BallIndex, SpilledIndexes
from mpisub.objectives.support.protocols import HasLoss
from mpisub.plan.memory import INDEX_VALUES
from mpisub.report.forecast import duration
from mpisub.runtime.largest import Largest
from mpisub.runtime.run import Run
from mpisub.solution import Certificate

STEPS = 400
MARGIN = 1e-10  # as a share of a sum, for rounding in float64
_PAIRS_AT_ONCE = 2**20
_LONG = 60  # seconds


def certify_by_neighbours(run: Run, picks: np.ndarray) -> Certificate:
    """``picks`` are only where the search starts."""
    n, totals = run.source.shape.n, _BoundSums(run.k)
    _announce(run)
    with run.comm.agreeing():
        indexes = SpilledIndexes(run.plan.scratch)
    with closing(indexes):
        if n > run.capacity:
            _index_machines(run, indexes)
        work = partial(_multipliers, run, np.sort(picks), indexes)
        local_round(run, partial(place_rows, run, n), work, totals.add, "certify")
    loss, value = run.comm.on_root(totals.bounds)
    return Certificate(value / n, loss / n if isinstance(run.problem.objective, HasLoss) else None)


def _announce(run: Run) -> None:
    n, d = run.source.shape.n, run.source.shape.d
    held = min(n, run.capacity)
    own, others = n * held * (4e-9 + 3e-11 * d), n * (n - held) * (3e-10 + 2e-11 * d)
    seconds = (own + others + n * STEPS * 1e-7) / min(run.comm.size, -(-n // held))
    tell = run.console.notice if seconds > _LONG else run.console.say
    tell(f"--certify compares each row with all others; that may take about {duration(seconds)}")


def _index_machines(run: Run, indexes: SpilledIndexes) -> None:
    """Give every rank an index of every machine's rows, under the first of their positions."""
    comm, placement = run.comm, place_rows(run, run.source.shape.n)
    waves = Schedule(placement.bounds, 0, comm.size, buffer_rows=0)  # one machine at a time
    step = INDEX_VALUES // (run.source.shape.d + 1) + 1
    with shuffled(run, placement, waves) as shuffle:
        for wave in waves:
            rows = shuffle.read(wave) if comm.rank < waves.ranks else None
            for rank, size in enumerate(wave.sizes.tolist()):
                for start in range(0, size, step):
                    named = None
                    if rows is not None and rank == comm.rank:
                        some = rows[start : start + step]
                        named = (
                            BallIndex(run.problem.coordinates(some), some.positions),
                            rows.positions[0],
                        )
                    named = comm.broadcast(named, rank)
                    with comm.agreeing():
                        indexes.add(*named)


def _multipliers(
    run: Run, picks: np.ndarray, indexes: SpilledIndexes, machine: Machine
) -> tuple[np.ndarray, int]:
    rows, n = machine.points, run.source.shape.n
    count = min(len(rows), max(2, NEIGHBOURS // len(rows)), max(32, 8 * n // run.k))
    neighbours, costs = _near_neighbours(run, machine, count)
    caps, ceilings = costs[:, -1].copy(), np.empty(len(rows))
    step = INDEX_VALUES // (run.source.shape.d + 1) + 1
    for some in (slice(start, start + step) for start in range(0, len(rows), step)):
        points = run.problem.normalize(rows[some])
        ceilings[some] = run.problem.dissimilarity.phantom_costs(points)
        if n > run.capacity:
            squares = indexes.nearest(
                run.problem.dissimilarity.coordinates(points), rows.positions[0]
            )[1]
            caps[some] = np.minimum(
                caps[some], run.problem.dissimilarity.costs(squares * (1 - MARGIN))
            )
    if run.weighted:
        weights = run.problem.normalize.weights(rows)
        costs *= weights[:, None]
        caps, ceilings = caps * weights, ceilings * weights
    picked = picks[np.searchsorted(picks[:-1], rows.positions)] == rows.positions
    multipliers = _ascend(neighbours, costs, caps, picked)
    capped = np.minimum(multipliers, ceilings)  # the value sees no cost above a ceiling
    records = records_of(
        position=rows.positions,
        multiplier=multipliers,
        saving=savings(neighbours, costs, multipliers),
        benefit=ceilings - capped,
        capped_saving=savings(neighbours, costs, capped),
    )
    return records, STEPS * len(rows)


def _near_neighbours(run: Run, machine: Machine, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ``count`` nearest in the machine, and their costs, which are rounded down."""
    rows = machine.points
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
        machine.advance(first)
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


class _BoundSums:
    """Rank 0 adds the records up in their order, so that the ranks change no bit."""

    def __init__(self, k: int) -> None:
        self._sums = {"multiplier": 0.0, "benefit": 0.0}
        self._largest = {"saving": Largest(k), "capped_saving": Largest(k)}

    def add(self, records: np.ndarray) -> None:
        for name, total in self._sums.items():
            self._sums[name] = np.append(total, records[name]).astype(np.longdouble).cumsum()[-1]
        for name, largest in self._largest.items():
            largest.add(records[name], records["position"])

    def bounds(self) -> tuple[float, float]:
        """On the sum of the costs from below, and on the sum of the benefits from above."""
        multipliers, benefits = map(float, self._sums.values())
        saved, capped = (float(np.sort(each.kept()[0]).sum()) for each in self._largest.values())
        loss = max(0.0, multipliers * (1 - MARGIN) - saved * (1 + MARGIN))
        return loss, (benefits + capped) * (1 + MARGIN)
