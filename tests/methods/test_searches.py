"""The searches among few picks, against distances from differences."""

import numpy as np
import pytest

from mpisub.neighbours.searches import by_product, none_near
from mpisub.rows import Rows


def points_and_picks(kind, random):
    points, picks = random.normal(size=(700, 150)), random.normal(size=(70, 150))
    if kind == "picks that float32 cannot tell apart":
        picks[1::2] = picks[::2] + 1e-7 * random.normal(size=(35, 150))
    if kind == "ties":
        points, picks = np.sign(points), np.sign(picks)
    if kind == "far points":
        points[::7] *= 1e6
    if kind == "one far pick":
        picks[3] *= 1e6
    if kind == "equal picks":
        picks[:] = picks[0]
    return points, picks


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (2.0**-100, 0), (2.0**100, 0), (1, 4096)])
@pytest.mark.parametrize(
    "kind",
    ["plain", "picks that float32 cannot tell apart", "ties", "far points", "one far pick",
     "equal picks"],
)  # fmt: skip
def test_a_product_finds_the_first_nearest_pick(kind, scale, offset, screened):
    points, picks = (x * scale + offset for x in points_and_picks(kind, np.random.default_rng(0)))
    squares = ((points[:, None] - picks) ** 2).sum(axis=2)
    nearest = none_near(len(points))
    by_product(picks, screened)(Rows(np.arange(len(points)), points), nearest)
    np.testing.assert_array_equal(nearest["label"], squares.argmin(axis=1))
    np.testing.assert_allclose(nearest["square"], squares.min(axis=1), rtol=1e-13)
