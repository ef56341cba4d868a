"""The two jobs: choose rows, and score rows that were chosen."""

import re
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.compat import earlier_result_d
from mpisub.data.dataset import Dataset
from mpisub.errors import InputError
from mpisub.job.checks import unread_notices
from mpisub.job.inputs.arguments import agreed_arguments
from mpisub.job.inputs.locating import Locator
from mpisub.job.inputs.other_data import OTHER_DATA
from mpisub.job.inputs.row_lists import RowList, row_lists
from mpisub.job.results.finish import finish
from mpisub.job.results.nested import misread_size_notices, nested
from mpisub.job.results.notices import with_notices
from mpisub.job.results.rounding import tell_of_rounding
from mpisub.job.score_trade import traded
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

_TRADE = {"objective", "score_share", "score_column"}  # they change the weight of a result's score


def _selected(method: Method, run: Run) -> Scores:
    return _proven(method, run, traded(method, run, method.select))


def _scored(method: Method, score_weight: float | None, run: Run, positions: np.ndarray) -> Scores:
    scores = traded(method, run, lambda run: method.score(run, positions), score_weight)
    return _proven(method, run, scores)


def _proven(method: Method, run: Run, scores: Scores) -> Scores:
    return replace(scores, certificate=method.prove(run, scores))


def select(
    comm: Communicator,
    data: Any,
    keywords: dict[str, Any],
    compared: bool = False,
    picks_for_all: bool = True,
) -> Result:
    """A run that is ``compared`` with others must share their evaluation sample and seed."""

    def choose(settings: Settings, task: Task, console: Console) -> auto.Choice:
        choice = auto.for_select(settings, replace(task, one_sample=compared))
        unread = choice.method.unread(task)
        if compared:
            unread.pop("seed", None)
        notices = arguments.notices + misread_size_notices(keywords.get("k"))
        for notice in notices + unread_notices(settings, unread):
            console.alert(notice)
        if detour := auto.why_not_local(settings, task, choice, comm.size):
            console.alert(detour)
        if settings.task.algorithm == "auto":
            console.say(f"algorithm: {choice.method.name}")
        return choice

    arguments = agreed_arguments(comm, data, keywords)
    data, keywords = arguments.data, arguments.keywords
    with comm.agreeing():
        settings = Settings.from_keywords(**keywords)
        limited = {"cost", "group"} & settings.extras.keys()
        bounded = limited or settings.objective.radius is not None
        if settings.task.k is None and not bounded and auto.method_asked_for(settings).takes_k:
            raise InputError("-k is missing; say how many rows to pick")
    with started(comm, data, settings, choose) as job:
        selected = partial(_selected, job.method)
        scores = select_by_class(job, selected) if job.classes else selected(job.run)
        tell_of_rounding(job, scores)
        scores = nested(job, with_notices(job, scores))
        result = finish(job, data, scores, picks_for_all)
    if not job.settings.run.quiet:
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
    if numbers := inherited.get("initial"):
        ids = [*map(str, result.initial_ids or ())] or None
        inherited["initial"] = RowList("the result's --initial", np.array(numbers), ids)
    return inherited


def _settings_to_score(listed: list[RowList], given: dict[str, Any]) -> Settings:
    """Of several results, the first gives the settings, and none its --initial."""
    by_id = len(listed) > 1 and all(rows.ids and not rows.bare for rows in listed)
    count = len({key for rows in listed for key in (by_id and rows.ids) or rows.keys})
    if not count:
        raise InputError("RESULT lists no rows; give a result file, or row numbers one a line")
    inherited: dict[str, Any] = {} if given.keys() & {"budget", "per_group"} else {"k": count}
    if (first := listed[0].result) is not None:
        inherited = _inherited(first, given)
        if len(listed) > 1:
            inherited |= {"k": count, "initial": None}
    return Settings.from_keywords(**inherited | given)


def _check_same_data(result: Result, dataset: Dataset, initial_is_given: bool) -> None:
    """Without ids, rows are known only in the data that they were picked from."""
    if (result.n, result.d) == (dataset.shape.n, dataset.shape.d):
        return
    if result.ids is None or dataset.row_ids is None:
        raise InputError(
            f"the result is of {result.n:,} rows and {result.d:,} features, but {dataset.name} "
            f"has {dataset.shape.n:,} and {dataset.shape.d:,}; give the data it was made from, "
            "or a plain list of row numbers"
        )
    if result.settings.get("initial") and not (result.initial_ids or initial_is_given):
        raise InputError(
            f"the result has its --initial only as row numbers, and {dataset.name} has changed; "
            "give --initial again"
        )


def score(comm: Communicator, data: Any, rows: Any, keywords: dict[str, Any]) -> Result:
    arguments = agreed_arguments(comm, data, keywords)
    data = arguments.data
    given = {name: value for name, value in arguments.keywords.items() if value is not None}

    listed = comm.on_root(lambda: row_lists(rows, "RESULT", given.get("id_column")))
    with comm.agreeing():
        settings = _settings_to_score(listed, given)
    earlier = listed[0].result

    def choose(settings: Settings, task: Task, console: Console) -> auto.Choice:
        chosen_by = None if earlier is None else str(earlier.settings.get("algorithm"))
        choice = auto.for_score(settings, task, chosen_by)
        unread = unread_notices(settings, choice.method.unread(task), among=given)
        for notice in arguments.notices + unread:
            console.alert(notice)
        return choice

    saved_d = earlier_result_d(earlier)
    with started(comm, data, settings, choose, selects=False, saved_d=saved_d, among=given) as job:
        same_trade = earlier is not None and not job.classes and not given.keys() & _TRADE
        found = earlier.score_weight if earlier and same_trade else None
        run, scored = job.run, partial(_scored, job.method, found)

        def locate() -> np.ndarray:
            dataset = run.source.dataset
            for result in filter(None, (each.result for each in listed)):
                _check_same_data(result, dataset, "initial" in given or len(listed) > 1)
            positions = Locator(dataset, job.team, run.console.alert).positions(listed)
            problem = run.problem
            if np.isin(positions, problem.initial.positions).any():
                raise InputError("RESULT and --initial share a row; list each row in only one")
            limits = problem.constraint
            if len(positions) > run.k or (limits and not limits.allows(dataset.take(positions))):
                raise InputError("the rows of RESULT break -k or the constraint; loosen it")
            return positions

        chosen = job.team.lead(locate)
        scores = score_by_class(job, chosen, scored) if job.classes else scored(run, chosen)
        return finish(job, data, scores)
