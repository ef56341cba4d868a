"""Every benchmark of this release, one after another. Keep the machine otherwise idle."""

import subprocess
import sys
from pathlib import Path

from harness import REAL_DATA
from labelled_data import GARMENT_LABELS
from large_k_data import IMAGES, WORDNET

BENCHMARKS = """peers, peak, logdet, exemplar, large_runs, large_k, reading,
k_center, outside_rows, streams, horizontal, horizontal --method local,
horizontal --method k-center, horizontal --method energy --inputs npy,
horizontal --method fixed-rows --inputs npy, horizontal --studies weak --inputs npy,
horizontal --studies weak --method local --inputs npy, shuffle, rare_rows, fixed_rows, energy,
training, dedup, proofs --large, cost_model"""

TABLES = ("parkinsons_updrs.data", "letter-recognition.data", "retail.dat")
NEEDED = [*(REAL_DATA / name for name in TABLES), IMAGES, GARMENT_LABELS, WORDNET / "data.noun"]

if absent := [path.name for path in NEEDED if not path.exists()]:
    sys.exit(f"{REAL_DATA} has no {', '.join(absent)}; docs/paper.md says where to get the data")

failed = False
for name, *options in map(str.split, BENCHMARKS.split(",")):
    print(f"\n== benchmarks/{name}.py", *options, flush=True)
    script = Path(__file__).with_name(f"{name}.py")
    failed |= subprocess.run([sys.executable, script, *options]).returncode != 0
sys.exit(failed)
