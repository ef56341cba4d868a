"""Nested sizes, for a method whose picks have no order: each size adds to the one before it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpisub.rows import Rows
from mpisub.runtime.run import Run


def stages(run: Run, picks: list[np.ndarray]) -> Iterator[Run]:
    """A run for the rows that each size adds. The caller appends rank 0's picks of each."""
    for before, size in pairwise([0, *run.problem.smaller_sizes, run.k]):
        problem = replace(run.problem, k=size - before, smaller_sizes=())
        if before:
            earlier = np.concatenate([run.problem.initial.positions, *picks])
            chosen = run.comm.broadcast(earlier)
            problem = replace(problem, initial=Rows(chosen, np.empty((len(chosen), 0))))
        stage = replace(run, problem=problem)
        yield stage
        run.turn = stage.turn
