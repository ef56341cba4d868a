"""Everything that is opened and checked before the work starts."""

import os
from collections.abc import Collection
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mpisub import files
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.source import Source
from mpisub.cluster.team import Ranks, team_of
from mpisub.compat import earlier_checkpoint_d
from mpisub.data import open_dataset, paths_in
from mpisub.data.dataset import Dataset
from mpisub.data.saving import RowSaver
from mpisub.data.unread import unread_read_options
from mpisub.errors import InputError
from mpisub.job.hosts.scratch import check_scratch
from mpisub.job.inputs.arguments import own_parts
from mpisub.job.inputs.locating import Locator
from mpisub.job.inputs.other_data import check_features, given_data, open_items, open_other
from mpisub.job.inputs.result_weights import ResultWeights, with_result_weights
from mpisub.job.inputs.row_lists import as_row_numbers, row_lists
from mpisub.options import flag
from mpisub.report.console import Console
from mpisub.rows import Shape
from mpisub.runtime import checkpoint
from mpisub.settings import Settings, is_path


@dataclass(frozen=True)
class Inputs:
    source: Source
    others: dict[str, Source]  # by option: "represent", "avoid" and "query"
    points: Source  # what the picks should represent
    initial: np.ndarray  # positions
    groups: list[str]
    has_ids: bool
    reader_bytes: int
    read_as_before: bool  # by the rules of release 0.2
    team: Ranks  # that has read the data

    @property
    def shapes(self) -> dict[str, Shape]:
        """Of the other data sets."""
        return {name: source.shape for name, source in self.others.items()}


def open_inputs(
    comm: Communicator,
    data: Any,
    settings: Settings,
    console: Console,
    stack: ExitStack,
    saved_d: int | None = None,
    among: Collection[str] | None = None,
) -> Inputs:
    """``saved_d`` is the number of features of a result of release 0.2 that is to be scored.

    ``among`` names the user's own options, if the others come from a result.
    """
    run, task = settings.run, settings.task
    resumed_d = None
    if (folder := run.checkpoint) is not None:
        resumed_d = comm.on_root(lambda: earlier_checkpoint_d(checkpoint.saved_identity(folder)))
    saved_d = saved_d or resumed_d
    opened: dict[str, Dataset] = {}
    expect_bytes = check_scratch(comm, run.scratch, console)

    datasets = stack.enter_context(ExitStack())  # they close after the team, which reads them
    team = stack.enter_context(team_of(comm, own_parts(data, settings)))

    def add(name: str, dataset: Dataset) -> None:
        # All must have the features of DATA, so the same choice of them is said only once.
        said = {
            f"{dataset.name}: {text}" for each in opened.values() for text in each.roles.notices
        }
        opened[name] = datasets.enter_context(closing(dataset))
        for option, path in _outputs(settings).items():
            dataset.origin.check_not_read(path, option)
        console.say(dataset.summary)
        expect_bytes(dataset.shape.bytes_in(dataset.shape.n))
        for notice in dataset.notices:
            if notice not in said:
                console.alert(notice)
        if dataset.omits_text:
            console.warn(dataset.summary)

    def open_all() -> tuple[np.ndarray, list[str], bool, int, list[str]]:
        _check_outputs(data, settings)
        if is_path(data) and os.path.isfile(data):  # parsing it may already fill the memory
            expect_bytes(os.path.getsize(data))
        listed = row_lists(task.initial, "--initial", settings.read.id_column)
        if resumed_d:
            listed = [*map(as_row_numbers, listed)]
        weighed = with_result_weights(settings)
        opening = partial(open_dataset, scratch=run.scratch, saved_d=saved_d, team=team)
        items = open_items(data, weighed, opening)
        add("data", items)
        if run.save_rows is not None:
            for notice in RowSaver(items, run.save_rows, run.scratch, team).notices():
                console.alert(notice)
        given = given_data(settings)
        for name, other in given.items():
            add(name, open_other(name, other, items, weighed, opening))
        for notice in unread_read_options([*opened.values()], among):
            console.alert(notice)
        check_features(items, {name: opened[name] for name in given}, settings)
        if isinstance(weights := weighed.task.sample_weight, ResultWeights):
            weights.report(opened.get("represent", items), console.alert)
        initial = Locator(items, team, console.alert).positions(listed)
        overhead = sum(dataset.overhead for dataset in opened.values())
        return initial, list(items.groups), items.row_ids is not None, overhead, list(opened)

    initial, groups, has_ids, overhead, names = team.lead(open_all)
    others = {name: Source.spread(comm, opened.get(name)) for name in names}
    for name, source in others.items():
        datasets.callback(source.close)
        if comm.root and not source.shared and (opened[name].unseen or opened[name].shareable):
            console.say(f"not every rank sees {opened[name].name}, so rank 0 reads it for all")
    source = others.pop("data")
    points = others.get("represent" if settings.objective.relevance is None else "query", source)
    return Inputs(source, others, points, initial, groups, has_ids, overhead, bool(saved_d), team)


def _outputs(settings: Settings) -> dict[str, str]:
    """The files to write, by their flags."""
    named = {flag(name): getattr(settings.run, name) for name in ("out", "save_rows", "assign")}
    return {option: path for option, path in named.items() if isinstance(path, str)}


def _check_outputs(data: Any, settings: Settings) -> None:
    run = settings.run
    read = {"DATA": data} | {flag(name): each for name, each in given_data(settings).items()}
    taken = {os.path.realpath(path): name for name, each in read.items() for path in paths_in(each)}
    for option, path in _outputs(settings).items():
        if other := taken.get(os.path.realpath(path)):
            raise InputError(f"{option} {path} would overwrite {other}; name another file")
        taken[os.path.realpath(path)] = option
        files.check_writable(path, option)
    if run.checkpoint is not None:
        checkpoint.check_folder(run.checkpoint)
