"""``distributed=True``: each rank passes the rows that it holds."""

import re
from pathlib import Path

import numpy as np
import pytest
from launch import mpirun

import mpisub

PROGRAM = Path(__file__).parents[1] / "programs" / "own_rows.py"


@pytest.mark.mpi
def test_the_ranks_own_rows_give_the_answer_of_all_rows_on_one(tmp_path):
    done = mpirun(3, "-m", "mpi4py", PROGRAM, cwd=tmp_path)
    assert done.stdout.split() == re.findall(r"def (check_\w+)", PROGRAM.read_text())


def test_one_process_may_pass_the_keyword_too():
    rows = np.random.default_rng(0).normal(size=(50, 3))
    keywords = {"k": 4, "sample_weight": abs(rows[:, 0]), "phantom": "far"}
    found = mpisub.select(rows, distributed=True, **keywords)
    assert found.indices.tolist() == mpisub.select(rows, **keywords).indices.tolist()
    with pytest.raises(mpisub.InputError, match="distributed must be True or False"):
        mpisub.select(rows, 4, distributed="yes")
