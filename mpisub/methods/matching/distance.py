"""The energy distance of some picks, and what as many random rows are expected to have.

For two distributions P and Q it is -∬ |x − y| dν(x) dν(y), where ν = P − Q. Let the selection have
K rows, of which k are drawn without replacement from the f free rows F. Its expected distance is
that of its mean distribution, plus k / K² · (f − k) / (f − 1) · E|x − x′| for x and x′ in F.
"""

from __future__ import annotations

from operator import add

import numpy as np

from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Source
from mpisub.data.store import spans
from mpisub.neighbours.losses import CHEAP
from mpisub.objectives.support.distances import squared_distances
from mpisub.rows import Rows, is_among, weighted
from mpisub.runtime.run import Run
from mpisub.solution import EnergyDistances

_TILE = 1024  # rows


def is_cheap(run: Run) -> bool:
    """To compare each row with all others."""
    rows = sum(source.shape.n for source in sources_of(run))
    return rows * rows * (run.source.shape.d + 256) <= CHEAP // 2


def sources_of(run: Run) -> list[Source]:
    return [run.source] if run.points is run.source else [run.source, run.points]


def variance_factor(run: Run, k: int) -> float:
    """Of E|x − x′| in the expected distance."""
    free = run.free_rows
    return k / (k + run.problem.given) ** 2 * (free - k) / max(1, free - 1)


def exact_distances(run: Run, positions: np.ndarray) -> EnergyDistances:
    """Of rank 0's picks, from all pairs of rows and in float64."""
    picks, initial = run.comm.broadcast(np.sort(positions)), run.problem.initial_positions
    k, selected, normalize = len(picks), len(picks) + len(initial), run.problem.normalize
    step = min(_TILE, run.block_rows(run.source))

    def measures(source: Source, rows: Rows) -> np.ndarray:
        """Three lines: ν of the selection, ν of the mean of random ones, and F."""
        target = weighted(rows, np.full(len(rows), (source is run.points) / run.points.shape.n))
        fixed = is_among(rows.positions, initial) * (source is run.source)
        free = ~fixed * (source is run.source) / run.free_rows
        picked = is_among(rows.positions, picks) * (source is run.source)
        ours, by_chance = (fixed + picked) / selected, (fixed + k * free) / selected
        return np.stack([ours - target, by_chance - target, free])

    def with_all(source: Source, start: int, stop: int) -> np.ndarray:
        rows = normalize(run.fetch(np.arange(start, stop), source))
        total = np.zeros(3)
        for other in sources_of(run):

            def of_block(stored: Rows, other: Source = other) -> np.ndarray:
                block = normalize(stored)
                distances = np.sqrt(squared_distances(rows.features, block.features))
                sums = np.einsum("mi,ij->mj", measures(source, rows), distances)
                return np.asarray((sums * measures(other, block)).sum(axis=1))

            workers = run.plan.workers
            total += reduce_blocks(run.comm, other, of_block, add, step=step, workers=workers)
        return total

    sums = np.zeros(3)
    for source in sources_of(run):
        with run.console.progress("scoring", source.shape.n) as progress:
            for start, stop in spans(source.shape.n, step):
                sums += with_all(source, start, stop)
                progress.reach(stop)
    ours, mean, spread = sums.tolist()
    by_chance = max(0.0, -mean) + variance_factor(run, k) * spread
    return EnergyDistances(max(0.0, -ours), 0.0, by_chance)
