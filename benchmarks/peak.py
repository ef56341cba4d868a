"""Each kernel's share of one core's peak, on generated rows.

The peak is that of a loop of multiply-adds that never leaves the registers. A kernel counts only
those that its formula needs. For one that reads a part's matrix, the peak is one plain pass.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from harness import Timing, clustered, report, side_by_side
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.farthest.kd_tree import kd_tree, traverse
from mpisub.kernels.local.cost_oracle import CostOracle, medoid
from mpisub.kernels.local.costs import SQUARE, fill_costs
from mpisub.kernels.local.fasterpam import sweep
from mpisub.kernels.logdet.covariances import covariance_for
from mpisub.kernels.logdet.float32 import WIDTH, float32_oracle
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.bytes import plus_products
from mpisub.kernels.simd.emit import folded
from mpisub.kernels.simd.fused import emit_fma
from mpisub.kernels.simd.horizontal import spread
from mpisub.kernels.simd.lanes import LANES, WORDS
from mpisub.kernels.similarity.panels import dense_similarity
from mpisub.kernels.similarity.rounded import rounded_rows
from mpisub.kernels.target import supports
from mpisub.neighbours.cost_matrix import CostMatrices, per_row
from mpisub.neighbours.frame import Frame, in_bytes, panels_of
from mpisub.optimizers.solver import Solutions, solve

SUMS = 12 if supports("avx512f") else 6  # that fit in the registers
STEPS = 200_000
PER_VECTOR = {"float32": LANES, "float64": LANES // 2, "bytes": 4 * LANES}  # multiply-adds


def in_registers(of_bytes: bool) -> Callable[[], Any]:
    """`STEPS` multiply-adds on each of `SUMS` vectors."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        factor = spread(code, arguments[0])
        starts = [code.fmul(factor, factor.type([1.0 + at] * LANES)) for at in range(SUMS)]
        cells = [cgutils.alloca_once_value(code, start) for start in starts]
        with cgutils.for_range(code, cgutils.intp_t(STEPS)):
            for cell in cells:
                old = code.load(cell)
                if of_bytes:
                    new = plus_products(code, code.bitcast(old, WORDS), old, factor)
                else:
                    new = emit_fma(code, old, factor, factor)
                code.store(code.bitcast(new, old.type), cell)
        for cell in cells:
            factor = code.fadd(factor, code.load(cell))
        return folded(code, factor, code.fadd)

    loop = intrinsic(lambda _, factor: (numba.float32(numba.float32), build))
    return partial(numba.njit(lambda factor: loop(factor)), 0.5)


FLOAT_LOOP, BYTE_LOOP = in_registers(False), in_registers(True)


def share(name: str, work: Callable[[], Any], peak: Callable[[], Any], times: float) -> None:
    """The ``work`` does so many ``times`` as much as the ``peak``."""
    fastest, taken = side_by_side(peak, work, repeats=15)
    report(f"{name}: share of the peak", Timing([times * t for t in fastest.seconds], None), taken)


def arithmetic(name: str, work: Callable[[], Any], multiply_adds: float, kind: str) -> None:
    peak = BYTE_LOOP if kind == "bytes" else FLOAT_LOOP
    share(f"{name}, in {kind}", work, peak, multiply_adds / (STEPS * SUMS * PER_VECTOR[kind]))


def costs_of_a_part(count: int, d: int) -> None:
    points = np.random.default_rng(0).normal(size=(count, d)).astype(np.float32)
    frame = Frame.of(points)
    items = frame.items(points)
    costs = CostMatrices(count, d, SQUARE).of(points, frame.scale, items)
    left, right, step = in_bytes(items)
    sides = {"float32": (items, panels_of(items), 0.0), "bytes": (left, panels_of(right), step)}
    for kind, own in sides.items():
        fill = partial(fill_costs, points, frame.scale, items, *own, SQUARE, 1.0, costs)
        arithmetic(f"local's costs of {count} × {d}", fill, count**2 / 2 * d, kind)


def on_a_parts_matrix(count: int, d: int) -> None:
    points = np.random.default_rng(0).normal(size=(count, d))
    frame = Frame.of(points)
    costs = CostMatrices(count, d, SQUARE).of(points, frame.scale, frame.items(points))
    weights, bonuses = per_row(np.ones(count)), np.zeros(count)
    one_pass = partial(medoid, costs, weights, bonuses)

    def ranking() -> Solutions:
        least = per_row(costs[one_pass(), :count])
        oracle = CostOracle(costs, weights, bonuses, least, np.zeros(count, np.int32))
        return solve(oracle, [0, count], count)

    def swapping() -> None:
        nearest, paid = np.empty(count, np.int64), np.empty(count)
        sweep(costs, weights, bonuses, ranked.items[0, : count // 10].copy(), False, nearest, paid)

    ranked = ranking()
    share(f"local's greedy on {count} rows", ranking, one_pass, ranked.calls / count + 1)
    share(f"local's sweep of {count} rows", swapping, one_pass, 1)


def benefits(count: int, points: int, d: int) -> None:
    rows, each, out = clustered(count, d), np.arange(count), aligned((count, points))
    floats = Frame.of(rows).items(rows)
    left, right = (rounded_rows(rows, np.zeros(d), 1.0, as_items) for as_items in (True, False))
    similarities = {
        "float32": dense_similarity(floats, panels_of(floats[:points])),
        "bytes": dense_similarity(left, panels_of(right[:points]))._replace(in_bytes=True),
    }
    for kind, similarity in similarities.items():
        write = partial(similarity.write, each, each, out)
        arithmetic(f"TREE's benefits of {count} × {points} × {d}", write, out.size * d, kind)


def logdet(n: int, d: int, k: int) -> None:
    oracle = float32_oracle(clustered(n, d), covariance_for("gaussian", 0.5, 1.0), k, True)
    greedy = partial(solve, oracle, [0, n], k)
    greedy()
    multiply_adds = WIDTH * (oracle.known * (d + (oracle.known - 1) / 2)).sum()
    arithmetic(f"logdet on {n:,} × {d}, k = {k}", greedy, multiply_adds, "float32")


def k_center(n: int, d: int, k: int) -> None:
    points = np.random.default_rng(0).normal(size=(n, d))

    def traversal() -> int:
        return traverse(kd_tree(points, np.full(n, 1e9)), 0.0, np.empty(k, int), np.empty(k))[1]

    arithmetic(f"the k-d tree of {n:,} × {d}, k = {k:,}", traversal, traversal() * d, "float64")


if __name__ == "__main__":
    for shape in ((576, 32), (512, 196), (512, 384)):
        costs_of_a_part(*shape)
    on_a_parts_matrix(576, 32)
    benefits(4000, 512, 784)
    logdet(22_500, 6, 50)
    logdet(22_500, 6, 500)
    k_center(100_000, 8, 10_000)
