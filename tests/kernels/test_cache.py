import shutil
from pathlib import Path

import numba
import numpy as np
import pytest
from launch import mpirun

from mpisub.errors import InputError, Notice
from mpisub.kernels import jit, numba_internals, target
from mpisub.kernels.logdet.float32 import narrow

ROOT = Path(__file__).resolve().parents[2]

CALLEE = """
from mpisub.kernels.jit import inlined

@inlined
def number():
    return {}
"""
CALLER = """
from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.callee import (
    number,
)

@kernel
def call():
    return number()
"""
PROGRAM = """
from mpisub.kernels.sets.caller import call
print(call(), len(call.dispatcher.stats.cache_hits))
"""


@pytest.mark.slow
def test_an_edit_to_a_callee_in_another_subfolder_invalidates_the_cache(tmp_path):
    shutil.copytree(ROOT / "mpisub", tmp_path / "mpisub", ignore=shutil.ignore_patterns("*.pyc"))
    kernels = tmp_path / "mpisub" / "kernels"
    (kernels / "sets" / "caller.py").write_text(CALLER)
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    printed = []
    for number in (1, 1, 2):
        (kernels / "simd" / "callee.py").write_text(CALLEE.format(number))
        printed.append(mpirun(None, "-c", PROGRAM, cwd=tmp_path, env=environment).stdout.split())
    assert printed == [["1", "0"], ["1", "1"], ["2", "0"]]


RUNTIME = """
import numpy as np
from numba.core.runtime import rtsys
from mpisub.kernels.logdet.gram import scaled_squares
from mpisub.kernels.rows.standardize import standardize_rows

rows = np.eye(2)
standardize_rows(rows)
print(rtsys._init, scaled_squares(rows, rows.T.copy(), 1.0).round().sum(), rtsys._init)
"""


@pytest.mark.skipif(not numba_internals.SHORTCUTS_ON, reason="Numba's own loader is used")
def test_numbas_runtime_starts_with_the_first_cached_kernel_that_allocates(tmp_path):
    mpirun(None, "-c", RUNTIME, cwd=tmp_path)  # fills the cache
    assert mpirun(None, "-c", RUNTIME, cwd=tmp_path).stdout.split() == ["False", "8.0", "True"]


def test_kernels_import_one_another_only_in_the_form_that_the_digest_follows():
    lines = [
        line.strip()
        for file in ROOT.glob("kernels/**/*.py")
        for line in file.read_text().splitlines()
        if line.strip().startswith(("from mpisub", "import mpisub", "from ."))
        and not line.startswith("from mpisub.errors ")  # no kernel can hold its classes
    ]
    modules = [jit._IMPORT.match(line)[1] for line in lines]
    assert len(modules) > 50
    assert all((ROOT / "kernels" / f"{name.replace('.', '/')}.py").is_file() for name in modules)


@pytest.fixture
def configure(monkeypatch, tmp_path):
    """Change Numba's settings, as if in a new process with an empty cache."""

    def forget():
        target.processor.cache_clear()
        target.target_name.cache_clear()

    def change(**settings):
        for name, value in settings.items():
            monkeypatch.setattr(numba.config, name, value, raising=False)
        forget()

    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    yield change
    forget()


def run(dtype=np.float64):
    """Call a kernel as a new process would. Its result, its cache hits and its folder."""
    kernel, out = jit.Kernel(narrow.function), np.empty((1, 1), np.float32)
    kernel(np.full((1, 1), 3, dtype), np.ones(1), 2.0, out)
    stats = kernel.dispatcher.stats
    return out.item(), len(stats.cache_hits), Path(stats.cache_path)


@pytest.mark.parametrize(
    "setting", [{"CPU_NAME": "k8"}, {"CPU_FEATURES": "+cx8"}, {"BOUNDSCHECK": 1}, {"OPT": 0}]
)
def test_other_processors_and_settings_have_their_own_folder(configure, setting):
    usual = target.target_name()
    configure(**setting)
    assert target.target_name() != usual


def test_kernels_do_without_avx_where_numba_does(configure):
    configure(CPU_FEATURES=None, ENABLE_AVX=False)
    assert not target.supports("avx2")


@pytest.mark.parametrize("known_numba", [True, False])
def test_two_processes_that_save_at_once_keep_their_own_code(
    configure, monkeypatch, tmp_path, known_numba
):
    """Each finds no index. The first one's index is written last, and the second one's code."""
    monkeypatch.setattr(
        numba_internals, "SHORTCUTS_ON", numba_internals.SHORTCUTS_ON and known_numba
    )
    configure(CACHE_LOCATOR_CLASSES="UserWideCacheLocator")  # meant for the user's own functions
    value, hits, folder = run(np.float64)
    assert (value, hits) == (4, 0)
    assert folder.is_relative_to(tmp_path / target.target_name())
    (index,) = tmp_path.rglob("*.nbi")
    first = index.rename(tmp_path / "first")
    assert run(np.uint8)[:2] == (4, 0)
    first.replace(index)
    assert run(np.float64)[:2] == run(np.uint8)[:2] == (4, 1)


def test_a_part_of_the_cache_that_cannot_be_written_gets_a_notice(configure, tmp_path):
    (tmp_path / target.target_name()).touch()
    jit._spare_folder.cache_clear()
    with pytest.warns(Notice, match="each run compiles kernels again"):
        value, _, folder = run()
    assert value == 4
    assert folder.is_relative_to(jit._spare_folder().name)
    jit._spare_folder().cleanup()
    jit._spare_folder.cache_clear()


def test_without_the_compiler_a_kernel_says_so(configure):
    configure(DISABLE_JIT=1)
    with pytest.raises(InputError, match=r"NUMBA_DISABLE_JIT.*unset it"):
        jit.Kernel(narrow.function)()
