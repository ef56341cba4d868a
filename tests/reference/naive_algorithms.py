"""Short serial twins of the distributed algorithms. ``f`` maps a list of rows to its value.

They share only the random draws with the real ones.
"""

import math
from itertools import combinations

import numpy as np

from mpisub.kernels.rows.permutation import permute
from mpisub.methods.baselines.support.independent_partition import IndependentPartition
from mpisub.seeds import Purpose, permutation_keys


def coverage_of(matrix, initial=()):
    sets = [frozenset(np.flatnonzero(row).tolist()) for row in matrix]
    covered = frozenset().union(*(sets[row] for row in initial))
    return lambda rows: len(covered.union(*(sets[row] for row in rows))) - len(covered)


def optimum(f, n, k, allows=lambda rows: True):
    sets = (rows for size in range(k + 1) for rows in combinations(range(n), size))
    return max(f(rows) for rows in sets if allows(rows))


def gain(f, picks, row):
    return f([*picks, row]) - f(picks)


def plain_greedy(f, rows, k, rounded=lambda gain: gain):
    picks, rows = [], sorted(set(rows))
    while rows and len(picks) < k:
        picks.append(max(rows, key=lambda row: rounded(gain(f, picks, row))))
        rows.remove(picks[-1])
    return picks


def shuffled(rows, n, seed, turn):
    lots = permute(np.arange(n), n, permutation_keys(seed, Purpose.ALGORITHM, turn))
    return sorted(rows, key=lots.__getitem__)


def parts_of(partition):
    return [partition.members(i, i + 1).tolist() for i in range(partition.machines)]


def two_rounds(f, parts, k, kept):
    firsts = [plain_greedy(f, part, kept) for part in parts]
    second = plain_greedy(f, [row for picks in firsts for row in picks], k)
    return max([*(picks[:k] for picks in firsts), second], key=f)


def greedy(f, n, k, capacity, seed, epsilon):
    return plain_greedy(f, range(n), k)


def random(f, n, k, capacity, seed, epsilon):
    return shuffled(range(n), n, seed, 0)[:k]


def greedi(f, n, k, capacity, seed, epsilon):
    m = math.ceil(n / capacity)
    return two_rounds(f, [range(n * i // m, n * (i + 1) // m) for i in range(m)], k, k)


def randgreedi(f, n, k, capacity, seed, epsilon):
    return two_rounds(
        f, parts_of(IndependentPartition(n, gathered=k).partition(capacity, seed)), k, k
    )


def coreset(f, n, k, capacity, seed, epsilon):
    kept = math.ceil(2 * math.sqrt(2) * k)
    return two_rounds(
        f, parts_of(IndependentPartition(n, gathered=kept).partition(capacity, seed)), k, kept
    )


def dthresh_greedy(f, n, k, capacity, seed, epsilon):
    def threshold_below(gain):  # the optimizer's grid is even in the bits of a float
        return int(np.float64(gain).view(np.int64)) // int(epsilon * 2**52)

    rounds, pool, solutions = math.ceil(1 / epsilon), set(), []
    scattering = IndependentPartition(n, pooled=(rounds - 1) * k, rounds=rounds)
    for turn in range(rounds):
        for part in parts_of(scattering.partition(capacity, seed, turn)):
            solutions.append(plain_greedy(f, pool.union(part), k, threshold_below))
        pool = pool.union(*solutions)
    return max(solutions, key=f)


def add_reaching(f, picks, sample, threshold, k):
    for row in sample:
        if len(picks) < k and gain(f, picks, row) >= threshold:
            picks.append(row)


def reaching(f, n, picks, threshold):
    return [row for row in range(n) if row not in picks and gain(f, picks, row) >= threshold]


def greedy_scaling(f, n, k, capacity, seed, epsilon):
    picks, turn = [], 0
    for threshold in [*((1 + epsilon) ** power for power in range(40, -1, -1)), 0]:
        while len(picks) < k and (left := reaching(f, n, picks, threshold)):
            add_reaching(f, picks, shuffled(left, n, seed, turn)[:capacity], threshold, k)
            turn += 2
    return picks


def threshold_mr(f, n, k, capacity, seed, epsilon):
    """Without the random rows that make the best set up to k."""
    single = max(f([row]) for row in range(n))
    solutions, turn, power = [], 1, 0
    while (1 + epsilon) ** power <= k:
        threshold, picks = single * (1 + epsilon) ** power / (2 * k), []
        while len(picks) < k:
            left = reaching(f, n, picks, threshold)
            add_reaching(f, picks, shuffled(left, n, seed, turn)[:capacity], threshold, k)
            turn += 1 + bool(left)
            if len(left) <= capacity:
                break
        solutions.append(picks)
        power += 1
    return max(solutions, key=f)
