"""Distribution matching by locality. Nothing is proven of its result."""

from functools import partial

import numpy as np

from mpisub.methods.matching.cells import Cells, by_mass, rounded, tilted
from mpisub.methods.matching.rows_used import RowsToMatch
from mpisub.methods.matching.steps import Allotment, cut_into_parts, pick_share, sum_of_top
from mpisub.neighbours.placement import place_rows
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.machines import Machines
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_words


def match(run: Run, score_weight: float, machines: Machines) -> Record:
    """Lower the energy distance, less ``score_weight`` times the picks' scores.

    Rank 0's record has the picks.
    """
    # 1. Cut the rows by place: into machines, and each machine into parts of about a thousand.
    place_rows(run, machines, RowsToMatch.of(run, scored=score_weight > 0))
    machines.solve(f"{run.round_name}, parts", partial(cut_into_parts, run))

    # 2. Each machine gets the share of k that it has of the target, and hands it on to its parts.
    allotted = _allotted(run, machines, score_weight)

    # 3. In each part, herding picks that many rows, and swaps improve them.
    machines.solve(run.round_name, partial(pick_share, run, allotted))
    machines.end_round(0.0)
    own = [outcome["picks"] for _, outcome in machines.outcomes()]
    picks = run.comm.gatherv(np.concatenate([np.empty(0, np.int64), *own]))
    return {"picks": np.sort(picks), "rows_used": int(allotted.machines.free.sum())}


def _allotted(run: Run, machines: Machines, score_weight: float) -> Allotment:
    table = np.zeros((len(machines), run.source.shape.d + 5))
    for number, outcome in machines.outcomes():
        table[number] = Cells.of(outcome["cells"]).merged(np.zeros(1, int)).table
    cells, selected = Cells.of(run.comm.sum(table)), run.k + run.problem.given
    shares = by_mass(cells, run.k)
    weight = score_weight * selected**2 / 2  # a gain of 1 lowers the distance by 2 / selected²
    if weight and len(machines) > 1:
        shares = _towards_top_scores(run, machines, cells, shares, 2 * weight)
    random = np.random.default_rng(random_words(2, run.seed, Purpose.ALGORITHM, run.turn))
    whole = rounded(shares, cells, run.k, random)
    return Allotment(cells, whole, (cells.masses.sum() or 1.0) / selected, weight)


def _towards_top_scores(
    run: Run, machines: Machines, cells: Cells, shares: np.ndarray, weight: float
) -> np.ndarray:
    own = [outcome["scores"].min(initial=np.inf) for _, outcome in machines.outcomes()]
    lowest = run.comm.allreduce(min(own, default=np.inf), min)
    least = machines.threshold("scores", run.k, lowest)

    def bonus(counts: np.ndarray) -> float:
        sums = machines.each(lambda at, outcome: sum_of_top(outcome["scores"] - lowest, counts[at]))
        return weight * float(sums.sum())

    top = machines.each(
        lambda at, outcome: least.passed(outcome["scores"] - lowest, machines.first(at)).sum()
    )
    return tilted(cells, shares, top, bonus)
