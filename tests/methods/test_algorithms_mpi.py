"""Run as a program, this file prints every algorithm's picks on the ranks that it has."""

import json
import sys

import numpy as np
import pytest
from launch import mpirun
from launch import mpisub as command

import mpisub
from mpisub.methods.registry import TABLE_1

N, K = 9001, 6  # a pass has three blocks
CAPACITIES = {"greedi": 240, "randgreedi": 290, "coreset": 470, "dthresh-greedy": 560}


def all_runs(path):
    array = np.load(path)
    problems = {
        "exemplar": (path, {"eval_sample": 100, "initial": [7, 4500]}),
        "logdet": (array, {"objective": "logdet"}),
        "groups": (path, {"eval_sample": 100, "group_column": 0, "per_group": 1}),
    }
    runs = {}
    for problem, (data, options) in problems.items():
        for algorithm in TABLE_1:
            capacity = CAPACITIES.get(algorithm, 40)
            try:
                result = mpisub.select(
                    data, K, capacity=capacity, algorithm=algorithm, epsilon=0.5, seed=3, **options
                )
            except mpisub.InputError as error:
                runs[f"{problem} {algorithm}"] = str(error)
                continue
            assert max(each.largest_part for each in result.rounds) <= capacity
            runs[f"{problem} {algorithm}"] = {
                "rows": result.indices.tolist(),
                "rounds": [[each.machines, each.best_value] for each in result.rounds],
                "ranks": max(each.ranks for each in result.rounds),
            }
    return runs


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("algorithms") / "points.npy"
    random = np.random.default_rng(0)
    np.save(path, np.column_stack([random.integers(0, 4, N), random.standard_normal((N, 3))]))
    return str(path)


@pytest.mark.mpi
def test_three_ranks_pick_what_one_does(data):
    alone, spread = all_runs(data), json.loads(mpirun(3, __file__, data).stdout)
    refused = {name for name, run in alone.items() if isinstance(run, str)}
    assert refused == {"groups coreset", "groups threshold-mr"}
    for name in alone.keys() - refused:
        assert (alone[name].pop("ranks"), spread[name].pop("ranks")) == (
            (1, 1) if name.endswith("random") else (1, 3)
        )
    assert spread == alone
    one_machine = mpisub.select(data, K, "logdet", capacity=N, seed=3)
    assert spread["logdet greedy"]["rows"] == one_machine.indices.tolist()


@pytest.mark.mpi
def test_a_refusal_ends_all_ranks_with_one_message(data):
    options = "-k", K, "--algorithm", "greedi", "--capacity", 100
    done = command("select", data, *options, ranks=3, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("at least 234") == 1


if __name__ == "__main__":
    found = all_runs(sys.argv[1])
    if mpisub.is_root():
        print(json.dumps(found))
