"""Matching for a whole problem, which may have a score and nested sizes, and its scores."""

from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.methods.matching.algorithm import match
from mpisub.methods.matching.distance import exact_distances, is_cheap
from mpisub.methods.matching.slices import estimated_distances
from mpisub.runtime.machines import on_machines
from mpisub.runtime.nesting import stages
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import split_off_score, with_score
from mpisub.solution import Scores


def select(run: Run, exact: bool) -> Scores:
    """Each size's rows are in the data's order."""
    alone, term = split_off_score(run)
    picks: list[np.ndarray] = []
    used = []
    for stage in stages(alone, picks):
        # The distance of a smaller selection falls as 1 / size, and its scores' sum rises with it.
        smaller = (run.k + run.problem.given) / (stage.k + stage.problem.given)
        work = partial(match, stage, term.weight * smaller**2 if term else 0.0)
        record = on_machines(stage, "matching", work, of_rank_0=("picks",))
        picks.append(record["picks"])
        used.append(int(record["rows_used"]) + stage.problem.given)
    scores = score(run, np.concatenate(picks), exact)
    run.rounds[-1] = replace(run.rounds[-1], best_value=run.comm.broadcast(scores.full_value))
    return replace(scores, sampled_rows=min(used) if min(used) < run.source.shape.n else None)


def score(run: Run, positions: np.ndarray, exact: bool) -> Scores:
    """The picks share the value evenly, since it belongs to them only as a whole."""
    run, term = split_off_score(run)
    if exact or is_cheap(run):
        energy, error = exact_distances(run, positions), 0.0
    else:
        energy, error = estimated_distances(run, positions)
    value = energy.random_energy_distance - energy.energy_distance
    gains = np.full(len(positions), value / max(1, len(positions)))
    return with_score(run, term, Scores(positions, gains, value, error=error, energy=energy))
