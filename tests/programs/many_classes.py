"""--stratify, with classes that run alone and together. Rank 0 prints what came out."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

import mpisub

warnings.simplefilter("ignore")
if len(sys.argv) > 2:  # so that large classes run together, and lie in scratch
    from mpisub.job.classes import labels, layout

    layout.MOST_ALONE = 80
    layout.ALWAYS_ALONE, layout._LEAST_BATCH, layout._WAVE_BYTES, labels.BLOCK = 30, 20, 3000, 64

random = np.random.default_rng(0)
CLASSES = random.permutation(np.repeat(np.arange(14), [1, 2, 420, 90, *[9] * 10]))
POINTS = random.normal(size=(len(CLASSES), 8)) + CLASSES[:, None] % 3
TABLE, OUTSIDE = Path(sys.argv[1], "table.csv"), random.normal(size=(5, 8))
FROM_FILE = {"stratify": 8, "missing": "drop", "assign": True}
SPARSE, WEIGHTS = csr_array(POINTS.clip(min=0)), random.integers(1, 4, len(CLASSES)) / 10
CASES = {
    "tree": (TABLE, FROM_FILE | {"capacity": 100}),
    "local": (TABLE, FROM_FILE | {"algorithm": "local", "capacity": 200, "certify": True}),
    "k-center": (TABLE, FROM_FILE | {"objective": "k-center", "capacity": 50, "avoid": OUTSIDE}),
    "radius": (POINTS, {"objective": "k-center", "radius": 3.5, "k": 150}),
    "weights": (POINTS, {"sample_weight": WEIGHTS, "assign": True, "phantom": "far"}),
    "stochastic": (POINTS, {"optimizer": "stochastic", "normalize": "columns"}),
    "refined": (POINTS, {"refine": True, "certify": True}),
    "query": (POINTS, {"objective": "facility-location", "query": OUTSIDE}),
    "logdet": (POINTS, {"objective": "logdet", "avoid": OUTSIDE}),
    "sparse": (SPARSE, {"assign": True, "capacity": 100}),
    "coverage": (SPARSE, {"objective": "coverage", "element_weights": {"1": 3.0}}),
    "batched": (POINTS, {"stratify": np.arange(len(POINTS)) % 70, "k": 140}),
    "random": (POINTS, {"algorithm": "random"}),
}

if mpisub.is_root():
    table = np.column_stack([POINTS, CLASSES])
    table[[7, 300], 2] = np.nan
    np.savetxt(TABLE, table, delimiter=",")
found = {}
for name, (data, options) in CASES.items():
    result = mpisub.select(data, **{"k": 60, "stratify": CLASSES} | options)
    numbers = [result[key] for key in ("full_value", "radius", "loss", "random_loss")]
    numbers += [result[key] for key in ("guarantee", "upper_bound", "loss_bound")]
    arrays = [result[key] for key in ("indices", "gains", "weights", "labels")]
    found[name] = [*(None if each is None else each.tolist() for each in arrays), *numbers]
    if name == "tree":
        found["scored"] = mpisub.score(data, result.indices[::-1], **FROM_FILE).gains.tolist()
if mpisub.is_root():
    print(json.dumps(found))
