"""--stratify: a run for each class, and their results joined into one."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import astuple, replace
from itertools import zip_longest
from typing import cast

import numpy as np

from mpisub.cluster.record_file import RecordFile
from mpisub.cluster.records import MOST_RECORDS
from mpisub.errors import InputError
from mpisub.job.classes import Classes, ClassView, codes_of
from mpisub.job.results.assign import LABELLED, labelled_rows
from mpisub.job.setup import Job
from mpisub.report.console import Console
from mpisub.report.result import RoundReport
from mpisub.runtime.run import Run
from mpisub.solution import Certificate, Scores


def _class_run(job: Job, code: int, k: int) -> Run:
    run, source = job.run, cast(Classes, job.classes).source(code)
    problem = replace(run.problem, k=k, k_binds=k < source.shape.n)
    own = replace(run, source=source, points=source, problem=problem, turn=0, rounds=[])
    return job.method.prepared(own)


def _view(run: Run) -> ClassView:
    return cast(ClassView, run.source.dataset)


def _runs_of_picks(job: Job, positions: np.ndarray) -> Iterator[tuple[Run, np.ndarray, np.ndarray]]:
    """Each class's run, the indices of its picks in ``positions``, and their positions in it."""
    run, classes = job.run, cast(Classes, job.classes)

    def read_codes() -> np.ndarray:
        blocks = np.array_split(positions, len(positions) // run.block_rows(run.source) + 1)
        codes = np.concatenate([codes_of(run.source.dataset.take(block)) for block in blocks])
        for code in np.setdiff1d(np.flatnonzero(classes.sizes), codes)[:1]:
            raise InputError(
                f"none of the rows is of the class {classes.names[code]!r}, so nothing represents "
                "it; leave --stratify out"
            )
        return codes

    codes = run.comm.on_root(read_codes)
    for code in np.flatnonzero(classes.sizes).tolist():
        own = np.flatnonzero(codes == code)
        inner = _class_run(job, code, len(own))
        inside = _view(inner).from_parent(positions[own]) if run.comm.root else None
        yield inner, own, run.comm.broadcast(inside)


def select_by_class(job: Job, select: Callable[[Run], Scores]) -> Scores:
    run, parts, rounds = job.run, [], []
    shares = cast(Classes, job.classes).shares(run.k)
    silent = replace(job, run=replace(run, console=Console(False)))  # one bar for all classes
    with run.console.progress("classes", run.source.shape.n) as progress:
        done = 0
        for code in np.flatnonzero(shares).tolist():
            inner = _class_run(silent, code, int(shares[code]))
            scores = select(inner)
            outside = _view(inner).in_parent(scores.positions) if run.comm.root else None
            parts.append(
                (inner.source.shape.n, replace(scores, positions=run.comm.broadcast(outside)))
            )
            rounds.append(inner.rounds)
            done += inner.source.shape.n
            progress.reach(done)
    weights = [n / done if run.problem.objective.sampled else 1.0 for n, _ in parts]
    run.rounds.extend(_total_rounds(rounds, weights))
    return _total_scores(run, parts)


def score_by_class(
    job: Job, positions: np.ndarray, score: Callable[[Run, np.ndarray], Scores]
) -> Scores:
    parts, places = [], []
    for inner, own, inside in _runs_of_picks(job, positions):
        parts.append((inner.source.shape.n, score(inner, inside)))
        places.append(own)
    scores = _total_scores(job.run, parts)
    return replace(scores, positions=positions, gains=scores.gains[np.argsort(np.hstack(places))])


def labelled_by_class(job: Job, positions: np.ndarray) -> Iterator[np.ndarray]:
    """`labelled_rows`, with each row's nearest pick of its own class."""
    run, n = job.run, job.run.source.shape.n
    end = run.comm.on_root(lambda: int(run.source.dataset.row_numbers(np.array([n - 1]))[0]) + 1)
    with run.comm.agreeing():
        file = RecordFile(LABELLED, n, end, MOST_RECORDS, run.plan.scratch)
    with closing(file):
        for inner, own, inside in _runs_of_picks(job, positions):
            for records in labelled_rows(inner, inside, job.method.least_indexed):
                records["label"] = own[records["label"]]
                with run.comm.agreeing():
                    file.add(records)
        yield from file


def _total_scores(run: Run, parts: list[tuple[int, Scores]]) -> Scores:
    """A mean over a class's rows counts by the class's share of all rows. Other values add up."""
    sizes, each = zip(*parts, strict=True)
    shares = np.array(sizes) / sum(sizes)
    weights = shares if run.problem.objective.sampled else np.ones(len(parts))

    def total(values: list[float | None]) -> float | None:
        return None if None in values else float(weights @ np.array(values))

    certificate = None
    if proofs := [scores.certificate for scores in each if scores.certificate]:
        upper_bound = total([proof.upper_bound for proof in proofs]) or 0.0
        certificate = Certificate(upper_bound, total([proof.loss_bound for proof in proofs]))
    guarantees = [scores.guarantee for scores in each]
    return Scores(
        positions=np.concatenate([scores.positions for scores in each]),
        gains=np.concatenate([w * scores.gains for w, scores in zip(weights, each, strict=True)]),
        full_value=total([scores.full_value for scores in each]) or 0.0,
        on_sample=any(scores.on_sample for scores in each),
        error=float(np.hypot.reduce(weights * [scores.error for scores in each])),
        loss=total([scores.loss for scores in each]),
        random_loss=total([scores.random_loss for scores in each]),
        nearer_to_phantom=float(shares @ [scores.nearer_to_phantom for scores in each]),
        radius=max((s.radius for s in each if s.radius is not None), default=None),
        guarantee=None if None in guarantees else min(cast(list[float], guarantees)),
        certificate=certificate,
    )


def _total_rounds(rounds: list[list[RoundReport]], weights: list[float]) -> Iterator[RoundReport]:
    """The first rounds of all classes as one, and so on. A class that has ended keeps its value."""
    for turn, reports in enumerate(zip_longest(*rounds)):
        present = [report for report in reports if report is not None]
        sums = RoundReport(*map(sum, zip(*map(astuple, present), strict=True)))
        values = [own[min(turn, len(own) - 1)].best_value if own else 0.0 for own in rounds]
        yield replace(
            sums,
            ranks=max(report.ranks for report in present),
            largest_part=max(report.largest_part for report in present),
            best_value=float(np.dot(weights, values)),
        )
