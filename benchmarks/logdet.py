"""One machine's logdet greedy against NumPy's incremental Cholesky, warm, on one core.

Building the oracle counts, and in a whole call all else that `mpisub.select` does.
Run: python benchmarks/logdet.py
"""

import itertools
from functools import partial

import numpy as np
from harness import REAL_DATA, clustered, report, side_by_side

import mpisub
from mpisub.objectives.logdet import LogDet
from mpisub.objectives.support.base import GroundSet, Points
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.optimizers import solve
from mpisub.rows import Rows, Shape


def numpy_greedy(features: np.ndarray, k: int, bandwidth: float, tuned: bool = True) -> float:
    """The value of greedy's picks at σ = 1, in float64.

    The plain form subtracts the pick from every row. The tuned one expands the square, which makes
    the distances a matrix-vector product.
    """
    points = features.astype(np.float64) / bandwidth
    norms = np.einsum("ij,ij->i", points, points)
    factor, variances, value = np.empty((k, len(points))), np.ones(len(points)), 0.0
    for step in range(k):
        pick = variances.argmax()
        value += 0.5 * np.log1p(variances[pick])
        if tuned:
            row = np.exp(points @ (2 * points[pick]) - norms - norms[pick])
        else:
            row = np.exp(-((points - points[pick]) ** 2).sum(axis=1))
        row -= factor[:step, pick] @ factor[:step]
        np.divide(row, np.sqrt(1 + variances[pick]), out=factor[step])
        variances -= factor[step] ** 2
        variances[pick] = -np.inf
    return float(value)


def compare(
    name: str,
    features: np.ndarray,
    k: int,
    bandwidth: float | str,
    *,
    machines: int = 1,
    least: float = 0.0,
) -> None:
    rows = Rows(np.arange(len(features)), features)
    points = Points(len(rows), lambda: iter([rows]))
    shape = Shape(*features.shape, features.dtype.name)
    objective = LogDet(ObjectiveOptions("logdet", bandwidth=bandwidth))
    objective.prepare(GroundSet(shape, points, points, lambda count: rows[:count], seed=0))
    width = objective.settled()["bandwidth"]
    bounds = np.linspace(0, len(rows), machines + 1, dtype=np.int64)
    parts = [features[a:b] for a, b in itertools.pairwise(bounds)]
    plain, tuned, ours = side_by_side(
        lambda: sum(numpy_greedy(part, k, width, tuned=False) for part in parts),
        lambda: sum(numpy_greedy(part, k, width) for part in parts),
        lambda: solve(objective.oracle(rows, k, caching=True), bounds, k).gains.sum(),
        repeats=21 if k <= 100 and machines == 1 else 3,
    )
    work = f"logdet, {name} {shape.n:,} × {shape.d}, k = {k}, h = {width:.3g}"
    for form, theirs in (("plain", plain), ("tuned", tuned)):
        values = f"values {theirs.returned:.5f} and {ours.returned:.5f}"
        report(f"{work}: {form} NumPy ÷ mpisub", theirs, ours, least=least, note=values)


def whole_call(features: np.ndarray, k: int, bandwidth: float) -> None:
    """On one machine it is the same greedy. At the default capacity it is two rounds of TREE."""
    select = partial(mpisub.select, features, k, "logdet", bandwidth=bandwidth, threads=1)
    plain = partial(numpy_greedy, features, k, bandwidth, tuned=False)
    for name, capacity, least in (("one machine", len(features), 8), ("two rounds", None, 0)):
        theirs, ours = side_by_side(plain, partial(select, capacity=capacity), repeats=41)
        work = f"logdet, the same as a whole call, {name}: plain NumPy ÷ mpisub"
        values = f"values {theirs.returned:.5f} and {ours.returned.value:.5f}"
        report(work, theirs, ours, least=least, note=values)


def main() -> None:
    part = clustered(22_500, 6)
    compare("generated", part, 50, 0.5, least=8)
    whole_call(part, 50, 0.5)
    compare("generated", part, 50, "auto", least=8)
    compare("generated", part, 500, 0.5, least=3)
    compare("generated", part, 500, "auto", least=3)
    compare("in machines of 200, generated", clustered(40_000, 6), 50, 0.5, machines=200)
    path = REAL_DATA / "parkinsons_updrs.data"
    if path.exists():
        voices = np.loadtxt(path, delimiter=",", skiprows=1)
        voices -= voices.mean(axis=1, keepdims=True)
        compare("Parkinsons", voices / np.linalg.norm(voices, axis=1, keepdims=True), 50, 0.5)


if __name__ == "__main__":
    main()
