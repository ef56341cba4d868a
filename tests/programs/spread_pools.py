"""k-center with a part of the pool on each rank. Rank 0 checks it against the plain loop."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

import mpisub
from mpisub import plan
from mpisub.methods.k_center import memory, spread
from mpisub.runtime import run

sys.path += [str(Path(__file__).parents[1] / each) for each in ("methods", "reference")]
import naive_kcenter as naive
from test_k_center import KINDS, assert_equal, generated

run.BLOCK_BYTES = 2**12  # so that every rank has some blocks
memory.OFFERED_ROWS, memory.LEAST_OFFERED, spread._ROWS_PER_THREAD = 48, 1, 50
plan.memory.INDEX_VALUES = 900
folder, steps = Path(sys.argv[1]), []
gathered = spread._gathered
spread._gathered = lambda *given: steps.append(1) or gathered(*given)


def check(points, k, **options):
    path = folder / "x.npy"
    if mpisub.is_root():
        np.save(path, points)
    before = len(steps)
    result = mpisub.select(path, k, "k-center", **options)
    assert len(steps) > before
    if mpisub.is_root():
        initial, radius = options.get("initial", ()), options.get("radius", -1)
        assert_equal(result, naive.farthest_first(points, k or len(points), initial, (), radius))
    return result


for kind, d, capacity in product(KINDS, (2, 9), (None, 60)):
    points = generated(kind, 1700, d)
    check(points[np.argsort(points[:, 0])], 70, capacity=capacity, threads=1 + (d == 9))
for d in (2, 7):
    check(generated("ties", 300, d), 300)  # every row, most of them at distance 0
    check(generated("ties", 900, d), None, radius=0)
    check(generated("float32", 900, d), None, radius=1.5, initial=range(400), capacity=90)
    check(generated("float32", 5, d), 3)  # some ranks have no row
passes = check(generated("float32", 900, 8), 40, capacity=400).rounds
assert len(passes) == 1 and passes[0].largest_part < 400, "the ranks' pools hold all rows"
print("done")
