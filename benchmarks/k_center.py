"""k-center against the usual NumPy loop and fpsample, and its time and memory as the rows grow.

Run: python benchmarks/k_center.py [PART ...]
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import clustered, report, run_parts, side_by_side
from large_k_data import fashion
from large_runs import peak, select

import mpisub
from mpisub.studies.workloads import generated, write_npy

on_one_core = partial(mpisub.select, objective="k-center", threads=1)


def numpy_loop(points: np.ndarray, k: int) -> list[int]:
    """One matrix-vector product for each pick, in the type of the points."""
    norms, least = np.einsum("ij,ij->i", points, points), np.full_like(points[:, 0], np.inf)
    picks = [int((norms - 2 * points @ points.mean(axis=0)).argmin())]
    while len(picks) < k:
        np.minimum(least, norms + norms[picks[-1]] + points @ (-2 * points[picks[-1]]), out=least)
        picks.append(int(least.argmax()))
    return picks


def images() -> None:
    for side, k, least in ((14, 6_000, 10), (28, 3_000, 0)):
        points = fashion(side)
        theirs, ours = side_by_side(
            partial(numpy_loop, points, k), partial(on_one_core, points, k), repeats=3
        )
        same = np.mean(ours.returned.indices == numpy_loop(points.astype(np.float64), k))
        work = f"Fashion-MNIST {side} × {side}, k = {k:,}: the float32 NumPy loop ÷ mpisub"
        report(work, theirs, ours, least=least, note=f"{same:.2%} are the float64 loop's picks")


def point_clouds() -> None:
    import fpsample

    random, k = np.random.default_rng(0), 10_000
    sphere = random.standard_normal((250_000, 3), np.float32)
    clouds = {
        "a cube": random.random((250_000, 3), np.float32),
        "the surface of a sphere": sphere / np.linalg.norm(sphere, axis=1, keepdims=True),
    }
    for name, points in clouds.items():
        ways = {"kdtree": partial(fpsample.bucket_fps_kdtree_sampling, points, k, start_idx=0)}
        for h in range(5, 11):
            way = partial(fpsample.bucket_fps_kdline_sampling, points, k, h, start_idx=0)
            ways[f"kdline, h = {h}"] = way
        ours, *others = side_by_side(partial(on_one_core, points, k), *ways.values())
        way, theirs = min(zip(ways, others, strict=True), key=lambda pair: pair[1].median)
        work = f"generated 250,000 × 3 in {name}, k = {k:,}: mpisub ÷ fpsample"
        report(work, ours, theirs, most=1.5, note=f"its fastest is {way}")


def large_k() -> None:
    kinds = {
        "generated clusters": partial(clustered, d=8),
        "normal": lambda n: np.random.default_rng(0).standard_normal((n, 8), np.float32),
    }
    for name, rows in kinds.items():
        runs = (partial(on_one_core, rows(n), "10%") for n in (1_000_000, 100_000))
        timings = side_by_side(*runs, repeats=3, clock=time.process_time)
        report(f"{name}, -k 10%, CPU time: 1,000,000 × 8 ÷ 100,000 × 8", *timings, most=18)


def memory() -> None:
    for d in (3, 32):
        for n in (1_000_000, 10_000_000):
            with tempfile.TemporaryDirectory() as folder:
                write_npy(path := Path(folder, "rows.npy"), n, generated(n, d, 0))
                result = select(path, 2, "--objective", "k-center", k=10_000)
            print(
                f"generated {n:,} × {d}, k = 10,000, 2 ranks: {len(result.rounds)} passes, "
                f"{result.seconds:.1f} s, peak {peak(result):.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    run_parts(__doc__, images, point_clouds, large_k, memory)
