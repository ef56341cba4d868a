"""The matrix of costs at its edges."""

import numpy as np
import pytest
from launch import mpirun

from mpisub.kernels.local.costs import ROOT, fill_costs
from mpisub.kernels.local.distances import centre_rows, fill_panels
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import PANEL

PROGRAM = """
import sys, numpy as np
sys.path[:0] = sys.argv[1:]
from test_costs import distances_of
distances_of(np.random.default_rng(0).normal(size=(100, 3)))
"""


def distances_of(points):
    """With the spare columns, in memory that starts as NaN."""
    n, d = points.shape
    padded = -(-n // PANEL) * PANEL
    items, flat = np.empty((n, d + 1), np.float32), aligned(padded * (d + 1) + LANES * PANEL)
    centre_rows(points, np.zeros(d), 1.0, items)
    fill_panels(items, np.arange(n), flat)
    panels = flat[: padded * (d + 1)].reshape(-1, d + 1, PANEL)
    costs = np.full((padded, padded), np.nan, np.float32)[:n]
    fill_costs(points, 1.0, items, items, panels, 0.0, ROOT, 1.0, costs)
    return costs


@pytest.mark.parametrize("n", [1, 47, 65, 129, 300])
def test_distances_are_finite_even_where_their_squares_are_subnormal(n):
    points = np.random.default_rng(0).normal(size=(n, 3))
    points[::2] *= 1e-19
    distances, twins = distances_of(points), np.linalg.norm(points[:, None] - points, axis=2)
    assert np.isfinite(distances).all()
    assert distances[:, :n] == pytest.approx(twins, rel=1e-3, abs=1e-20)


@pytest.mark.slow
def test_rows_that_do_not_fill_a_panel_pass_the_bounds_check(tmp_path, request):
    folders = map(str, [request.path.parent, request.path.parents[1] / "support"])
    mpirun(None, "-c", PROGRAM, *folders, cwd=tmp_path, env={"NUMBA_BOUNDSCHECK": "1"})
