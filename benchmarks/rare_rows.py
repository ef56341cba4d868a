"""What the search for rare rows adds to the CPU time on ordinary data, where it finds none."""

import time
from functools import partial
from unittest import mock

import numpy as np
from harness import clustered, report, side_by_side
from large_k_data import fashion

import mpisub
from mpisub.neighbours.worst_served import Worst


def gaussian(n: int, d: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, d), np.float32)


CASES = [
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), 50),
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), 255),
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), 300),
    ("1,000,000 × 32 generated clusters", partial(clustered, 1_000_000, 32), 500),
    ("1,000,000 × 64 Gaussian rows", partial(gaussian, 1_000_000, 64), 500),
]


def without_search(points: np.ndarray, k: int) -> mpisub.Result:
    with (
        mock.patch("mpisub.methods.tree.method.rare_rows", return_value=0),
        mock.patch("mpisub.methods.local.rare_rows.Worst", return_value=Worst(0)),
        mock.patch("mpisub.methods.local.rare_rows._deserving", return_value=None),
    ):
        return mpisub.select(points, k, threads=1)


if __name__ == "__main__":
    time.perf_counter = time.process_time
    for name, load, k in CASES:
        points = load()
        default = partial(mpisub.select, points, k, threads=1)
        ours, plain = side_by_side(default, partial(without_search, points, k), repeats=9)
        result = ours.returned
        note = (
            f"{result.settings['algorithm']}, {'estimated' if result.loss_error else 'exact'} loss"
        )
        report(f"{name}, k = {k}: with the search ÷ without", ours, plain, most=1.15, note=note)
