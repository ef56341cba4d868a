"""k-center under a real launcher, and with it the other selections that need more than TREE's."""

import json
import re
from pathlib import Path

import naive_kcenter
import numpy as np
import pytest
from launch import mpirun, mpisub, rows_in
from scipy.spatial.distance import cdist

from mpisub.options import size

pytestmark = pytest.mark.mpi

PROGRAM = Path(__file__).parents[1] / "programs" / "other_selections.py"


def test_every_bit_is_the_same_on_1_2_and_3_ranks(tmp_path):
    random = np.random.default_rng(0)
    narrow, wide = random.integers(0, 9, (3001, 2)), random.normal(size=(1001, 8))
    arrays = {"narrow": narrow, "wide": wide, "outside": random.normal(size=(9, 8))}
    for name, array in (arrays | {"distances": cdist(wide[:300], wide[:300])}).items():
        np.save(tmp_path / f"{name}.npy", array)
    np.savetxt(tmp_path / "wide.csv", wide, delimiter=",")
    alone, *spread = (json.loads(mpirun(ranks, PROGRAM, tmp_path).stdout) for ranks in (1, 2, 3))
    assert spread == [alone, alone]
    for name in ("narrow", "wide"):
        assert alone[name][0] == naive_kcenter.farthest_first(arrays[name], 40)[0]
    assert alone["text"][0] == naive_kcenter.farthest_first(wide, 40, [1, 2], arrays["outside"])[0]


def test_a_pool_on_all_ranks_gives_the_plain_loops_picks(tmp_path):
    assert mpirun(3, PROGRAM.with_name("spread_pools.py"), tmp_path).stdout.count("done") == 3


@pytest.mark.parametrize("shape", [(1_500_000, 3), (20_000, 1500)])
def test_the_peak_stays_under_the_budget(tmp_path, shape):
    data, out = tmp_path / "data.npy", tmp_path / "r.json"
    np.save(data, np.random.default_rng(0).integers(0, 256, shape, np.uint8))
    select = ["select", data, "-k", 400, "--objective", "k-center", "--normalize", "columns"]
    refusal = mpisub(*select, "--capacity", 9000, "--memory", "100M", check=False)
    least = re.search(r"the least that works is --memory (\w+)", refusal.stderr)[1]
    done = mpisub(*select, "--capacity", 9000, "--memory", least, "--out", out, ranks=2)
    assert len(rows_in(done.stdout)) == 400 and "radius" in done.stderr
    assert max(r["peak_rss_bytes"] for r in json.loads(out.read_text())["ranks"]) <= size(least)
