"""Removing near-duplicates.

peers        Against blocked NumPy and usearch, on sentence embeddings with planted near-copies.
approximate  Its recall on those, and its time on ten times the generated rows.
large        1,000,000 × 384 generated rows under --memory 1G, on 1 and 16 ranks, and with copies.

A planted copy is a row with noise, at a cosine distance from 0 to 0.12. Both peers list the pairs,
and a plain loop then applies the rule to them.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import Timing, report, run_parts, side_by_side
from large_k_data import sentences

import mpisub

RADII = 0.05, 0.1
dedup = partial(mpisub.dedup, metric="cosine", threads=1)

ON_EACH_RANK = """
import sys, numpy, mpisub, mpisub.cli.process
mpisub.cli.process.tune()  # as the command line does
options = {"radius": 0.05, "metric": "cosine", "memory": "1G", "threads": 1}
mpisub.dedup(numpy.load(sys.argv[1], mmap_mode="r")[:5000], **options)
result = mpisub.dedup(sys.argv[1], quiet=False, **options)
if mpisub.is_root():
    print(max(rank.cpu_seconds for rank in result.ranks))
"""


def with_copies(rows: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    random = np.random.default_rng(seed)
    noise = random.standard_normal((count, rows.shape[1]), np.float32) / rows.shape[1] ** 0.5
    copies = rows[random.integers(len(rows), size=count)] + noise * random.random((count, 1)) * 0.54
    both = np.vstack([rows, copies / np.linalg.norm(copies, axis=1, keepdims=True)], dtype="f4")
    return random.permutation(both)


def generated(n: int) -> np.ndarray:
    """Gaussian rows of length 1, whose variances are those of the sentences' principal axes."""
    deviations = np.linalg.eigvalsh(np.cov(sentences().T)).clip(min=0) ** 0.5
    rows = np.random.default_rng(0).standard_normal((n, 384), np.float32)
    rows *= deviations.astype(np.float32)
    return np.divide(rows, np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None], out=rows)


def kept_by_rule(n: int, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    kept = np.ones(n, bool)
    for at in np.argsort(later):
        kept[later[at]] &= not kept[earlier[at]]
    return np.flatnonzero(kept)


def by_numpy(rows: np.ndarray, radius: float, step: int = 1024) -> np.ndarray:
    pairs = []
    for top in range(0, len(rows), step):
        for left in range(top, len(rows), step):
            near = np.flatnonzero(rows[top : top + step] @ rows[left : left + step].T >= 1 - radius)
            i, j = np.divmod(near, len(rows[left : left + step]))
            pairs.append(np.array([top + i, left + j])[:, top + i < left + j])
    return kept_by_rule(len(rows), *np.hstack(pairs))


def by_usearch(rows: np.ndarray, radius: float) -> np.ndarray:
    from usearch.index import Index

    index = Index(ndim=rows.shape[1], metric="cos")
    index.add(np.arange(len(rows)), rows, threads=1)
    found = index.search(rows, 100, threads=1)
    i, place = np.nonzero(found.distances <= radius)
    j = found.keys[i, place].astype(np.int64)
    return kept_by_rule(len(rows), np.minimum(i, j)[i != j], np.maximum(i, j)[i != j])


def peers() -> None:
    rows = with_copies(sentences(54_000), 6000)
    for radius in RADII:
        for name, peer, least in ("blocked NumPy", by_numpy, 8), ("usearch", by_usearch, 20):
            runs = partial(peer, rows, radius), partial(dedup, rows, radius)
            theirs, ours = side_by_side(*runs, repeats=2)
            differing = len(np.setxor1d(theirs.returned, ours.returned.indices))
            note = f"we drop {ours.returned.duplicates['dropped']:,}, and {differing} rows differ"
            report(f"radius {radius}: {name} ÷ ours", theirs, ours, least=least, note=note)


def approximate() -> None:
    rows = with_copies(sentences(54_000), 6000)
    for radius in RADII:
        exact, result = dedup(rows, radius), dedup(rows, radius, approximate=True)
        true = result.duplicates["dropped"] / exact.duplicates["dropped"]
        missed = " (MISSED)" * (true < 0.98 or abs(true - result.recall) > 0.01)
        print(f"radius {radius}: recall {true:.2%}, stated as {result.recall:.2%}{missed}")
        stated, true = exact.duplicates["dropped_within"][25][1], dedup(rows, radius / 2).duplicates
        print(f"    at half the radius the plot drops {stated:,}, and a run {true['dropped']:,}")
    runs = (
        partial(dedup, with_copies(generated(9 * n), n), 0.05, approximate=True)
        for n in (100_000, 10_000)
    )
    large, small = side_by_side(*runs, repeats=1)
    note = ", ".join(f"recall {each.returned.recall:.2%}" for each in (large, small))
    report("--approximate on 1,000,000 rows ÷ on 100,000", large, small, most=13, note=note)


def busiest(data: Path, ranks: int) -> Timing:
    """The CPU time of the busiest rank, without its start-up."""
    command = ["mpirun", "-n", str(ranks), sys.executable, "-c", ON_EACH_RANK, data]
    return Timing([float(subprocess.check_output(command))], None)


def large() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(data := Path(folder, "rows.npy"), rows := generated(1_000_000))
        distinct = busiest(data, 1)
        report("work speed-up on 16 ranks", distinct, busiest(data, 16), least=12)
        rows[np.random.default_rng(0).random(len(rows)) < 0.9] = rows[0]
        np.save(data, rows)
        report("CPU time with 90% copies ÷ without", busiest(data, 1), distinct, most=1)


if __name__ == "__main__":
    run_parts(__doc__, peers, approximate, large)
