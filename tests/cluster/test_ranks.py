"""One answer: on any number of ranks, dealt or shuffled, read by all ranks or by rank 0."""

import json
from pathlib import Path

import numpy as np
import pytest
from launch import mpirun
from scipy import sparse

import mpisub

pytestmark = pytest.mark.mpi

PROGRAM = Path(__file__).parents[1] / "programs" / "many_runs.py"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("ranks"), np.random.default_rng(0)
    (folder / "scratch").mkdir()
    np.save(folder / "dense.npy", random.normal(size=(3001, 5)))
    np.save(folder / "long.npy", random.normal(size=(250_007, 9)).astype(np.float16))
    np.save(folder / "bytes.npy", random.integers(0, 256, (53, 3), np.uint8))
    np.save(folder / "equal.npy", np.ones((211, 2), np.float32))
    mask = random.random((503, 40)) < 0.1
    sparse.save_npz(folder / "sparse.npz", sparse.csr_array(mask * random.random(mask.shape)))
    lines = [
        f"{'abcde'[i % 5]},{random.random()},{'NA' if i % 9 == 4 else i % 7}" for i in range(307)
    ]
    (folder / "table.csv").write_text("kind,x,y\n" + "\n".join(lines))
    return folder


@pytest.fixture(scope="module")
def alone(folder):
    return json.loads(mpirun(1, PROGRAM, folder).stdout)


@pytest.mark.parametrize("ranks", [2, 3, 5])
def test_every_bit_is_the_same_as_on_one_rank(folder, alone, ranks):
    assert json.loads(mpirun(ranks, PROGRAM, folder).stdout) == alone
    assert not list((folder / "scratch").iterdir())


def test_another_seed_gives_other_rows(alone):
    assert alone["exemplar"]["indices"] != alone["another seed"]["indices"]


def test_collectives_in_slices_and_their_counts():
    mpirun(3, PROGRAM.with_name("collectives.py"))


def test_a_rank_reports_its_work_and_older_files_load(folder, tmp_path):
    result = mpisub.select(folder / "long.npy", 3, out=tmp_path / "r.json")
    (rank,) = result.ranks
    assert rank.cpu_seconds > 0 and rank.read_bytes >= 250_007 * 9 * 2 and rank.sent_bytes == 0
    document = json.loads((tmp_path / "r.json").read_text())
    for key in ("cpu_seconds", "read_bytes", "sent_bytes", "scratch_bytes"):
        del document["ranks"][0][key]
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert mpisub.Result.load(tmp_path / "r.json").ranks[0].cpu_seconds is None
