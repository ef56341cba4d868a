"""A score beside another objective: its two parts, and what is known of the scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from mpisub.cluster.passes import read_blocks
from mpisub.cluster.source import Items
from mpisub.objectives.support.terms import apart_from_score, score_in
from mpisub.rows import Rows
from mpisub.runtime.largest import Threshold, threshold
from mpisub.runtime.row_state import RowState
from mpisub.runtime.run import Run
from mpisub.solution import Scores

TOP_PER_PICK = 16  # rows of the highest scores that join a sample


class ScoreTerm(NamedTuple):
    """f(S) = scale · (the other objective + weight · Σ (score − zero))."""

    scale: float
    weight: float
    zero: float

    def of(self, scores: np.ndarray) -> np.ndarray:
        return self.weight * (scores - self.zero)


def split_off_score(run: Run) -> tuple[Run, ScoreTerm | None]:
    """The run on the other objective alone, which must be a single one, and the score's term."""
    problem = run.problem
    score, weight = score_in(problem.objective)
    if score is None:
        return run, None
    ((other, scale),) = apart_from_score(problem.objective)
    term = ScoreTerm(scale, weight / scale, score.zero)
    return replace(run, problem=replace(problem, objective=other)), term


def with_score(run: Run, term: ScoreTerm | None, scores: Scores) -> Scores:
    """From the `Scores` of the other objective alone."""
    if term is None:
        return scores
    gains = term.scale * (scores.gains + term.of(scores_at(run, scores.positions)))
    return replace(
        scores, gains=gains, full_value=float(gains.sum()), error=term.scale * scores.error
    )


def scores_at(run: Run, positions: np.ndarray) -> np.ndarray:
    """On rank 0, the scores of the rows at its positions. All ranks read some."""
    comm, order = run.comm, np.argsort(positions)
    items = Items(comm.broadcast(len(positions)), positions[order])
    blocks = read_blocks(comm, run.source, items, run.block_rows(run.source))
    found = [comm.gatherv(np.ascontiguousarray(rows.extras["score"])) for _, rows in blocks]
    scores = np.zeros(len(positions))
    if comm.root and found:
        scores[order] = np.concatenate(found)
    return scores


class TopScores(NamedTuple):
    """Of the rows that are not yet chosen."""

    lowest: float  # of all rows
    mean: float
    top_mean: float
    least_of_top: Threshold  # on the scores less the lowest

    def are_top(self, rows: Rows) -> np.ndarray:
        return self.least_of_top.passed_at(rows.extras["score"] - self.lowest, rows.positions)


def top_scores(run: Run, count: int) -> TopScores:
    """With that many in the top. The scores are read once, and stay with their ranks."""
    problem, (score, _) = run.problem, score_in(run.problem.objective)

    def keep(rows: Rows) -> np.ndarray:
        if score is not None:
            score.check(rows)
        scores, free = rows.extras["score"], problem.eligible(rows)
        state[int(rows.positions[0])] = np.where(free, scores, np.nan)
        return np.array([scores.min(), scores[free].sum()])

    def merge(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        return np.array([min(earlier[0], later[0]), earlier[1] + later[1]])

    def pieces() -> Iterator[tuple[np.ndarray, int]]:
        for first in state:
            yield np.nan_to_num(state[first] - lowest, nan=-1.0), first

    with RowState(run.comm, run.plan.scratch) as state:
        lowest, total = run.reduce_rows("reading scores", run.source, keep, merge).tolist()
        least = threshold(run.comm, pieces, count)
        step = run.block_rows(run.source)
        sums = np.zeros(-(-run.source.shape.n // step))  # by block, so any ranks give one total
        for values, first in pieces():
            sums[first // step] = values[least.passed(values, first)].sum()
    top_mean = lowest + cast(float, run.comm.sum(sums).sum()) / count
    return TopScores(lowest, total / run.free_rows, top_mean, least)
