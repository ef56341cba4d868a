"""The baseline: k rows at random."""

import numpy as np

from mpisub.kernels.rows.permutation import unpermute
from mpisub.methods.baselines.support.broadcast_rounds import NOTHING, Counted, on_one_machine
from mpisub.methods.baselines.support.candidates import Feasibility, gains_in_order
from mpisub.methods.tree.greedy_method import GreedyMethod
from mpisub.plan.task import Task
from mpisub.rows import Rows, concatenate
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, permutation_keys
from mpisub.solution import Answer, Solution


class RandomRows(GreedyMethod):
    picks_by_gain = False

    def unread(self, task: Task) -> dict[str, str]:
        reason = "random rows need no optimizer"
        return super().unread(task) | {"optimizer": reason, "epsilon": reason}

    def search(self, run: Run) -> Answer:
        """Go through the rows in a random order, and take the first k that are allowed."""
        return Answer(filled(run, NOTHING), None)


def filled(run: Run, solution: Solution) -> Solution:
    """``solution``, made up to k rows with random ones."""
    if len(solution) == run.k:
        return solution

    def evaluate(chosen: Rows, rows: Rows) -> Counted:
        value = solution.value + gains_in_order(run.problem, chosen, rows).sum()
        return {"positions": concatenate([chosen, rows]).positions, "value": value}, len(rows)

    drawn = run.comm.on_root(lambda: _draw(run, solution.positions))
    found = on_one_machine(run, solution, drawn, evaluate)
    return Solution(found["positions"], float(found["value"]))


def _draw(run: Run, positions: np.ndarray) -> np.ndarray:
    n, take = len(run.everything), run.source.dataset.take
    keys = permutation_keys(run.seed, Purpose.ALGORITHM, run.turn)
    chosen = take(positions)
    step = run.capacity if run.problem.constraint else run.k
    for start in range(0, n, step):
        rows = take(unpermute(np.arange(start, min(start + step, n)), n, keys))
        feasibility = Feasibility(run.problem, chosen, rows)
        waiting = np.flatnonzero(feasibility.fresh)
        taken: list[int] = []
        while len(chosen) + len(taken) < run.k and len(waiting := feasibility.allowed(waiting)):
            feasibility.take(waiting[0])
            taken.append(waiting[0])
            waiting = waiting[1:]
        chosen = concatenate([chosen, rows[np.array(taken, np.int64)]])
        if len(chosen) == run.k:
            break
    return chosen.positions[len(positions) :]
