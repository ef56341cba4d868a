"""``--refine``: improve a solution by swaps.

In a pass, all ranks price their rows' swaps with the selection, and shortlist the best. Then, a
few times, rank 0 swaps within a pool from the top of the list, and the ranks price the list anew.
A selection is kept only if it is better in float64. Where the value is so large that its rounding
would hide a change in the loss, minus the loss stands in for it.
"""

from functools import partial

import numpy as np

from mpisub import optimizers
from mpisub.cluster.source import Items
from mpisub.objectives.support.protocols import HasLoss
from mpisub.rows import Rows, concatenate
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.run import Run
from mpisub.search.pools import pool_size, shortlist_size
from mpisub.search.refine import swaps_for
from mpisub.search.refine.local_search import SwapConstraint, climb
from mpisub.search.shortlist import Shortlist
from mpisub.solution import Solution

LEAST_GAIN = 1e-9  # of a swap, as a share of `Marginals.scale`
ROUNDING = 1e-15  # of the value, as a share of it
HIDDEN = 1e-10  # a loss under this share of the value has less than 5 digits in it
MOST_POOLS = 4  # in a pass
FADED = 0.2  # a pool that gains less than this share of the first one's gain is the last


def refine(run: Run, solution: Solution, passes: int) -> Solution:
    """``solution`` itself, or a better one in greedy's order."""
    value, by_loss = run.comm.on_root(lambda: _first_value(run, solution.positions))
    with run.comm.agreeing():
        refiner = _Refiner(run, by_loss)
    solution = Solution(solution.positions, value)
    for turn in range(passes):
        name = f"refine, pass {turn + 1}"
        record = run.remember(name, partial(refiner.one_pass, name, solution, turn))
        if record["value"] == solution.value:
            break
        solution = Solution(record["positions"], float(record["value"]))
    return solution


def _first_value(run: Run, positions: np.ndarray) -> tuple[float, bool]:
    """With whether it is minus the loss."""
    function, chosen = run.problem.marginals, _rows(run, positions)
    value = function.value(chosen)
    if run.plan.mends_rounding and isinstance(function.objective, HasLoss):
        whole = function.objective.loss_of_nothing()
        if (function.loss(value) or 0.0) < HIDDEN * whole:
            return -function.exact_loss(chosen), True
    return value, False


def _rows(run: Run, positions: np.ndarray) -> Rows:
    return run.problem.normalize(run.source.dataset.take(positions))


class _Refiner:
    def __init__(self, run: Run, by_loss: bool) -> None:
        problem, self.by_loss = run.problem, by_loss
        self.run, self.rules = run, SwapConstraint(problem.constraint, run.k)
        self.function = run.problem.marginals
        self.swaps = swaps_for(self.function, by_loss)
        self.pool = pool_size(run.k, run.capacity)

    def _value(self, chosen: Rows) -> float:
        return -self.function.exact_loss(chosen) if self.by_loss else self.function.value(chosen)

    def one_pass(self, name: str, solution: Solution, turn: int) -> Record:
        run, items, least = self.run, None, 0.0
        for visit in range(MOST_POOLS):
            listed = self._shortlist(name, solution, turn + visit, items)
            better = run.comm.on_root(partial(self._swap, solution, listed))
            gain, solution = better.value - solution.value, better
            if items is None:
                items, least = Items(len(listed.positions), listed.positions), FADED * gain
            if not items or (gain <= least and self.swaps.sees_all_swaps):
                break
        return {"positions": solution.positions, "value": solution.value}

    def _best(self, listed: Shortlist, size: int, members: int) -> Shortlist:
        """The best swaps, but for no member more than twice an even share of them."""
        if not self.swaps.sees_all_swaps:
            return listed.best(size)
        return listed.best(size, np.append(np.full(members, 2 * size // (members + 1) + 1), size))

    def _shortlist(
        self, name: str, solution: Solution, turn: int, items: Items | None
    ) -> Shortlist:
        run, problem, swaps = self.run, self.run.problem, self.swaps
        chosen, slots = run.fetch(solution.positions), np.arange(len(solution) + 1)
        summary = run.comm.on_root(lambda: swaps.summarize(problem.normalize(chosen), turn))
        size = shortlist_size(len(run.everything), self.pool)
        best = partial(self._best, size=size, members=len(chosen))

        def best_of(rows: Rows) -> Shortlist:
            scores, wanted, done = np.empty(len(rows)), np.empty(len(rows), np.int64), 0
            for changes in swaps.price_swaps(summary, problem.normalize(rows)):
                piece = slice(done, done + len(changes))
                done = piece.stop
                self.rules.forbid(changes, chosen, rows[piece], slots)
                wanted[piece] = changes.argmax(axis=1)
                scores[piece] = changes[np.arange(len(changes)), wanted[piece]]
            free = problem.eligible(rows) & ~np.isin(rows.positions, chosen.positions)
            return best(Shortlist(rows.positions, scores, wanted).at(free & (scores > -np.inf)))

        return run.reduce_blocks(name, best_of, lambda first, later: best(first + later), items)

    def _swap(self, solution: Solution, listed: Shortlist) -> Solution:
        count, value = len(solution), solution.value
        scale = 10 * abs(value) if self.by_loss else self.function.scale(value)
        least = max(LEAST_GAIN * scale, ROUNDING * abs(value))
        proposed = self._best(listed, self.pool - count, count).ranked()
        if not len(proposed):
            return solution
        pool = _rows(self.run, np.concatenate([solution.positions, proposed]))
        for members in climb(self.swaps.neighbourhood(pool, count), pool, self.rules, least):
            chosen = self._in_greedy_order(pool[members])
            value = self._value(chosen)
            if value > solution.value + least and self.rules.constraint.allows(chosen):
                return Solution(chosen.positions, value)
        return solution

    def _in_greedy_order(self, chosen: Rows) -> Rows:
        given = len(self.function.initial)
        block = concatenate([self.function.initial, chosen[np.argsort(chosen.positions)]])
        oracle = self.function.objective.oracle(block, len(block), self.run.problem.caching)
        picks = optimizers.solve(oracle, [given, len(block)], len(chosen), given=given)
        return block[picks.items[0]]
