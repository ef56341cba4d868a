"""Nested sizes: the first so many picks are the selection of each size."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mpisub.job.setup import Job
from mpisub.solution import Scores


def nested(job: Job, scores: Scores) -> Scores:
    """With the sizes. A method's picks are in that order, but each class has its own."""
    run, count = job.run, len(scores.positions)
    if not job.task.nested or not run.comm.root:
        return scores
    sizes = [min(size, count) for size in run.problem.smaller_sizes]
    if job.classes and scores.shares is not None:
        codes = np.repeat(np.arange(len(scores.shares)), scores.shares)
        places = np.arange(count) - (scores.shares.cumsum() - scores.shares)[codes]
        shares = job.classes.counts.nested_shares(run.k, run.problem.smaller_sizes)
        inside = places < shares[:, codes]  # for each smaller size, whether it has each pick
        order = np.argsort(-inside.sum(axis=0), kind="stable")
        scores = replace(scores, positions=scores.positions[order], gains=scores.gains[order])
        sizes = inside.sum(axis=1).tolist()
    return replace(scores, sizes=sorted({*sizes, count}))


def misread_size_notices(k: Any) -> list[str]:
    if not isinstance(k, str) or not re.fullmatch(r"\d{1,3}(,\d{3})+", k):
        return []
    return [f"-k {k} is read as nested sizes; for a single size, write {k.replace(',', '')}"]
