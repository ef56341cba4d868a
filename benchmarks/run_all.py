"""Every benchmark, one after another. Keep the machine otherwise idle."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = """peers, against_release, logdet, exemplar, large_runs, large_k, reading,
k_center, outside_rows, streams, horizontal, horizontal --method local,
horizontal --method k-center, horizontal --method energy --inputs npy,
horizontal --method fixed-rows --inputs npy, shuffle, rare_rows, fixed_rows, energy, training,
dedup, proofs --large, cost_model"""

failed = False
for name, *options in map(str.split, BENCHMARKS.split(",")):
    print(f"\n== benchmarks/{name}.py", flush=True)
    script = Path(__file__).with_name(f"{name}.py")
    failed |= subprocess.run([sys.executable, script, *options]).returncode != 0
sys.exit(failed)
