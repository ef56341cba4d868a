"""Rows in bytes, against the same rounding and the true values in float64."""

import platform

import naive_kmedoids as naive
import numpy as np
import pytest
from ground_sets import ground_set_of, rows_of
from launch import mpirun
from similarity_cases import gains_of

from mpisub.kernels.similarity.panels import dense_similarity
from mpisub.kernels.similarity.rounded import rounded_rows, squared_error
from mpisub.objectives import build_objective
from mpisub.objectives.support.options import ObjectiveOptions

PROGRAM = """
import sys, zlib
sys.path[:0] = {folders}
from test_rounded import hard_rows, tile_values
print(zlib.crc32(tile_values(hard_rows(131))))
"""


def hard_rows(d):
    """64 rows, among them those that bring the sums nearest to overflow and to saturation."""
    rows = np.random.default_rng(d).normal(size=(64, d)) * np.logspace(-3, 6, 64)[:, None]
    rows[:6] = 0
    rows[1], rows[2] = 1, -1
    rows[3, :4], rows[4, :4], rows[5, -1] = 7, -7, 1e5
    return rows


def tile_values(rows):
    centre, each = np.zeros(rows.shape[1]), np.arange(len(rows))
    items = rounded_rows(rows, centre, 1.0, as_items=True)
    panels = rounded_rows(rows, centre, 1.0, as_items=False).T[None].copy()
    values = np.empty((len(rows), 64), np.float32)
    dense_similarity(items, panels)._replace(in_bytes=True).write(each, each, values)
    return values


def naive_rounding(rows):
    lengths, peaks = np.linalg.norm(rows, axis=1), np.abs(rows).max(axis=1)
    steps = np.maximum(lengths / (181 - rows.shape[1] ** 0.5 / 2), peaks / 90)
    wholes = np.rint(rows / np.where(steps > 0, steps, 1)[:, None])
    products = (rows * wholes).sum(axis=1)
    return wholes * (lengths**2 / np.where(products > 0, products, 1))[:, None]


@pytest.mark.parametrize("d", [96, 131, 784, 4096])
def test_a_tile_gives_the_products_of_the_rounded_rows(d):
    rows = hard_rows(d)
    near, halves = naive_rounding(rows), (rows**2).sum(axis=1) / 2
    sizes = halves[:, None] + halves
    errors = tile_values(rows) - (near @ near.T - sizes)
    # float32 may round a feature that lies next to a half the other way.
    assert (np.abs(errors) <= 2e-4 * sizes).all()
    moved = ((near - rows) ** 2).sum(axis=1)[6:] / (2 * halves[6:])
    assert moved.mean() == pytest.approx(squared_error(d), rel=0.1)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_a_processor_without_products_of_bytes_gets_the_same_bits(tmp_path, request):
    tests = request.path.parents[1]
    folders = [str(tests / name) for name in ("objectives", "support", "reference")]
    outputs = {
        mpirun(None, "-c", PROGRAM.format(folders=folders), cwd=tmp_path, env=target).stdout
        for target in ({}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""})
    }
    assert len(outputs) == 1


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_the_gains_are_nearly_the_twins_with_and_without_some_points(dtype):
    points = np.random.default_rng(0).integers(0, 9, (256, 100)).astype(np.float64)
    rows, objective = rows_of(points.astype(dtype)), build_objective(ObjectiveOptions())
    objective.prepare(ground_set_of(rows))
    benefits = ((points**2).sum(axis=1)[:, None] - naive.costs(points, points[:50])).clip(min=0)
    rounded = objective.in_bytes()
    later = (benefits - benefits[:, :1]).clip(min=0)
    others = rounded.on_subsample(256, 0).without_points(np.arange(50))
    for each, first in ((rounded, 0), (others, 50)):
        oracle = each.oracle(rows[:50], 1)
        expected = benefits[first:].sum(axis=0) / 256
        assert gains_of(oracle, np.arange(50)) == pytest.approx(expected, rel=4e-3)
        oracle.take(0)
        expected = later[first:].sum(axis=0) / 256
        assert gains_of(oracle, np.arange(50)) == pytest.approx(expected, rel=0.1)
