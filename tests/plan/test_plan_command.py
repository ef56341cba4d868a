import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import mpirun
from launch import mpisub as command

import mpisub
from mpisub.errors import InputError
from mpisub.job.forecast import forecast
from mpisub.job.workload import DataFacts
from mpisub.options import size
from mpisub.plan.site import CACHED, PARALLEL
from mpisub.report.forecast import plan_text
from mpisub.rows import Shape
from mpisub.settings import Settings

SHARED_KEYS = ("items", "machines", "ranks", "largest_part")


def planned(n, d=8, ranks=None, site=None, pilot=None, **options):
    return forecast(DataFacts(Shape(n, d)), Settings.from_keywords(**options), ranks, site, pilot)


def shapes_of(rounds):
    return [[each[key] for key in SHARED_KEYS] for each in rounds]


@settings(max_examples=25)
@given(st.integers(1, 400), st.integers(1, 12), st.none() | st.integers(1, 40))
def test_the_rounds_are_those_that_select_runs(n, k, above_k):
    options = {"k": k, "capacity": above_k and k + above_k, "objective": "logdet", "bandwidth": 1}
    result = mpisub.select(np.random.default_rng(n).random((n, 8), np.float32), **options)
    plan = planned(n, ranks=1, **options)
    assert shapes_of(plan["rounds"]) == shapes_of(result.rounds)
    assert (plan["guarantee"], plan["capacity"]) == (result.guarantee, result.settings["capacity"])


@pytest.mark.mpi
def test_a_file_under_a_memory_that_binds(tmp_path):
    data, out = tmp_path / "wide.npy", tmp_path / "result.json"
    np.save(data, np.random.default_rng(0).random((9000, 2000), np.float32))
    options = [data, "-k", 4, "--objective", "logdet", "--threads", 1]
    ample = json.loads(command("plan", *options, "--json").stdout)
    options += ["--memory", ample["peak_rss_bytes"] - 120 * 2**20]
    plan = json.loads(command("plan", *options, "--ranks", 2, "--json").stdout)
    command("select", *options, "--out", out, ranks=2)
    result = mpisub.Result.load(out)
    assert plan["capacity"] < ample["capacity"]
    assert shapes_of(plan["rounds"]) == shapes_of(result.rounds)
    assert max(rank.peak_rss_bytes for rank in result.ranks) <= plan["peak_rss_bytes"]
    assert plan["scratch_bytes"] == 9000 * (8 + 4 * 2000)
    shape = ["--n", 9000, "--d", 2000, *options[1:], "--ranks", 2, "--json"]
    assert json.loads(command("plan", *shape).stdout) == plan


def test_ten_billion_rows_need_neither_mpi_nor_a_kernel(tmp_path):
    program = """
import atexit, sys
atexit.register(lambda: print("MPI" * ("mpi4py.MPI" in sys.modules), end=""))
from mpisub.cli import main
main()"""
    arguments = ["plan", "--n", "1e10", "--d", 32, "-k", 100, "--json"]
    done = mpirun(None, "-c", program, *arguments, env={"NUMBA_CACHE_DIR": str(tmp_path)})
    plan = json.loads(done.stdout)
    assert [(each["items"], each["machines"]) for each in plan["rounds"]] == [
        (10**10, 10**4),
        (10**6, 1),
    ]
    assert plan["most_ranks"] == 10**4
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("objective", ["exemplar", "logdet", "feature-based"])
def test_the_time_follows_the_work(objective):
    options = {"objective": objective, "algorithm": "tree"}

    def seconds(n=10**8, ranks=4, site=CACHED, k=100, **more):
        plan = planned(n, ranks=ranks, site=site, k=k, **options, **more)
        assert math.isclose(sum(plan["phases"].values()), plan["seconds"])
        return plan["seconds"]

    assert 7 < seconds(n=10**9) / seconds() < 13
    assert 1.5 < seconds() / seconds(ranks=8) <= 2
    assert seconds() < min(seconds(k=400), seconds(d=64), seconds(site=PARALLEL))


@pytest.mark.parametrize(("n", "d"), [(10**8, 8), (10**9, 32), (10**10, 32)])
def test_the_suggested_ranks_are_efficient(n, d):
    plan = planned(n, d, k=100)
    assert plan["ranks"] > 1 and plan["efficiency"] >= 0.5


def test_the_request_holds_the_run():
    plan = planned(10**9, d=100, k=500, ranks=100, threads=4)
    asked = dict(line.removeprefix("#SBATCH --").split("=") for line in plan["sbatch"])
    hours, minutes, _ = map(int, asked["time"].split(":"))
    assert (asked["ntasks"], asked["cpus-per-task"]) == ("100", "4")
    assert 4 * size(asked["mem-per-cpu"]) >= plan["peak_rss_bytes"]
    assert 3600 * hours + 60 * minutes > plan["seconds"] + 180
    assert "\n".join(plan["sbatch"]) in plan_text(plan)


def test_a_slower_pilot_run_slows_the_kernel():
    options = {"k": 5, "objective": "logdet", "capacity": 500}
    run = mpisub.select(np.random.default_rng(0).random((2000, 8)), threads=1, **options)

    def kernel(seconds, **changes):
        pilot = replace(run, rounds=[replace(each, seconds=seconds) for each in run.rounds])
        return planned(10**6, ranks=1, pilot=pilot, **options | changes)["phases"]["kernel"]

    assert kernel(20) / kernel(10) == pytest.approx(2, rel=0.05)
    with pytest.raises(InputError, match="too little to go by"):
        kernel(0.1)
    with pytest.raises(InputError, match="--like needs a run of select with exemplar"):
        kernel(10, objective="exemplar")


def test_what_is_uncertain_is_said():
    assert "ROUGH" not in plan_text(planned(10**6, k=9))
    assert "ROUGH" in plan_text(planned(10**6, k=9, objective="coverage"))
    assert "fewer survivors" in plan_text(planned(10**6, k=9, cost_column=0, budget=3))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-k 5 --n 100", "either DATA, or --n and --d"),
        ("-k 5 --n 1.5 --d 2", "--n must be a whole number"),
        ("--n 100 --d 2", "-k is missing"),
        ("-k 5 --n 100 --d 2 --capacity 5", "must be more than k"),
        ("-k 5 --n 100 --d 2 --memory 1M", "the least that works is --memory"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause):
    done = command("plan", *arguments.split(), check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_k_centers_plan_counts_the_passes_that_more_ranks_spare():
    one, many = (planned(4_000_000, 32, ranks, k=5000, objective="k-center") for ranks in (1, 16))
    kernel = [plan["phases"]["kernel"] for plan in (one, many)]
    assert kernel[0] > 16 * kernel[1] and many["phases"]["rank 0"] < kernel[1]
    assert one["sent_bytes"] == 0 and many["sent_bytes"] >= 5000 * 32 * 4
    assert "the radius is at most 2 times the least" in plan_text(many)
