"""How many of the near-duplicates an approximate run has dropped."""

import math

import numpy as np

from mpisub.cluster.source import Items
from mpisub.methods.dedup.points import coordinates_of, projected_blocks
from mpisub.neighbours.within_radius import AxisIndex, Looking, RadiusSearch
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset
from mpisub.solution import Merged


def measured_recall(run: Run, search: RadiusSearch, merged: Merged) -> tuple[float, float]:
    """With its standard error. A sample of the kept rows is compared with all of them, exactly.

    A kept row was missed if an earlier kept row, or an avoided one, lies within the radius.
    """
    comm, kept = run.comm, merged.kept
    count, avoided = comm.broadcast(len(kept)), run.problem.avoided
    if not count:
        return 1.0, 0.0
    turns = random_subset(count, run.capacity, run.seed, Purpose.SCORING)
    rows = run.fetch(kept[turns] if comm.root else kept)
    sample = search.projected(coordinates_of(run, rows), turns)
    looking = Looking.of(sample, sample.kept)
    among = [(avoided, avoided.everything, -avoided.shape.n)] if avoided else []
    step = min(run.capacity, -(-count // comm.size))
    for source, items, first_turn in [*among, (run.source, Items(count, kept), 0)]:
        for points in projected_blocks(run, search, source, items, first_turn, step):
            if len(points.turns):
                search.look(looking, AxisIndex.of(points, points.kept), run.plan.workers)
    hits = int(np.count_nonzero(comm.allreduce(sample.found, np.minimum) != turns))
    dropped, factor = run.source.shape.n - count, count / len(turns)
    spread = factor * math.sqrt((hits + 1) * (1 - 1 / factor))  # of the number that was missed
    every = dropped + factor * hits
    if not every:
        return 1.0, float(spread > 0)
    return dropped / every, min(1.0, max(dropped, 1) * spread / every**2)
