"""TREE's first round on small samples. It only has to keep good rows alive for the last machine."""

from dataclasses import replace
from typing import cast

import numpy as np

from mpisub.methods.tree.sizing import compared_points
from mpisub.objectives.support.protocols import RoundsToBytes
from mpisub.rows import Rows, concatenate
from mpisub.runtime.problem import Problem
from mpisub.runtime.run import Run
from mpisub.runtime.workers import machines_with
from mpisub.solution import Picks, Solution


def has_small_samples(run: Run) -> bool:
    """Under --stratify the plan is that of the largest class, and others may be far smaller."""
    return bool(run.plan.small_sample) and run.source.shape.n > 4 * max(
        run.capacity, run.plan.small_sample
    )


def problem_for_machines(run: Run) -> Problem:
    """The run's own, unless both the plan and the sample allow bytes."""
    if not (run.plan.in_bytes and has_small_samples(run)):
        return run.problem
    objective = cast(RoundsToBytes, run.problem.objective).in_bytes()
    return run.problem if objective is None else replace(run.problem, objective=objective)


def taken_again(run: Run, problem: Problem, solution: Solution) -> Solution:
    """The same rows, with the order and the value that greedy gives them in this problem."""

    def solve() -> Solution:
        return problem.solve_alone(run.source.dataset.take(np.sort(solution.positions)))

    return run.comm.on_root(solve)


class SmallSamples:
    """The evaluation sample, dealt into small ones. The machines take turns with them."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self._run, self._whole = run, problem
        self._count = -(-problem.sample_count // run.plan.small_sample)
        self._problems: dict[int, Problem] = {}  # made by the first machine that needs one
        compared = compared_points(run.k, problem.sample_count)
        is_whole = problem is run.problem or compared == problem.sample_count
        self._common = problem if is_whole else self._on_subsample(compared, 0.5)

    def _on_subsample(self, size: int, phase: float) -> Problem:
        objective = self._whole.objective.on_subsample(size, phase)
        return replace(self._whole, objective=objective, caching=True)

    def _problem_of(self, machine: int, part: Rows) -> Problem:
        """Among so few points, a row that is one of them would win by serving itself."""
        turn = machine % self._count
        if turn not in self._problems:
            size = self._run.plan.small_sample
            self._problems[turn] = self._on_subsample(size, turn / self._count)
        problem = self._problems[turn]
        if not self._run.plan.in_bytes:
            return problem
        objective = cast(RoundsToBytes, problem.objective).without_points(part.positions)
        return replace(problem, objective=objective)

    def solve(self, rows: Rows, bounds: np.ndarray, seeds: np.ndarray, threads: int) -> Picks:
        """As `Problem.solve`. To be compared, the machines take their picks again on one sample."""
        kept, calls = [], 0
        for at, machine in enumerate(machines_with(self._run, seeds).tolist()):
            part = rows if len(seeds) == 1 else rows[bounds[at] : bounds[at + 1]]
            problem = self._problem_of(machine, part)
            picks = problem.solve(part, np.array([0, len(part)]), seeds[at : at + 1], threads)
            kept.append(part[np.flatnonzero(np.isin(part.positions, picks.positions))])
            calls += picks.oracle_calls
        picks = self._common.solve(concatenate(kept), np.cumsum([0, *map(len, kept)]), seeds)
        return replace(picks, oracle_calls=picks.oracle_calls + calls)

    def revalued(self, best: Solution) -> Solution:
        """The best machine's picks on the whole sample, as those of the later rounds are."""
        return best if self._common is self._whole else taken_again(self._run, self._whole, best)
