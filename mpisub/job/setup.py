"""From data and settings to a method, and the `Run` that it works with."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.resources import RankResources, resources_of
from mpisub.cluster.team import Ranks
from mpisub.compat import SavedRun
from mpisub.constraints import Constraint
from mpisub.errors import InputError
from mpisub.job.checks import check_settings, final_objective
from mpisub.job.classes.counts import CLASSES_BYTES, ClassCounts
from mpisub.job.classes.layout import Classes
from mpisub.job.hosts.compiling import watching_the_compiler
from mpisub.job.hosts.processors import processor_notices
from mpisub.job.inputs import side_files
from mpisub.job.inputs.matrices import check_matrix
from mpisub.job.inputs.opening import Inputs, open_inputs
from mpisub.job.inputs.other_data import outside_rows
from mpisub.job.inputs.survey import check_directions, survey, total_weight
from mpisub.job.results.stored_settings import identity
from mpisub.methods.auto import Choice
from mpisub.methods.base import Method
from mpisub.normalize import Normalizer
from mpisub.objectives import build_objective
from mpisub.objectives.support.base import Objective
from mpisub.plan.task import Task
from mpisub.report.console import Console
from mpisub.rows import Rows, concatenate
from mpisub.runtime.checkpoint import Checkpoint, Journal, saved_identity
from mpisub.runtime.problem import Problem
from mpisub.runtime.run import Run
from mpisub.settings import Settings, is_path

Chooser = Callable[[Settings, Task, Console], Choice]
"""It settles the method and its plan, and gives the notices on that."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # takes a millisecond to find the libraries


@dataclass(frozen=True)
class Job:
    settings: Settings  # with k, the method and its sample settled
    task: Task
    method: Method
    run: Run  # on all the data. If there are classes, only their own runs are prepared
    classes: Classes | None
    team: Ranks  # that has read the data
    resources: RankResources


@contextmanager
def started(
    comm: Communicator,
    data: Any,
    settings: Settings,
    choose: Chooser,
    selects: bool = True,
    saved_d: int | None = None,
    among: Collection[str] | None = None,
) -> Iterator[Job]:
    """Check all that can be checked, then let the method prepare.

    ``saved_d`` is the number of features of a result of release 0.2 whose rows are only scored.
    ``among`` names the user's own options, if the others come from a result.
    """
    console = Console(comm.root and not settings.run.quiet, warns=comm.root)
    with ExitStack() as stack:
        # Threads come from the worker pool: BLAS's own would compete, and change sums' last bits.
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        stack.enter_context(watching_the_compiler(console.say))
        with comm.agreeing():
            objective = checked_objective(settings, comm.root)
        inputs = open_inputs(comm, data, settings, console, stack, saved_d, among)
        with comm.agreeing():
            objective = final_objective(objective, settings, inputs.shapes)
            constraint = Constraint(settings.constraint, inputs.groups)
        for notice in processor_notices(comm):
            console.notice("; ".join(notice))
        share = resources_of(comm)
        share = replace(share, threads=settings.run.threads or share.threads)

        if not isinstance(settings.task.k, int | None):
            settings = settings.with_task(k=settings.sizes(inputs.source.shape.n))
        k, k_binds = _size(comm, inputs, settings, constraint, console)
        task = _task(comm, inputs, settings, share, objective, constraint, k)
        counts = None
        if settings.task.stratify is not None:
            counts = ClassCounts(comm, inputs.source, inputs.initial, settings.run.scratch)
        with comm.agreeing():
            task = _of_largest_class(task, counts, selects) if counts else task
            method, plan = choose(settings, task, console)
        # Ranks on unequal nodes must cut their messages alike.
        buffer_bytes = comm.allreduce(plan.buffer_bytes, min)
        plan = replace(plan, buffer_bytes=buffer_bytes, scratch=settings.run.scratch)
        settings = settings.with_task(algorithm=method.name, eval_sample=plan.eval_sample)

        mode = method.normalization(task.shape, task.normalize, objective)
        normalize, checksums = _surveyed(comm, inputs, settings, task, mode, console, plan.workers)
        journal = Journal()
        with comm.agreeing():
            if comm.root and settings.run.checkpoint is not None:
                whose = identity(settings, inputs, objective, plan, checksums)
                journal = stack.enter_context(closing(Checkpoint(settings.run.checkpoint, whose)))
                if journal.resuming:
                    console.say(f"resuming from {settings.run.checkpoint}")

        problem = Problem(
            objective,
            constraint,
            settings.optimizer,
            normalize,
            k,
            k_binds,
            initial=comm.on_root(lambda: _chosen_before(inputs, method)),
            caching=plan.caching,
            avoided=inputs.others.get("avoid"),
            query=_query_rows(comm, inputs),
            smaller_sizes=tuple(size for size in settings.sizes(task.shape.n) if size < k),
        )
        seed = settings.task.seed
        run = Run(comm, inputs.source, inputs.points, problem, plan, seed, console, journal)
        check_matrix(run, settings, inputs.others)
        classes = Classes(run, counts, stack) if counts else None
        run = run if classes else method.prepared(run)
        yield Job(settings, task, method, run, classes, inputs.team, share)


def checked_objective(settings: Settings, root: bool = True) -> Objective:
    """As the options name it. Only rank 0 reads the elements' weights."""
    options = settings.objective
    if is_path(options.element_weights):
        weights = side_files.element_weights(options.element_weights) if root else {}
        options = replace(options, element_weights=weights)
    objective = build_objective(options)
    check_settings(settings, objective)
    return objective


def _task(
    comm: Communicator,
    inputs: Inputs,
    settings: Settings,
    share: RankResources,
    objective: Objective,
    constraint: Constraint,
    k: int,
) -> Task:
    folder = settings.run.checkpoint
    saved = None if folder is None else comm.on_root(lambda: saved_identity(folder))
    return replace(
        Task.of(settings, objective, constraint, inputs.source.shape, k),
        points=inputs.points.shape,
        has_ids=inputs.has_ids,
        initial=len(inputs.initial),
        others=inputs.shapes,
        reader=inputs.reader_bytes,
        threads=share.threads,
        available=share.memory,
        saved=None if saved is None else SavedRun.of(saved),
    )


def _of_largest_class(task: Task, classes: ClassCounts, selects: bool) -> Task:
    """All classes follow its plan."""
    shape = classes.shape(int(classes.sizes.argmax()))
    k = int(classes.shares(task.k).max()) if selects else min(task.k, shape.n)
    reader = task.reader + CLASSES_BYTES
    return replace(task, shape=shape, points=shape, k=k, other_picks=task.k - k, reader=reader)


def _surveyed(
    comm: Communicator,
    inputs: Inputs,
    settings: Settings,
    task: Task,
    mode: str,
    console: Console,
    workers: int,
) -> tuple[Normalizer, dict[str, int]]:
    """Check the values of every data set. Their checksums are for a checkpoint."""
    look = partial(
        survey, comm, console=console, workers=workers,
        nonnegative=task.objective.nonnegative, checksum=settings.run.checkpoint is not None,
    )  # fmt: skip
    surveys = {"data": look(inputs.source, moments=mode == "columns")}
    surveys |= {name: look(other, moments=False) for name, other in inputs.others.items()}
    weight = total_weight(comm, inputs.points) / inputs.points.shape.n if settings.weights else 1.0
    checksums = {name: each.checksum for name, each in surveys.items()}
    normalize = Normalizer(mode, surveys["data"].moments, weight, settings.objective.metric)
    if normalize.metric == "cosine":
        for source in (inputs.source, *inputs.others.values()):
            check_directions(comm, source, normalize, workers)
    return normalize, checksums


def _chosen_before(inputs: Inputs, method: Method) -> Rows:
    items = inputs.source.dataset
    if not method.holds_chosen_rows:
        numbers = items.row_numbers(inputs.initial).astype(np.float64)
        return Rows(inputs.initial, np.empty((len(numbers), 0)), {"row": numbers})
    avoided, initial = inputs.others.get("avoid"), items.take(inputs.initial)
    return concatenate([outside_rows(avoided.dataset, items), initial]) if avoided else initial


def _query_rows(comm: Communicator, inputs: Inputs) -> Rows | None:
    """On rank 0."""
    query = inputs.others.get("query")
    with comm.agreeing():
        if query is None or not comm.root:
            return None
        return outside_rows(query.dataset, inputs.source.dataset)


def _size(
    comm: Communicator, inputs: Inputs, settings: Settings, constraint: Constraint, console: Console
) -> tuple[int, bool]:
    """The most rows that a selection can hold, and whether it is k that limits them."""
    k, free = settings.picks(inputs.source.shape.n), inputs.source.shape.n - len(inputs.initial)
    most = free
    if constraint.bounds_size:

        def cheapest(rows: Any) -> Any:
            rows = rows[np.flatnonzero(~np.isin(rows.positions, inputs.initial))]
            return constraint.cheapest(constraint.offer(rows))

        most = len(reduce_blocks(comm, inputs.source, cheapest, constraint.cheapest)[0])
    with comm.agreeing():
        if free == 0:
            raise InputError("--initial lists every row, so none is left to pick")
        if most == 0:
            raise InputError("no row fits the constraint even alone; raise --budget or --per-group")
    if k is not None and k > free:
        console.notice(f"k = {k:,} is more than the {free:,} rows to pick from; all may be picked")
    return min(k or most, most), k is not None and k < most
