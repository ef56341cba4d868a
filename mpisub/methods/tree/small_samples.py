"""TREE's first round on small samples. It only has to keep good rows alive for the last machine."""

from dataclasses import replace

import numpy as np

from mpisub.rows import Rows, concatenate
from mpisub.runtime.run import Run
from mpisub.runtime.workers import machines_with
from mpisub.solution import Picks


def has_small_samples(run: Run) -> bool:
    """Under --stratify the plan is that of the largest class, and others may be far smaller."""
    return bool(run.plan.small_sample) and run.source.shape.n > 4 * max(
        run.capacity, run.plan.small_sample
    )


class SmallSamples:
    """The evaluation sample, dealt into small ones. The machines take turns with them."""

    def __init__(self, run: Run) -> None:
        self._run, problem, size = run, run.problem, run.plan.small_sample
        count = -(-run.problem.sample_count // size)
        self._problems = [
            replace(
                problem, objective=problem.objective.on_subsample(size, turn / count), caching=True
            )
            for turn in range(count)
        ]

    def solve(self, rows: Rows, bounds: np.ndarray, seeds: np.ndarray, threads: int) -> Picks:
        """As `Problem.solve`. To be compared, the machines take their picks again on all points."""
        kept, calls = [], 0
        for at, machine in enumerate(machines_with(self._run, seeds).tolist()):
            part = rows if len(seeds) == 1 else rows[bounds[at] : bounds[at + 1]]
            problem = self._problems[machine % len(self._problems)]
            picks = problem.solve(part, np.array([0, len(part)]), seeds[at : at + 1], threads)
            kept.append(part[np.flatnonzero(np.isin(part.positions, picks.positions))])
            calls += picks.oracle_calls
        picks = self._run.problem.solve(concatenate(kept), np.cumsum([0, *map(len, kept)]), seeds)
        return replace(picks, oracle_calls=picks.oracle_calls + calls)
