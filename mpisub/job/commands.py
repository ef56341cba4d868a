"""The two jobs: choose rows, and score rows that were chosen."""

import os
import re
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.errors import InputError
from mpisub.job.checks import unread_notices
from mpisub.job.inputs.other_data import OTHER_DATA
from mpisub.job.inputs.side_files import as_result, row_list
from mpisub.job.results.finish import finish
from mpisub.job.results.notices import with_notices
from mpisub.job.setup import started
from mpisub.job.stratified import score_by_class, select_by_class
from mpisub.methods import auto
from mpisub.methods.base import Method
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.options import flag
from mpisub.plan.task import Task
from mpisub.report.console import Console
from mpisub.report.result import Result
from mpisub.report.tables import summary
from mpisub.runtime.run import Run
from mpisub.settings import COLUMN_OPTIONS, GROUPS, RunOptions, Settings
from mpisub.solution import Scores


def _as_on_root(comm: Communicator, keywords: dict[str, Any]) -> dict[str, Any]:
    """Only rank 0's arrays are read, as with the data, but all ranks must know which it has."""

    def stand_in(value: Any) -> Any:
        return value if isinstance(value, str | int | os.PathLike | None) else np.empty(0)

    names = *OTHER_DATA, *COLUMN_OPTIONS, "initial"
    known = comm.broadcast({name: stand_in(keywords.get(name)) for name in names})
    return keywords if comm.root else keywords | known


def _selected(method: Method, run: Run) -> Scores:
    scores = method.select(run)
    return replace(scores, certificate=method.prove(run, scores))


def _scored(method: Method, run: Run, positions: np.ndarray) -> Scores:
    scores = method.score(run, positions)
    return replace(scores, certificate=method.prove(run, scores))


def select(
    comm: Communicator, data: Any, keywords: dict[str, Any], compared: bool = False
) -> Result:
    """A run that is ``compared`` with others must share their evaluation sample and seed."""

    def choose(settings: Settings, task: Task, console: Console) -> auto.Choice:
        choice = auto.for_select(settings, replace(task, one_sample=compared))
        unread = choice.method.unread(task)
        if compared:
            unread.pop("seed", None)
        for notice in unread_notices(settings, unread):
            console.alert(notice)
        if detour := auto.why_not_local(settings, task, choice, comm.size):
            console.alert(detour)
        if settings.task.algorithm == "auto":
            console.say(f"algorithm: {choice.method.name}")
        return choice

    keywords = _as_on_root(comm, keywords)
    with comm.agreeing():
        settings = Settings.from_keywords(**keywords)
        limited = {"cost", "group"} & settings.extras.keys()
        bounded = limited or settings.objective.radius is not None
        if settings.task.k is None and not bounded:
            raise InputError("-k is missing; say how many rows to pick")
    with started(comm, data, settings, choose) as job:
        selected = partial(_selected, job.method)
        scores = select_by_class(job, selected) if job.classes else selected(job.run)
        result = finish(job, data, with_notices(job, scores))
    job.run.console.say(summary(result))
    return result


def _inherited(result: Result, given: dict[str, Any]) -> dict[str, Any]:
    """The settings of ``result`` that define its problem, and that the caller leaves open."""
    skipped = {"capacity", "algorithm", "refine", "certify", "optimizer", "epsilon", *given}
    groups = [group for group in GROUPS if group is not RunOptions]
    if "objective" in given and given["objective"] != result.settings.get("objective"):
        groups.remove(ObjectiveOptions)
    names = [each.name for group in groups for each in fields(group) if each.name not in skipped]
    inherited = {name: result.settings.get(name) for name in names}
    if "eval_sample" in inherited and result.samples:
        inherited["eval_sample"] = result.samples[-1]
    for name in (*OTHER_DATA, "constraint", *COLUMN_OPTIONS):
        if re.fullmatch(r"<[\w.<>]+>", str(inherited.get(name))):
            raise InputError(f"this result's {flag(name)} was a Python object; give it again")
    return inherited


def score(comm: Communicator, data: Any, rows: Any, keywords: dict[str, Any]) -> Result:
    given = {
        name: value for name, value in _as_on_root(comm, keywords).items() if value is not None
    }

    def read_rows() -> tuple[np.ndarray, Result | None]:
        numbers = row_list(rows, "RESULT")
        if not len(numbers):
            raise InputError("RESULT lists no rows; give a result file, or row numbers one a line")
        return numbers, as_result(rows, "RESULT")

    numbers, earlier = comm.on_root(read_rows)
    with comm.agreeing():
        inherited = {"k": len(numbers)} if earlier is None else _inherited(earlier, given)
        if earlier is None and given.keys() & {"budget", "per_group"}:
            inherited = {}  # the constraint bounds the size
        settings = Settings.from_keywords(**inherited | given)

    def choose(settings: Settings, task: Task, console: Console) -> auto.Choice:
        chosen_by = None if earlier is None else str(earlier.settings.get("algorithm"))
        choice = auto.for_score(settings, task, chosen_by)
        for notice in unread_notices(settings, choice.method.unread(task), among=given):
            console.alert(notice)
        return choice

    saved_d = None if earlier is None else earlier.d
    with started(comm, data, settings, choose, selects=False, saved_d=saved_d) as job:
        run, scored = job.run, partial(_scored, job.method)

        def locate() -> np.ndarray:
            dataset = run.source.dataset
            if earlier is not None and (earlier.n, earlier.d) != (dataset.shape.n, dataset.shape.d):
                raise InputError(
                    f"the result is of {earlier.n:,} rows and {earlier.d:,} features, but "
                    f"{dataset.name} has {dataset.shape.n:,} and {dataset.shape.d:,}; give the "
                    "data it was made from, or a plain list of row numbers"
                )
            positions, problem = dataset.positions_of(numbers), run.problem
            if np.isin(positions, problem.initial.positions).any():
                raise InputError("RESULT and --initial share a row; list each row in only one")
            limits = problem.constraint
            if len(positions) > run.k or (limits and not limits.allows(dataset.take(positions))):
                raise InputError("the rows of RESULT break -k or the constraint; loosen it")
            return positions

        chosen = comm.on_root(locate)
        scores = score_by_class(job, chosen, scored) if job.classes else scored(run, chosen)
        return finish(job, data, scores)
