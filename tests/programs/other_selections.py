"""Selections beyond plain TREE, each in a few ways. Rank 0 prints what came out."""

import json
import sys
from pathlib import Path

import numpy as np

import mpisub
from mpisub.methods.matching import distance
from mpisub.runtime import run

run.BLOCK_BYTES = 2**14  # so that every rank has some blocks
distance.CHEAP //= 8  # so that these rows' energy distance is estimated, and a class's is not
folder = Path(sys.argv[1])
WEIGHTS, CLASSES = np.arange(1001) % 5 / 2, np.arange(1001) % 3
K_CENTER, OUTSIDE = {"objective": "k-center", "assign": True}, folder / "outside.npy"
TREE = {"capacity": 130, "eval_sample": 300}
LOCAL, ENERGY = {"algorithm": "local", "capacity": 300}, {"objective": "energy", "capacity": 300}
TRADE = {"score_column": np.arange(1001) % 97, "score_share": 0.5, "initial": [1, 2]}
CASES = {
    "narrow": ("narrow.npy", K_CENTER | {"capacity": 60}),
    "wide": ("wide.npy", K_CENTER | {"capacity": 60, "threads": 2}),
    "text": ("wide.csv", K_CENTER | {"capacity": 200, "avoid": OUTSIDE, "initial": [1, 2]}),
    "classes": ("wide.npy", K_CENTER | {"stratify": CLASSES}),
    "matrix": ("distances.npy", K_CENTER | {"similarity": "distance"}),
    "k-medoids": ("distances.npy", {"similarity": "distance", "capacity": 90, "assign": True}),
    "avoid": ("wide.npy", TREE | {"avoid": OUTSIDE}),
    "query": ("wide.csv", TREE | {"objective": "facility-location", "query": OUTSIDE}),
    "logdet": ("wide.npy", {"objective": "logdet", "query": OUTSIDE, "capacity": 400}),
    "weights": ("wide.npy", TREE | {"sample_weight": WEIGHTS, "assign": True}),
    "local": ("wide.npy", LOCAL | {"sample_weight": WEIGHTS}),
    "fixed rows": ("wide.csv", LOCAL | TRADE | {"avoid": OUTSIDE, "k": "10,40"}),
    "energy": ("wide.csv", ENERGY | TRADE | {"sample_weight": WEIGHTS, "k": "10,40"}),
    "another target": ("wide.npy", ENERGY | {"represent": OUTSIDE, "threads": 2}),
    "energy by class": ("wide.npy", ENERGY | {"stratify": CLASSES, "assign": True}),
    "random": (
        "wide.npy",
        TREE | {"objective": "graph-cut", "redundancy": 9, "optimizer": "random-greedy"},
    ),
}

found = {}
for name, (file, options) in CASES.items():
    # Only rank 0 needs the arrays.
    own = {key: each for key, each in options.items() if mpisub.is_root() or np.ndim(each) == 0}
    result = mpisub.select(folder / file, **{"k": 40} | own)
    numbers = [result[key] for key in ("full_value", "radius", "loss", "random_loss")]
    numbers += [result.energy_distance, result.score_weight]
    arrays = [result[key] for key in ("indices", "gains", "weights", "labels")]
    scored = mpisub.score(folder / file, result).radius if name in ("text", "matrix") else None
    found[name] = [*(None if each is None else each.tolist() for each in arrays), *numbers, scored]
if mpisub.is_root():
    print(json.dumps(found))
