"""Awkward cases of dedup, exact and approximate. Rank 0 prints what came out."""

import json

from naive_dedup import awkward_case

import mpisub


def outcome(seed, **more):
    points, options = awkward_case(seed)
    result = mpisub.dedup(points, **options | more)
    return result.indices.tolist(), result.weights.tolist(), result.duplicates, result.recall


found = {
    "exact": [outcome(seed) for seed in range(20)],
    "approximate": [outcome(seed, approximate=True, capacity=200) for seed in range(8)],
}
if mpisub.is_root():
    print(json.dumps(found))
