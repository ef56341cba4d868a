"""Products of bytes give the same whole numbers on every processor."""

import platform

import numpy as np
import pytest
from launch import mpirun
from llvmlite import binding

from mpisub.kernels.similarity.rounded import rounded_rows

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")

AVX2 = "+sse2,+ssse3,+sse4.1,+sse4.2,+avx,+avx2,+fma"
AVX512 = AVX2 + ",+avx512f,+avx512bw"

PROGRAM = """
import sys, numba, numpy as np
from mpisub.kernels.jit import FLAGS
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.bytes import byte_tile
from mpisub.kernels.similarity.rounded import rounded_tile

@numba.njit("void(f4[:, ::1], f4[:, :, ::1], f4[::1])", _nrt=False, **FLAGS)
def run(items, panels, out):
    {tile}(items, (0, 1, 2, 3, 4, 5), panels, 0, out)

open("code.s", "w").write(*run.inspect_asm().values())
if sys.argv[1] == "True":
    run(np.load("items.npy"), np.load("panels.npy"), out := aligned(6 * 64))
    np.save("out.npy", out)
"""


PROCESSORS = pytest.mark.parametrize(
    ("cpu", "features", "needs", "instruction"),
    [
        ("generic", "", "sse2", "pmullw"),
        ("haswell", AVX2, "avx2", "vpmaddubsw"),
        ("skylake-avx512", AVX512, "avx512bw", "vpmaddubsw"),
        ("cascadelake", AVX512 + ",+avx512vnni", "avx512vnni", "vpdpbusd"),
    ],
    ids=["generic", "avx2", "avx512", "vnni"],
)


def tile_on(cpu, features, needs, instruction, folder, name, items, points):
    """The tile's values. If this processor cannot stand in for that one, it is only compiled."""
    np.save(folder / "items.npy", items.view("f4"))
    np.save(folder / "panels.npy", points.T.copy().view("f4")[None])
    runs = bool(binding.get_host_cpu_features().get(needs))
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    mpirun(None, "-c", PROGRAM.format(tile=name), str(runs), cwd=folder, env=target)
    assert instruction in (folder / "code.s").read_text()
    if not runs:
        pytest.skip(f"only compiled, because this processor has no {needs}")
    return np.load(folder / "out.npy").reshape(6, 64)


@PROCESSORS
def test_a_tile_of_bytes_is_its_twins_modulo_16_bits(tmp_path, cpu, features, needs, instruction):
    random = np.random.default_rng(0)
    x, w = random.integers(-90, 91, (6, 200)), random.integers(181, size=(64, 200))
    x[:2], w[0] = [[90], [-90]], 180
    x_terms, w_terms = (
        random.integers(-(10**6), 10**6, (6, 1)),
        random.integers(2**15, size=(64, 1)),
    )
    items = np.hstack([x.astype("i1").view("i4"), x_terms.astype("i4")])
    points = np.hstack([w.astype("u1").view("i4"), w_terms.astype("i4")])
    values = tile_on(cpu, features, needs, instruction, tmp_path, "byte_tile", items, points)
    assert values.tolist() == ((x_terms + w_terms.T - x @ w.T) % 2**16).tolist()


@PROCESSORS
def test_a_tile_of_rounded_rows_has_the_exact_products(tmp_path, cpu, features, needs, instruction):
    rows = np.random.default_rng(0).normal(size=(64, 131))
    rows[0], rows[1] = 1, -1  # the longest rows
    rows[2:4] = 0
    rows[2, :4], rows[3, :4] = 1, -1  # the largest coordinates
    items, points = (rounded_rows(rows, np.zeros(131), 1.0, side) for side in (True, False))
    for each in (items, points):
        each[:, -2:] = 1, 0  # the scale and the term
    values = tile_on(cpu, features, needs, instruction, tmp_path, "rounded_tile", items, points)
    wholes = points.view("i1")[:, :131].astype(int)
    assert values.tolist() == (wholes[:6] @ wholes.T).tolist()
