import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from mpisub.kernels.rows.counting_sort import group, radix_order
from mpisub.kernels.rows.permutation import permute, unpermute
from mpisub.partition import balanced_partition, random_partition
from mpisub.seeds import Purpose, permutation_keys, random_subset


def owners(n, capacity, seed, turn=0):
    return balanced_partition(n, capacity, 1, seed, turn).machine_of(np.arange(n))


@given(st.integers(1, 3000), st.integers(0, 2**63 - 1))
def test_the_permutation_is_one(n, seed):
    keys = permutation_keys(seed, Purpose.PARTITION)
    slots = permute(np.arange(n), n, keys)
    assert sorted(slots) == list(range(n))
    assert unpermute(slots, n, keys).tolist() == list(range(n))


@pytest.mark.parametrize("n", [2**31 + 5, 10**10, 2**62])
def test_row_numbers_past_32_bits(n):
    keys, items = permutation_keys(1, Purpose.PARTITION), np.arange(n - 4000, n)
    slots = permute(items, n, keys)
    assert slots.min() >= 0 and slots.max() < n
    assert chisquare(np.bincount((slots / n * 10).astype(int))).pvalue > 1e-3
    assert (unpermute(slots, n, keys) == items).all()


def test_a_partition_of_ten_billion_items_lists_one_machine():
    partition = balanced_partition(10**10, 10**5, 50, 0, 0)
    members = partition.members(99_999, 100_000)
    assert len(np.unique(members)) == 10**5 and members.max() > 2**33
    assert (partition.machine_of(members) == 99_999).all()


@given(st.integers(1, 2000), st.integers(2, 300), st.integers(0, 99))
def test_parts_are_balanced_and_both_directions_agree(n, capacity, seed):
    partition = balanced_partition(n, capacity, 1, seed, 0)
    machine = partition.machine_of(np.arange(n))
    sizes = np.bincount(machine)
    assert len(sizes) == -(-n // capacity)
    assert sizes.max() <= capacity and sizes.max() - sizes.min() <= 1
    assert (partition.members(0, len(sizes)) == np.argsort(machine, kind="stable")).all()


def test_uneven_and_empty_parts():
    sizes = np.array([0, 40, 0, 0, 1, 7, 0])
    machine = random_partition(sizes, 3, 0).machine_of(np.arange(48))
    assert np.bincount(machine, minlength=7).tolist() == sizes.tolist()


def test_all_balanced_partitions_of_a_small_set_are_equally_likely():
    drawn = [owners(6, 2, seed) @ 3 ** np.arange(6) for seed in range(9000)]
    counts = np.unique(drawn, return_counts=True)[1]
    assert len(counts) == 90  # 6! / 2!³
    assert chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("gap", [1, 2, 256, 4096])
def test_related_rows_land_independently(gap):
    machine = owners(200_000, 20_000, 5)
    first = np.flatnonzero(np.arange(200_000 - gap) // gap % 2 == 0)
    assert chisquare(np.bincount(10 * machine[first] + machine[first + gap])).pvalue > 1e-3


def test_seeds_and_rounds_give_unrelated_partitions():
    for other in (owners(10_000, 1000, 1), owners(10_000, 1000, 0, turn=1)):
        assert (owners(10_000, 1000, 0) == other).mean() == pytest.approx(0.1, abs=0.02)


def test_a_sample_is_distinct_and_even():
    sample = random_subset(10**6, 10_000, 0, Purpose.EVALUATION_SAMPLE)
    assert (np.diff(sample) > 0).all()
    assert chisquare(np.bincount(sample // 10**5)).pvalue > 1e-3


@given(st.lists(st.integers(0, 6)))
def test_grouping_is_a_stable_sort(labels):
    labels = np.array(labels, np.int64)
    order, bounds = group(labels, 7)
    assert order.tolist() == np.argsort(labels, kind="stable").tolist()
    assert np.diff(bounds).tolist() == np.bincount(labels, minlength=7).tolist()


@given(st.lists(st.integers(0, 5000) | st.integers(0, 2**62)), st.sampled_from([0, 2**40 - 9]))
def test_the_radix_order_is_that_of_a_stable_sort(listed, offset):
    numbers = np.array(listed, np.int64) + offset
    assert radix_order(numbers).tolist() == np.argsort(numbers, kind="stable").tolist()
