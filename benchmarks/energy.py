"""Distribution matching against the twinning package (Vakayil and Joseph, 2022).

Distances are recomputed here, as shares of what random rows are expected to have. twinning
standardizes the columns itself, so both also run on standardized columns.
"""

from functools import partial

import numpy as np
from harness import report, side_by_side
from large_k_data import EnergyDistance, fashion, letter, sentences
from twinning import twin

import mpisub

CASES = [  # with each k, and the least ratio of the times
    ("letter", letter, {200: 0, 2000: 0}),
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), {200: 0, 2000: 0}),
    ("sentences", sentences, {2000: 100}),
]


def standardized(points: np.ndarray) -> np.ndarray:
    return (points - points.mean(axis=0)) / points.std(axis=0)


def matched(points: np.ndarray, k: int) -> np.ndarray:
    return mpisub.select(points, k, objective="energy", threads=1, quiet=True).indices


if __name__ == "__main__":
    for name, load, targets in CASES:
        points = load()[:20_000]
        points = points[:, points.std(axis=0) > 0]  # twinning refuses a constant column
        scaled, doubles = standardized(points), np.ascontiguousarray(points, np.float64)
        plain_distance, scaled_distance = EnergyDistance(points), EnergyDistance(scaled)
        for k, least in targets.items():
            runs = partial(twin, doubles, len(points) // k, 0), partial(matched, points, k)
            theirs, ours = side_by_side(*runs, repeats=2)
            report(f"{name}, k = {k:,}: twinning ÷ ours", theirs, ours, least=least)
            for columns, distance, picks in (
                ("as they are", plain_distance, ours.returned),
                ("standardized", scaled_distance, matched(scaled, k)),
            ):
                both = [distance(each) / distance.of_random(k) for each in (picks, theirs.returned)]
                missed = " (MISSED)" * bool(both[0] >= both[1])
                print(f"    columns {columns}: ours {both[0]:.3f}, twinning {both[1]:.3f}{missed}")
