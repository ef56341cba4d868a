"""Selection at large k: its loss and time against other libraries and TREE, and its scaling.

Run: python benchmarks/large_k.py [PART ...]
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import large_k_peers as peers
import numpy as np
from harness import Timing, clustered, report, run_parts, side_by_side
from large_k_data import KEPT, fashion, letter, loss_of, sentences
from large_runs import peak, select
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from threadpoolctl import threadpool_limits

import mpisub
from mpisub.studies.workloads import generated, write_npy

on_one_core = partial(mpisub.select, threads=1)

Peer = Callable[[np.ndarray, int], np.ndarray]
PEERS: dict[str, Peer] = {
    f"SuperKMeans, {shape}, {kind}": partial(
        peers.superkmeans, hierarchical=shape != "flat", quantizer=quantizer
    )
    for shape in ("flat", "hierarchical")
    for kind, quantizer in (("float32", "f32"), ("8-bit", "sq8"))
}
PEERS |= {
    "faiss": peers.faiss_kmeans,
    "MiniBatchKMeans": peers.minibatch_kmeans,
    "FasterPAM": peers.fasterpam,
}
MATRIX_ROWS = 20_000

PROTOTYPE = [  # the losses of the same method in plain NumPy, with three regroupings
    ("letter", letter, 2_000, 1.139),
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), 600, 2.735),
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), 6_000, 1.695),
    ("Fashion-MNIST 14 × 14", partial(fashion, 14), 18_000, 0.947),
    ("Fashion-MNIST", fashion, 6_000, 13.86),
]


def report_loss(work: str, loss: float, other: float, most: float, note: str = "") -> None:
    verdict = "met" if loss <= most * other else "MISSED"
    print(
        f"{work}\n    {loss / other:.4f}× = {loss:.5g} ÷ {other:.5g}; "
        f"target ≤ {most:g} {verdict}{'; ' * bool(note)}{note}",
        flush=True,
    )


def losses() -> None:
    for name, load, k, prototype in PROTOTYPE:
        points = load()
        (ours,) = side_by_side(partial(on_one_core, points, k), repeats=3)
        random = loss_of(points, np.random.default_rng(0).permutation(len(points))[:k])
        note = f"{ours.median:.3g} s; random rows give {random:.4g}"
        loss = loss_of(points, ours.returned.indices)
        report_loss(f"{name}, k = {k:,}: the loss ÷ the prototype's", loss, prototype, 1.01, note)


def fasterpam() -> None:
    points, k = letter(), 2_000
    theirs, refined = partial(peers.fasterpam, points, k), partial(on_one_core, refine=True)
    pam, ours = side_by_side(theirs, partial(refined, points, k), repeats=3)
    report("letter, k = 2,000: FasterPAM ÷ --refine", pam, ours, least=10)
    pair = loss_of(points, ours.returned.indices), loss_of(points, pam.returned)
    report_loss("the same: the loss of --refine ÷ FasterPAM's", *pair, 1.005)


def picks(points: np.ndarray, k: int, **options: bool) -> np.ndarray:
    return on_one_core(points, k, **options).indices


def against(name: str, points: np.ndarray, ways: dict[str, Peer], least: float) -> None:
    """The fastest of a peer's ways to 10% of the rows, in CPU time."""
    calls = (partial(each, points, len(points) // 10) for each in (picks, *ways.values()))
    ours, *others = side_by_side(*calls, repeats=5, clock=time.process_time)
    way, other = min(zip(ways, others, strict=True), key=lambda pair: pair[1].median)
    report(f"{name}, -k 10%: {way} ÷ mpisub", other, ours, least=least)
    pair = loss_of(points, ours.returned), loss_of(points, other.returned)
    report_loss("the same: the loss of mpisub ÷ its", *pair, 1)


def kmeans() -> None:
    against("Fashion-MNIST 14 × 14", fashion(14), {"faiss": peers.faiss_kmeans}, least=10)


def superkmeans() -> None:
    ways = {name: each for name, each in PEERS.items() if "hierarchical" in name}
    against("Fashion-MNIST 14 × 14", fashion(14), ways, least=1.2)
    against("60,000 sentences", sentences(60_000), ways, least=1.2)


def frontier() -> None:
    """Loss against CPU time, of one warm run each. FasterPAM needs the whole matrix of costs."""
    tables = {
        "Fashion-MNIST, 60,000 × 196": fashion(14),
        "Sentences, 60,000 × 384": sentences(60_000),
        f"Fashion-MNIST, {MATRIX_ROWS:,} × 196": fashion(14)[:MATRIX_ROWS],
    }
    ways = {"mpisub": picks, "mpisub --refine": partial(picks, refine=True), **PEERS}
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, 3), tables.items(), strict=True):
        for (name, way), marker in zip(ways.items(), "*Po^svDXp", strict=True):
            if way is peers.fasterpam and len(points) > MATRIX_ROWS:
                continue
            way(points[:5000], 500)
            with threadpool_limits(1):
                start, rows = time.process_time(), way(points, len(points) // 10)
                seconds, loss = time.process_time() - start, loss_of(points, rows)
            print(f"{title}, {name}: {seconds:.3g} s, loss {loss:.4g}, {len({*rows})} rows")
            axes.plot(seconds, loss, marker, markersize=9, label=name)
        axes.set(title=title, xscale="log", xlabel="CPU seconds for 10% of the rows", ylabel="Loss")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    KEPT.parent.mkdir(exist_ok=True)
    figure.savefig(KEPT.parent / "frontier.png", dpi=90)


def copies() -> None:
    points = clustered(300_000, 8)
    alike = points.copy()
    alike[np.random.default_rng(0).permutation(len(points))[:270_000]] = points[0]
    calls = (partial(on_one_core, each, "10%") for each in (alike, points))
    timings = side_by_side(*calls, repeats=3, clock=time.process_time)
    report("generated 300,000 × 8, -k 10%: with 90% copies ÷ without", *timings, most=1)


def every_k() -> None:
    """The default against TREE on all rows, on both sides of the k at which `auto` changes."""
    loaders = {"letter": letter, "sentences": sentences, "Fashion-MNIST": partial(fashion, 14)}
    for name, load in loaders.items():
        points = load()
        n = len(points)
        for k in (10, 50, 255, 256, 1_000, n // 10, n // 4, n // 2):
            ours = mpisub.select(points, k)
            tree = mpisub.select(points, k, algorithm="tree", eval_sample="all", memory="8G")
            work = f"{name}, k = {k:,}: the loss of {ours.settings['algorithm']} ÷ that of TREE"
            pair = loss_of(points, ours.indices), loss_of(points, tree.indices)
            report_loss(f"{work} on all rows", *pair, 1.02)


def sampled_loss(path: Path, picks: np.ndarray, count: int = 20_000) -> float:
    """On a sample, because all rows would take 10¹³ distances."""
    points = np.load(path, mmap_mode="r")
    sample = np.sort(np.random.default_rng(1).choice(len(points), count, replace=False))
    return loss_of(points[sample], points[np.sort(picks)])


def ten_million() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = {n: Path(folder) / f"{n}.npy" for n in (10**7, 10**6)}
        for n, path in paths.items():
            write_npy(path, n, generated(n, 32))
        runs = (partial(select, path, 2, "--memory", "512M", k="10%") for path in paths.values())
        select(paths[10**6], 2, k=1000)  # fills the kernel cache
        timings = [Timing([(result := run()).seconds], result) for run in runs]
        report("generated 10,000,000 × 32, -k 10%, 2 ranks: ÷ 1,000,000 rows", *timings, most=13)
        for (n, path), timing in zip(paths.items(), timings, strict=True):
            result, random = timing.returned, np.random.default_rng(0).permutation(n)[: n // 10]
            shares = [
                np.mean([getattr(rank, phase) for rank in result.ranks]) / result.seconds
                for phase in ("communication_seconds", "waiting_seconds")
            ]
            note = f"{len(result.rounds)} rounds, peak {peak(result):.0f} MB of 512, "
            note += "{:.0%} communicating and {:.0%} waiting".format(*shares)
            pair = sampled_loss(path, result.indices), sampled_loss(path, random)
            report_loss(f"{n:,} rows: the loss ÷ that of random rows", *pair, 1, note)


def bound() -> None:
    points = letter()
    (ours,) = side_by_side(partial(on_one_core, points, 2_000, certify=True), repeats=1)
    pair = loss_of(points, ours.returned.indices), ours.returned.loss_bound
    report_loss("letter, k = 2,000: the loss ÷ loss_bound", *pair, 1.03, f"{ours.median:.3g} s")


if __name__ == "__main__":
    run_parts(
        __doc__,
        losses,
        fasterpam,
        kmeans,
        superkmeans,
        frontier,
        copies,
        bound,
        every_k,
        ten_million,
    )
