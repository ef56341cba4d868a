"""Data that is a matrix of distances or of similarities, and its checks."""

import numpy as np

from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Source
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES, Rows
from mpisub.runtime.run import Run
from mpisub.settings import Settings

_GLANCE = 32  # rows


def check_matrix(run: Run, settings: Settings, others: dict[str, Source]) -> None:
    shape, similarity = run.source.shape, settings.objective.similarity
    if similarity not in ("distance", "precomputed"):
        return
    needs = {"--assign": settings.run.assign, "--weight-column": settings.weights}
    with run.comm.agreeing():
        for name in (name for name, given in needs.items() if given and shape.n != shape.d):
            raise InputError(
                f"{name} needs a square matrix, with a row for each column, and this one is "
                f"{shape.n:,} × {shape.d:,}; for rows of features, leave --similarity out"
            )
        if similarity == "distance" and shape.sparse:
            raise InputError(
                "--similarity distance needs every distance, and a sparse matrix would make those "
                "that it leaves out 0; give a dense one, or similarities as precomputed"
            )
    if similarity == "distance":
        for source in filter(None, (run.source, others.get("avoid"), others.get("query"))):
            reduce_blocks(run.comm, source, _refuse_negative, max, workers=run.plan.workers)
    else:
        _check_similarities(run)


def _refuse_negative(rows: Rows) -> int:
    if rows.features.min() < 0:
        row, column = np.argwhere(rows.features < 0)[0]
        raise InputError(
            f"row {rows.numbers[row]}, column {column} is {rows.features[row, column]:g}, and "
            "--similarity distance takes distances of zero or more; do not negate them, and clip "
            "what rounding has made negative"
        )
    return 0


def _check_similarities(run: Run) -> None:
    """Distances are easily given by mistake, as they are or negated."""
    shape = run.source.shape
    spread = np.unique(np.linspace(0, shape.n - 1, _GLANCE).astype(np.int64))
    rows = run.fetch(spread[: shape.rows_in(BLOCK_BYTES)])
    high, low = float(rows.features.max()), float(rows.features.min())
    if low < 0 and high <= 1e-6 * -low:

        def highest(rows: Rows) -> float:
            return float(rows.features.max())

        high = reduce_blocks(run.comm, run.source, highest, max)
        with run.comm.agreeing():
            if high <= 1e-6 * -low:
                raise InputError(
                    "no similarity in this matrix is above 0, and negative ones count as 0. If "
                    "they are negated distances, give the distances with --similarity distance"
                )
    if shape.sparse or shape.n != shape.d or rows.numbers.max() >= shape.d or shape.n < 3:
        return
    own = np.abs(rows.features[np.arange(len(rows)), rows.numbers].astype(np.float64))
    others = np.count_nonzero(rows.features > 1e-3 * high) / (len(rows) * (shape.d - 1))
    if low >= -1e-3 * high and own.max() <= 1e-3 * high and others > 0.8:
        run.console.notice(
            "each row of this matrix is least similar to itself, so these look like distances, "
            "which give bad picks. If they are, use --similarity distance"
        )
