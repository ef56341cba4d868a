"""The data as an objective sees it: normalized, in blocks, with an evaluation sample."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import starmap

import numpy as np

from mpisub.cluster.passes import mapped
from mpisub.cluster.source import Source
from mpisub.data.store import spans
from mpisub.normalize import normalized_shape
from mpisub.objectives.support.base import GroundSet, Objective, Points
from mpisub.objectives.support.distances import squared_reach
from mpisub.plan.memory import held_sample_bytes
from mpisub.plan.task import sample_size
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.runtime.sampling import sample_of_points
from mpisub.seeds import Purpose, random_subset


def _points(run: Run, source: Source, count: int, blocks: Callable[[], Iterator[Rows]]) -> Points:
    workers = min(run.plan.workers, -(-count // run.block_rows(source)))
    return Points(count, blocks, run.problem.normalize, partial(mapped, workers=workers))


def _all_rows(run: Run, source: Source) -> Points:
    def blocks() -> Iterator[Rows]:
        for start, stop in spans(source.shape.n, run.block_rows(source)):
            yield source.dataset.read(start, stop)

    return _points(run, source, source.shape.n, blocks)


def evaluation_sample(run: Run) -> Points:
    """Rank 0 can read it."""
    count = sample_size(run.plan.eval_sample, run.points.shape.n)
    if count == run.points.shape.n:
        return _all_rows(run, run.points)
    drawn = cache(partial(sample_of_points, run, count, Purpose.EVALUATION_SAMPLE))
    if run.weighted:  # all ranks take part in that draw
        drawn()

    def read(start: int, stop: int) -> Rows:
        sample = drawn()
        return sample.weighed(run.points.take_with_help(sample.positions[start:stop]))

    may_hold = run.plan.caching and run.problem.objective.sampled
    block = cache(read) if may_hold and held_sample_bytes(run.points.shape, count) else read
    step = run.block_rows(run.points)
    return _points(run, run.points, count, lambda: starmap(block, spans(count, step)))


def with_prepared_objective(
    run: Run,
    prepare: Callable[[GroundSet], None],
    compile_kernels: Callable[[], None],
    weighted: bool = False,
) -> Run:
    """Rank 0 prepares the objective for all. It also compiles first, for the others to load.

    ``weighted`` says that the sample has weights, even if the points have none.
    """
    problem = run.problem
    diameter = _squared_diameter(run) if problem.objective.options.phantom == "far" else None

    def prepared() -> Objective:
        prepare(_ground_set(run, diameter, weighted or run.weighted))
        if run.comm.size > 1:
            compile_kernels()
        return problem.objective

    return replace(run, problem=replace(problem, objective=run.comm.on_root(prepared)))


def _ground_set(run: Run, diameter: float | None, weighted: bool) -> GroundSet:
    problem, items = run.problem, run.source.dataset

    def draw(count: int) -> Rows:
        positions = random_subset(items.shape.n, count, run.seed, Purpose.OBJECTIVE)
        return problem.normalize(items.take(positions))

    shape = normalized_shape(items.shape, problem.normalize.mode)
    others = [rows.features for rows in (problem.initial, problem.query) if rows is not None]
    return GroundSet(
        shape=shape,
        items=_all_rows(run, run.source),
        sample=problem.sample or _all_rows(run, run.points),
        draw=draw,
        seed=run.seed,
        eval_sample=run.plan.eval_sample,
        kind=items.kind,
        weighted=items.weighted,
        column_name=items.column_name,
        squared_diameter=diameter,
        weighted_points=weighted,
        query=None if problem.query is None else problem.normalize(problem.query),
        may_widen=run.plan.mends_rounding,
        all_float32=shape.dtype == "float32" and all(each.dtype == np.float32 for each in others),
    )


def _squared_diameter(run: Run) -> float:
    """A bound on the squared distance between any two rows, from a pass of all ranks."""
    normalize = run.problem.normalize
    first = normalize(run.fetch(np.zeros(1, np.int64)))

    def reach(rows: Rows) -> float:
        return squared_reach(first, normalize(rows))

    sources = [run.source] if run.points is run.source else [run.source, run.points]
    return 4 * max(run.reduce_rows("measuring", source, reach, max) for source in sources)
