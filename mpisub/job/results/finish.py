"""From a scored selection to its `Result`, and to the files that were asked for."""

from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.cluster.resources import peak_memory
from mpisub.data.saving import RowSaver
from mpisub.job.inputs.locating import picks_checksum
from mpisub.job.results.assign import labelled_blocks, totals
from mpisub.job.results.assign_file import write_assignment
from mpisub.job.results.duplicates import duplicates_of, labels_of, write_dropped
from mpisub.job.results.stored_settings import sample_sizes, stored_settings
from mpisub.job.setup import Job
from mpisub.job.stratified import labelled_by_class
from mpisub.report.result import FORMAT, RankReport, Result
from mpisub.solution import Merged, Scores

_THESE_SHARES = (
    "selections with these shares of the classes, where a pick serves only its own class"
)


def finish(job: Job, data: Any, scores: Scores, picks_for_all: bool = True) -> Result:
    """Every rank gets the result, if need be without its picks. Rank 0 writes the files."""
    run, positions = job.run, scores.positions
    comm, options, value = run.comm, job.settings.run, float(scores.gains.sum())
    weights = labels = None
    if scores.merged is not None:
        weights = scores.gains.astype(np.int64)
        labels = _assign_dropped(job, scores.merged)
    elif options.assign and comm.broadcast(len(positions)):
        weights, labels = _assign(job, positions)
    if options.save_rows is not None:
        job.team.lead(partial(_save_rows, job, positions, options.save_rows))

    def describe() -> Result:
        dataset, upper_bound, loss_bound, ratio = run.source.dataset, None, None, None
        initial = run.problem.initial.positions
        if scores.certificate is not None:
            upper_bound, loss_bound = astuple(scores.certificate)
            ratio = value / upper_bound if upper_bound else 1.0
        return Result(
            format=FORMAT,
            n=dataset.shape.n,
            d=dataset.shape.d,
            indices=dataset.row_numbers(positions),
            ids=dataset.ids(positions),
            gains=scores.gains,
            value=value,
            full_value=scores.full_value if scores.on_sample else value,
            guarantee=scores.guarantee,
            upper_bound=upper_bound,
            certified_ratio=ratio,
            seconds=0.0,
            rounds=run.rounds,
            ranks=[],
            settings=stored_settings(job.settings, run, data, scores.on_sample),
            weights=weights,
            labels=labels,
            loss=scores.loss,
            random_loss=scores.random_loss,
            full_value_error=scores.error,
            loss_error=None if scores.loss is None else scores.loss_error,
            sampled_rows=scores.sampled_rows,
            loss_bound=loss_bound,
            notices=run.console.notices,
            radius=scores.radius,
            samples=sample_sizes(run),
            picks_checksum=picks_checksum(dataset, positions),
            shares=_named_shares(job, scores),
            proofs_hold_for=None if job.classes is None else _THESE_SHARES,
            initial_ids=dataset.ids(initial[initial >= 0]) or None,
            sizes=scores.sizes,
            **_named_figures(job, scores),
        )

    with comm.agreeing():
        whole = describe() if comm.root else None
    shared = whole
    if whole is not None and not picks_for_all:
        shared = replace(whole, indices=positions[:0], gains=np.empty(0), ids=None, weights=None)
    received: Result = comm.broadcast(shared)
    result = whole or received
    ranks = comm.allgather(_rank_report(job))
    result = replace(result, ranks=ranks, seconds=comm.broadcast(comm.clock.elapsed))
    if options.out is not None:
        comm.on_root(lambda: result.save(str(options.out)))
    return result


def _named_figures(job: Job, scores: Scores) -> dict[str, Any]:
    if (merged := scores.merged) is not None:
        duplicates = duplicates_of(job.run, scores, job.settings.objective.radius or 0.0)
        return {
            "duplicates": duplicates,
            "recall": merged.recall,
            "recall_error": merged.recall_error,
        }
    figures = {} if scores.trade is None else scores.trade._asdict()
    figures.pop("share_in_top", None)
    return figures | ({} if scores.energy is None else scores.energy._asdict())


def _named_shares(job: Job, scores: Scores) -> dict[str, int] | None:
    if scores.shares is None:
        return None
    return dict(zip(job.run.source.dataset.classes, scores.shares.tolist(), strict=True))


def _assign(job: Job, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The picks' weights, and the rows' labels unless those go to a file."""
    path = job.settings.run.assign
    if job.classes:
        found = labelled_by_class(job, positions)
    else:
        found = labelled_blocks(job.run, positions, job.method.least_indexed)
    with found as labelled:
        if isinstance(path, str):
            write_assignment(job, positions, labelled, path)
        return totals(labelled, len(positions), keep=not isinstance(path, str))


def _assign_dropped(job: Job, merged: Merged) -> np.ndarray | None:
    path = job.settings.run.assign
    if isinstance(path, str):
        job.run.comm.on_root(partial(write_dropped, job.run, merged, path))
    return labels_of(merged) if path is True else None


def _save_rows(job: Job, positions: np.ndarray, path: str) -> None:
    saver = RowSaver(job.run.source.dataset, path, job.settings.run.scratch, job.team)
    for notice in saver.save(positions):
        job.run.console.alert(notice)


def _rank_report(job: Job) -> RankReport:
    share, clock = job.resources, job.run.comm.clock
    seconds = {f"{phase}_seconds": spent for phase, spent in clock.seconds().items()}
    return RankReport(
        peak_rss_bytes=peak_memory(),
        host=share.host,
        threads=share.threads,
        node_cores=share.node_cores,
        cpu_seconds=clock.cpu_seconds,
        read_bytes=clock.read_bytes,
        sent_bytes=clock.sent_bytes,
        scratch_bytes=clock.scratch_bytes,
        **seconds,
    )
