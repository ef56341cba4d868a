import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpisub import InputError
from mpisub.cluster.resources import divide
from mpisub.methods.tree.memory import TreeMemoryModel
from mpisub.objectives.support.base import Footprint
from mpisub.options import size
from mpisub.plan.memory import MIB
from mpisub.plan.rounds import guarantee, plan_rounds, two_round_capacity
from mpisub.rows import Shape


def model(n=10**8, d=100, k=50):
    return TreeMemoryModel(Shape(n, d), k, footprint=Footprint(10 * MIB, MIB, 1000, 4000))


def test_figure_1_of_the_paper():
    assert [each.machines for each in plan_rounds(16 * 7, 2 * 7, 7)] == [8, 4, 2, 1]


@given(st.integers(1, 10**10), st.integers(1, 60), st.integers(1, 200))
def test_every_round_drops_an_item_and_obeys_the_capacity(n, k, room):
    rounds = plan_rounds(n, k + room, k)
    assert all(each.largest_part <= k + room for each in rounds)
    assert all(each.survivors < each.items for each in rounds[:-1])
    assert rounds[-1].survivors == min(k, n)


def test_a_capacity_of_k_is_refused_unless_all_fits():
    assert len(plan_rounds(5, 5, 5)) == 1
    with pytest.raises(InputError, match="--capacity 5 must be more than k = 5"):
        plan_rounds(6, 5, 5)


@given(st.integers(1, 10**7), st.integers(1, 500))
def test_the_two_round_capacity_is_the_least(n, k):
    capacity = two_round_capacity(n, k)
    assert len(plan_rounds(n, capacity, k)) <= 2
    if capacity > 2 * k:
        assert len(plan_rounds(n, capacity - 1, k)) > 2


def test_the_guarantee_follows_the_rounds():
    one = 1 - 1 / math.e
    assert [guarantee(r, one, 1) for r in (1, 2, 3, 5)] == [one, one / 2, 1 / 6, 1 / 10]
    assert guarantee(2, 0.5, 1.5) == 1 / 5
    assert guarantee(2, 0.5, None) is None


@given(st.integers(10**3, 10**9), st.integers(1, 3072), st.integers(300, 4000), st.integers(2, 64))
def test_a_plan_fits_and_its_capacity_ignores_threads(n, d, mebibytes, threads):
    memory = mebibytes * MIB
    try:
        plan = model(n, d).plan(None, memory, threads)
    except InputError as refusal:
        least = size(re.search(r"works is --memory (\w+)", str(refusal))[1])
        assert least > memory
        assert model(n, d).plan(None, least).peak_bytes <= least
    else:
        assert plan.peak_bytes <= memory
        assert plan.capacity == model(n, d).plan(None, memory).capacity


def test_less_memory_gives_a_smaller_capacity():
    assert model().plan(None, None).capacity == two_round_capacity(10**8, 50)
    assert model().plan(None, 440 * MIB).capacity < two_round_capacity(10**8, 50)


def test_a_capacity_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="does not fit in --memory 512M"):
        model().plan(10**6, 512 * MIB)
    with pytest.raises(InputError, match="this machine or job has 1024M"):
        model().plan(10**6, None, available=1024 * MIB)


def test_a_rank_gets_its_share_of_the_node(monkeypatch):
    monkeypatch.setattr("mpisub.cluster.resources._container_limits", lambda: (64, 2**33))
    assert divide("node", 4, 32, 32, {}).threads == 8
    assert divide("node", 4, 32, 2, {}).threads == 2
    assert divide("node", 8, 2, 2, {}).threads == 1
    assert divide("node", 1, 128, 128, {}).threads == 64
    job = {"SLURM_CPUS_ON_NODE": "12", "SLURM_MEM_PER_NODE": "2048"}
    share = divide("node", 4, 32, 32, job)
    assert (share.threads, share.memory) == (3, 512 * MIB)


@pytest.mark.parametrize(
    ("text", "count"), [("512M", 2**29), ("2g", 2**31), ("1.5GiB", 3 * 2**29), (1000, 1000)]
)
def test_sizes(text, count):
    assert size(text) == count
