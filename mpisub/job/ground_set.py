"""The data as an objective sees it: normalized, in blocks, with an evaluation sample."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Source
from mpisub.data.store import spans
from mpisub.job.inputs.other_data import outside_rows
from mpisub.job.inputs.weights import weighted_sample
from mpisub.normalize import Normalizer, normalized_shape
from mpisub.objectives.support.base import GroundSet, Points
from mpisub.objectives.support.distances import squared_reach
from mpisub.partition import Purpose, random_subset
from mpisub.rows import BLOCK_BYTES, Rows
from mpisub.runtime.run import Run
from mpisub.settings import Settings


def _step(source: Source, normalize: Normalizer) -> int:
    return normalized_shape(source.shape, normalize.mode).rows_in(BLOCK_BYTES)


def _points(source: Source, count: int, normalize: Normalizer, seed: int) -> Points:
    n, step = source.shape.n, _step(source, normalize)

    def blocks() -> Iterator[Rows]:
        drawn: np.ndarray | None = None
        if count < n:
            drawn = random_subset(n, count, seed, Purpose.EVALUATION_SAMPLE)
        for start, stop in spans(count, step):
            if drawn is None:
                yield normalize(source.dataset.read(start, stop))
            else:
                yield normalize(source.take_with_help(drawn[start:stop]))

    return Points(count, blocks)


def evaluation_sample(
    comm: Communicator, points: Source, normalize: Normalizer, settings: Settings
) -> Points:
    count, seed = settings.sample_size(points.shape.n), settings.task.seed
    if not settings.weights or count == points.shape.n or settings.task.algorithm == "local":
        return _points(points, count, normalize, seed)
    sample = weighted_sample(comm, points, count, seed, Purpose.EVALUATION_SAMPLE)

    def blocks() -> Iterator[Rows]:
        for start, stop in spans(count, _step(points, normalize)):
            yield normalize(sample.weighed(points.take_with_help(sample.positions[start:stop])))

    return Points(count, blocks)


def ground_set_of(run: Run, diameter: float | None) -> GroundSet:
    """On rank 0."""
    normalize, items, n, seed = (
        run.problem.normalize,
        run.source.dataset,
        len(run.everything),
        run.seed,
    )
    return GroundSet(
        shape=normalized_shape(items.shape, normalize.mode),
        items=_points(run.source, n, normalize, seed),
        sample=run.sample,
        draw=lambda count: normalize(items.take(random_subset(n, count, seed, Purpose.OBJECTIVE))),
        seed=seed,
        eval_sample=run.settings.task.eval_sample,
        kind=items.kind,
        weighted=items.weighted,
        column_name=items.column_name,
        squared_diameter=diameter,
        weighted_points=bool(run.settings.weights),
        query=normalize(outside_rows(run.query.dataset, items)) if run.query else None,
    )


def squared_diameter(run: Run) -> float:
    """A bound on the squared distance between any two rows, from a pass of all ranks."""
    normalize, first = run.problem.normalize, run.fetch(np.zeros(1, np.int64))
    farthest = partial(squared_reach, normalize(first))
    return 4 * max(
        reduce_blocks(
            run.comm, source, lambda rows: farthest(normalize(rows)), max,
            step=_step(source, normalize), workers=run.plan.workers,
        )
        for source in [run.source, run.points][: 1 + (run.points is not run.source)]
    )  # fmt: skip
