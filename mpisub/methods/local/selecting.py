"""Selection by locality for a whole problem, which may have a score and nested sizes."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mpisub.methods.local.algorithm import ranked
from mpisub.methods.local.rare_rows import select_and_score
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.scoring import scores_of_picks, with_random_loss
from mpisub.methods.local.steps import pick_in_parts
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.machines import Machines, on_machines
from mpisub.runtime.nesting import stages
from mpisub.runtime.run import Run
from mpisub.runtime.score_term import split_off_score, with_score
from mpisub.solution import Scores


def select(run: Run, regroupings: Regroupings, exact: bool) -> Scores:
    run, term = split_off_score(run)
    picks: list[np.ndarray] = []
    found: list[Scores] = []
    for stage in stages(run, picks):
        found.append(select_and_score(stage, term, regroupings, exact))
        picks.append(found[-1].positions)
    return with_score(run, term, with_random_loss(run, _of_all_sizes(found)))


def _of_all_sizes(found: list[Scores]) -> Scores:
    """Each size's gains are those beside the smaller sizes, so they add up."""
    if len(found) == 1:
        return found[0]
    return replace(
        found[-1],
        positions=np.concatenate([each.positions for each in found]),
        gains=np.concatenate([each.gains for each in found]),
        full_value=math.fsum(each.full_value for each in found),
        error=math.fsum(each.error for each in found),  # their samples overlap
        sampled_rows=min(filter(None, (each.sampled_rows for each in found)), default=None),
    )


def score(run: Run, positions: np.ndarray) -> Scores:
    run, term = split_off_score(run)
    return with_score(run, term, with_random_loss(run, scores_of_picks(run, positions)))


def gain_over_random(run: Run) -> float:
    """By the first round alone, in which greedy's picks and random ones serve their own parts."""
    ((objective, scale),) = run.problem.objective.terms
    run = replace(run, problem=replace(run.problem, objective=objective))

    def measure(machines: Machines) -> Record:
        used = RowsUsed.of(run, None, run.k + run.problem.given)
        used, _, cost = ranked(run, machines, used, partial(pick_in_parts, run, at_random=True))
        return {"gain": scale * (machines.total_of("random_cost") - cost) / used.drawn}

    return float(on_machines(run, "gain", measure, of_rank_0=())["gain"])
