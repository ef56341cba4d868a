"""``--certify``: an upper bound on the optimum.

Any plane above f gives one: its constant, and the highest sum of scores that a feasible set can
have, which a pass over all rows finds. The pass also shortlists the rows of high score. Rank 0
then lowers the plane on pools from that list, and another pass puts the new plane to the test.
"""

import math
from functools import partial

import numpy as np

from mpisub.cluster.source import Items
from mpisub.rows import Rows
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.run import Run
from mpisub.search.certify import bounds_for
from mpisub.search.certify.feasible import Feasible
from mpisub.search.certify.planes import Plane, PlaneSearch
from mpisub.search.pools import pool_size, shortlist_size
from mpisub.search.shortlist import Shortlist
from mpisub.seeds import Purpose, random_subset
from mpisub.solution import Certificate, Solution

MOST_PASSES = 5
MOST_POOLS = 10  # between two passes
FLOAT64_MARGIN = 1e-10  # as a share of the bound: sums of up to a million terms
PAIRWISE_MARGIN = 2**-45  # as a share of the phantom's loss, which NumPy sums pairwise


def certify(run: Run, solution: Solution) -> Certificate:
    """Bounds for every feasible T. ``solution`` is only where the search starts."""
    prover = _Prover(run, solution)
    plane = prover.lower(random_subset(prover.n, prover.pool, run.seed, Purpose.ALGORITHM))
    bound, promised, settled = math.inf, prover.value, True
    for turn in range(1, MOST_PASSES + 1):
        name = f"certify, pass {turn}"
        found = run.remember(name, partial(prover.test, name, plane))
        earlier, bound = bound, min(bound, float(found["bound"]))
        kept = prover.close(bound, promised)
        if turn == MOST_PASSES or (kept and (settled or prover.close(earlier, bound))):
            break
        plane, promised, settled = prover.improve(name, found["ranked"])
    return Certificate(
        bound + FLOAT64_MARGIN * abs(bound), run.comm.on_root(lambda: _loss_bound(run, bound))
    )


def _loss_bound(run: Run, bound: float) -> float | None:
    """The phantom exemplar only lowers the loss, and rows outside the sample add to its sum."""
    loss = run.problem.marginals.loss(bound)
    share = run.problem.sample_count / run.points.shape.n if run.problem.objective.sampled else 1.0
    if loss is None or (share < 1 and run.weighted):  # the sample has weights of its own
        return None
    phantom_loss = run.problem.marginals.loss(0.0) or 0.0
    rounding = PAIRWISE_MARGIN * phantom_loss + FLOAT64_MARGIN * abs(loss)
    return max(0.0, loss - rounding) * share


class _Prover:
    def __init__(self, run: Run, solution: Solution) -> None:
        problem = run.problem
        self.run, self.feasible = run, Feasible(problem.constraint, run.k)
        self.n, self.pool = len(run.everything), pool_size(run.k, run.capacity)
        with run.comm.agreeing():
            function = run.problem.marginals
            self.search = PlaneSearch(bounds_for(function), self.feasible)

        def start_from() -> tuple[float, float]:
            chosen = self._rows(solution.positions)
            value = function.value(chosen)
            self.search.start_from(chosen, function.scale(value))
            return value, function.scale(value)

        self.value, self.scale = run.comm.on_root(start_from)

    def _rows(self, positions: np.ndarray) -> Rows:
        rows = self.run.source.dataset.take(positions)
        return self.run.problem.normalize(rows[np.flatnonzero(self._candidates(rows))])

    def _candidates(self, rows: Rows) -> np.ndarray:
        return np.asarray(self.run.problem.eligible(rows) & self.feasible.admits(rows))

    def close(self, high: float, low: float) -> bool:
        """Whether the step between two bounds is too small to be worth more work."""
        return high - low <= 2e-4 * (self.scale + low - self.value) + 0.02 * (low - self.value)

    def lower(self, newcomers: np.ndarray) -> Plane:
        """The next plane, from a pool with some of these rows."""
        search = self.search
        return self.run.comm.on_root(
            lambda: search.step(self._rows(search.next_pool(newcomers, self.pool)))
        )

    def improve(self, name: str, ranked: np.ndarray) -> tuple[Plane, float, bool]:
        """The best plane found for a shortlist, its bound there, and whether progress has ended."""
        items, best, idle = Items(len(ranked), np.sort(ranked)), math.inf, 0
        for _ in range(MOST_POOLS):
            trial = self.lower(ranked)
            found = self.test(name, trial, items)
            ranked, idle = found["ranked"], idle + 1 if self.close(best, found["bound"]) else 0
            if found["bound"] < best or best == math.inf:
                plane, best = trial, found["bound"]
            # On the pool alone the bound is lower if rows are missing from it, and higher than
            # the best if the climb was cut short. Either way there is more to win.
            left, gap = abs(best - trial.on_pool), best - self.value
            if (idle and self.close(best + left, best)) or (idle > 1 and 2 * left <= gap):
                return plane, best, True
        return plane, best, False

    def test(self, name: str, plane: Plane, items: Items | None = None) -> Record:
        """The bound that the plane gives among ``items``, and the best of them, best first."""
        run, feasible = self.run, self.feasible
        best = partial(feasible.best, size=shortlist_size(self.n, self.pool))

        def best_of(rows: Rows) -> Shortlist:
            scores = self.search.scores(plane, run.problem.normalize(rows))
            return best(feasible.listed(rows, scores, plane.price).at(self._candidates(rows)))

        listed = run.reduce_blocks(name, best_of, lambda first, later: best(first + later), items)
        bound = plane.constant + feasible.most(listed, plane.price)
        return {"bound": bound, "ranked": feasible.ranked(listed, self.pool)}
