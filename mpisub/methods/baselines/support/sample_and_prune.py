"""The two halves of Sample&Prune (Kumar, Moseley, Vassilvitskii and Vattani, 2013).

Nobody lists the items that survive a pruning, for they may be nearly all n. The pass that draws
the next sample finds them anew, from their gains on top of the solution.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpisub.kernels.rows.permutation import permute
from mpisub.methods.baselines.support.broadcast_rounds import (
    Counted,
    Findings,
    extended,
    on_every_machine,
    on_one_machine,
)
from mpisub.methods.baselines.support.candidates import OUT, Candidates
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, permutation_keys
from mpisub.solution import Solution

_AHEAD = 24  # items of a sample whose gains are found at once


@dataclass(frozen=True)
class PrunedSample:
    threshold: float
    reaching: int  # the items whose score reaches it
    positions: np.ndarray  # a machine's worth of them, at random and in random order


def prune_and_sample(
    run: Run, solution: Solution, threshold_for: Callable[[float], float], per_cost: bool = False
) -> PrunedSample:
    """Sample the items that reach ``threshold_for(the highest score)``, which must not fall."""
    n, keys = len(run.everything), permutation_keys(run.seed, Purpose.ALGORITHM, run.turn)

    def drawn(
        threshold: float, reaching: int, positions: np.ndarray, priorities: np.ndarray
    ) -> Findings:
        first = np.argsort(priorities, kind="stable")[: run.capacity]
        found = {"positions": positions[first], "priorities": priorities[first]}
        return found | {"threshold": threshold if reaching else OUT, "reaching": reaching}

    def look(chosen: Rows, block: Rows) -> Counted:
        candidates = Candidates(run.problem, chosen, block, per_cost=per_cost)
        candidates.reaching(0.0)
        threshold = threshold_for(max(0.0, float(candidates.scores.max())))
        positions = block.positions[candidates.reaching(threshold)]
        priorities = permute(positions, n, keys)
        return drawn(threshold, len(positions), positions, priorities), candidates.calls

    def merge(first: Findings, second: Findings) -> Findings:
        if first["threshold"] != second["threshold"]:
            return max(first, second, key=lambda each: each["threshold"])
        both = (np.concatenate([first[name], second[name]]) for name in ("positions", "priorities"))
        return drawn(first["threshold"], first["reaching"] + second["reaching"], *both)

    found = on_every_machine(run, solution, look, merge)
    return PrunedSample(float(found["threshold"]), int(found["reaching"]), found["positions"])


def add(run: Run, solution: Solution, sample: PrunedSample, per_cost: bool = False) -> Solution:
    """One machine goes through the sample, and takes each item that still reaches the threshold."""
    room = run.k - len(solution)

    def solve(chosen: Rows, rows: Rows) -> Counted:
        candidates = Candidates(run.problem, chosen, rows, picks=room, per_cost=per_cost)
        taken: list[int] = []
        start = 0
        while start < len(rows) and len(taken) < room:
            reaching = candidates.reaching(sample.threshold, start, start + _AHEAD)
            start += _AHEAD
            if len(reaching):
                taken.append(int(reaching[0]))
                candidates.take(taken[-1])
                start = taken[-1] + 1
        grown = extended(solution, rows.positions[taken], candidates.gains[taken])
        return {"positions": grown.positions, "value": grown.value}, candidates.calls

    found = on_one_machine(run, solution, sample.positions, solve)
    return Solution(found["positions"], float(found["value"]))
