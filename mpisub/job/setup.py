"""From data and settings to a `Run` that an algorithm can use."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.resources import RankResources, resources_of
from mpisub.cluster.team import Ranks
from mpisub.constraints import Constraint
from mpisub.errors import InputError
from mpisub.job.classes import CLASSES_BYTES, Classes
from mpisub.job.ground_set import evaluation_sample, ground_set_of, squared_diameter
from mpisub.job.hosts.compiling import watching_the_compiler
from mpisub.job.hosts.processors import processor_notices
from mpisub.job.inputs import side_files
from mpisub.job.inputs.matrices import check_matrix
from mpisub.job.inputs.opening import Inputs, open_inputs
from mpisub.job.inputs.other_data import outside_rows
from mpisub.job.inputs.survey import survey
from mpisub.job.inputs.weights import total_weight
from mpisub.job.planning.compatibility import check_settings, final_objective
from mpisub.job.planning.memory_models import seen_as, with_outside_rows
from mpisub.job.planning.sizing import Sizing
from mpisub.job.results.record import identity
from mpisub.normalize import Normalizer
from mpisub.objectives import build_objective
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.protocols import ByDistance
from mpisub.plan.memory import Plan
from mpisub.report.console import Console
from mpisub.rows import Rows, concatenate
from mpisub.runtime.checkpoint import Checkpoint, Journal, saved_identity
from mpisub.runtime.problem import Problem
from mpisub.runtime.run import Run
from mpisub.settings import Settings, is_path


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # takes a millisecond to find the libraries


@dataclass(frozen=True)
class Job:
    run: Run  # on all the data. If there are classes, it is not `prepared`: their own runs are
    classes: Classes | None
    team: Ranks  # that has read the data


@contextmanager
def started(
    comm: Communicator,
    data: Any,
    settings: Settings,
    least_local_k: float | None = None,
    one_sample: bool = False,
    saved_d: int | None = None,
) -> Iterator[Job]:
    """Check all that can be checked, then prepare the objective and share it.

    ``least_local_k`` and ``saved_d`` are for rows that are only scored; see `Sizing.for_score`.
    ``one_sample`` keeps TREE from taking small samples in its first round.
    """
    console = Console(comm.root and not settings.run.quiet, warns=comm.root)
    with ExitStack() as stack:
        # Threads come from the worker pool: BLAS's own would compete, and change sums' last bits.
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        stack.enter_context(watching_the_compiler(console.say))
        with comm.agreeing():
            objective = _objective(settings, comm.root)
        inputs = open_inputs(comm, data, settings, console, stack, saved_d)
        source, points = inputs.source, inputs.points
        with comm.agreeing():
            objective = final_objective(objective, settings, inputs.shapes)
        for notice in processor_notices(comm):
            console.notice("; ".join(notice))
        share = resources_of(comm)
        share = replace(share, threads=settings.run.threads or share.threads)

        with comm.agreeing():
            constraint = Constraint(settings.constraint, inputs.groups)
        settings = settings.with_task(k=settings.picks(source.shape.n))
        k, k_binds = _size(comm, inputs, settings, constraint, console)
        classes = None
        if settings.task.stratify is not None:
            classes = Classes(comm, source, settings.run.scratch, stack)
        settings, plan = _plan(
            comm, inputs, classes, settings, objective, share, k, least_local_k, one_sample
        )

        normalize, checksums = _surveyed(comm, inputs, settings, objective, console, plan.workers)

        journal = Journal()
        with comm.agreeing():
            if comm.root and settings.run.checkpoint is not None:
                whose = identity(settings, inputs, objective, plan, checksums)
                journal = stack.enter_context(closing(Checkpoint(settings.run.checkpoint, whose)))
                if journal.resuming:
                    console.say(f"resuming from {settings.run.checkpoint}")

        initial = comm.on_root(lambda: _chosen_before(inputs, settings))
        problem = Problem(
            objective, constraint, settings.optimizer, normalize, k, k_binds, initial, plan.caching
        )
        sample = evaluation_sample(comm, points, normalize, settings)
        run = Run(
            comm, source, points, sample, problem, plan, settings, share, console, journal, stack,
            inputs.others.get("avoid"), inputs.others.get("query"),
        )  # fmt: skip
        check_matrix(run)
        yield Job(run if classes else prepared(run), classes, inputs.team)


def _surveyed(
    comm: Communicator,
    inputs: Inputs,
    settings: Settings,
    objective: Objective,
    console: Console,
    workers: int,
) -> tuple[Normalizer, dict[str, int]]:
    """Check the values of every data set. Their checksums are for a checkpoint."""
    mode = seen_as(settings, inputs.source.shape)
    look = partial(
        survey, comm, console=console, workers=workers,
        nonnegative=objective.nonnegative, checksum=settings.run.checkpoint is not None,
    )  # fmt: skip
    surveys = {"data": look(inputs.source, moments=mode == "columns")}
    surveys |= {name: look(other, moments=False) for name, other in inputs.others.items()}
    weight = total_weight(comm, inputs.points) / inputs.points.shape.n if settings.weights else 1.0
    checksums = {name: each.checksum for name, each in surveys.items()}
    return Normalizer(mode, surveys["data"].moments, weight), checksums


def _chosen_before(inputs: Inputs, settings: Settings) -> Rows:
    items = inputs.source.dataset
    if settings.is_k_center:  # which reads their features as it needs them
        numbers = items.row_numbers(inputs.initial).astype(np.float64)
        return Rows(inputs.initial, np.empty((len(numbers), 0)), {"row": numbers})
    avoided, initial = inputs.others.get("avoid"), items.take(inputs.initial)
    return concatenate([outside_rows(avoided.dataset, items), initial]) if avoided else initial


def _plan(
    comm: Communicator,
    inputs: Inputs,
    classes: Classes | None,
    settings: Settings,
    objective: Objective,
    share: RankResources,
    k: int,
    least_local_k: float | None,
    one_sample: bool,
) -> tuple[Settings, Plan]:
    """All classes follow the plan of the largest."""
    folder = settings.run.checkpoint
    saved = None if folder is None else comm.on_root(lambda: saved_identity(folder))
    with comm.agreeing():
        shape, points = inputs.source.shape, inputs.points.shape
        if classes:
            shape = points = classes.shape(int(classes.sizes.argmax()))
            k = int(classes.shares(k).max()) if least_local_k is None else min(k, shape.n)
        reader = inputs.reader_bytes + CLASSES_BYTES * bool(classes)
        shape, given = with_outside_rows(settings, shape, len(inputs.initial), inputs.shapes)
        sizing = Sizing(objective, shape, points, given, reader, share.threads, share.memory)
        if least_local_k is None:
            settings, _, plan = sizing.for_select(settings, k, saved, one_sample)
        else:
            settings, _, plan = sizing.for_score(settings, k, least_local_k)
    # Ranks on unequal nodes must cut their messages alike.
    return settings, replace(plan, buffer_bytes=comm.allreduce(plan.buffer_bytes, min))


def prepared(run: Run) -> Run:
    """The run, with an objective that rank 0 has prepared for its data."""
    problem, settings = run.problem, run.settings
    if settings.is_k_center:
        return run
    diameter = squared_diameter(run) if settings.objective.phantom == "far" else None

    def prepare() -> Objective:
        objective, local = problem.objective, settings.task.algorithm == "local"
        ground_set = ground_set_of(run, diameter)
        if local:
            cast(ByDistance, objective).settle(ground_set)
        else:
            objective.prepare(ground_set)
        if run.comm.size > 1:  # rank 0 compiles first, and the others find the kernels cached
            rows = run.source.dataset.read(0, 1)
            if local:
                from mpisub.locality.part import compile_for

                compile_for(run.coordinates(rows), run.dissimilarity)
            else:
                problem.solve(rows, np.arange(2), np.zeros(1, np.uint64))
        return objective

    return replace(run, problem=replace(problem, objective=run.comm.on_root(prepare)))


def _objective(settings: Settings, root: bool) -> Objective:
    options = settings.objective
    if is_path(options.element_weights):
        weights = side_files.element_weights(options.element_weights) if root else {}
        options = replace(options, element_weights=weights)
    objective = build_objective(options)
    check_settings(settings, objective)
    return objective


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
