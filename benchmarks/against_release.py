"""This checkout against release 0.2: large k, TREE on wide data, first runs and small ones.

Run in a clone: python benchmarks/against_release.py [PART ...]
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Timing, report, run_parts, side_by_side
from large_k_data import fashion, patches, sentences
from peer_cases import CASES, K
from sklearn.datasets import load_digits

import mpisub

RELEASE = "10e0069"
CHECKOUT = Path(__file__).resolve().parents[1]

SERVER = """
import pickle, sys, time, warnings, mpisub
warnings.simplefilter("ignore")
data = pickle.load(sys.stdin.buffer)
while keywords := pickle.load(sys.stdin.buffer):
    start = time.process_time()
    result = mpisub.select(data, threads=1, **keywords)
    seconds = time.process_time() - start
    figures = {"loss": result.loss, "algorithm": result.settings["algorithm"]}
    figures["indices"] = result.indices
    pickle.dump((seconds, figures), sys.stdout.buffer)
    sys.stdout.flush()
"""


@cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


def versions() -> tuple[Path, Path]:
    """The folders of the release and of this checkout."""
    return Path(_unpacked().name), CHECKOUT


class Server:
    """A process that imports mpisub from some folder, and runs `select` on one thread."""

    def __init__(self, process: Any) -> None:
        self._process = process
        self.cpu_seconds = 0.0  # of all calls
        self.figures: list[dict[str, Any]] = []  # of each call

    def send(self, message: Any) -> None:
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def select(self, **keywords: Any) -> None:
        """The first call is to warm up. The others take the seeds 0, 1 and so on."""
        self.send({"seed": max(0, len(self.figures) - 1)} | keywords)
        seconds, figures = pickle.load(self._process.stdout)
        self.cpu_seconds += seconds
        self.figures.append(figures)


@contextmanager
def serving(folder: Path, data: Any) -> Iterator[Server]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as process:
        server = Server(process)
        server.send(data)
        yield server
        server.send(None)


def time_select(data: Any, repeats: int = 3, **keywords: Any) -> list[Timing]:
    """The CPU times of the release and of this checkout. ``returned`` has each turn's figures."""
    release, checkout = versions()
    with serving(release, data) as old, serving(checkout, data) as new:
        timings = side_by_side(
            partial(old.select, **keywords),
            partial(new.select, **keywords),
            repeats=repeats,
            clock=lambda: old.cpu_seconds + new.cpu_seconds,
        )
    return [
        Timing(timings[0].seconds, old.figures[1:]),
        Timing(timings[1].seconds, new.figures[1:]),
    ]


def report_select(name: str, data: Any, least: float, repeats: int = 3, **keywords: Any) -> None:
    """With the mean of the exact losses. This checkout's may be at most 0.5% higher."""

    def exact_loss(turn: dict[str, Any]) -> float:
        if turn["algorithm"] == "local":  # it may have estimated its loss
            return mpisub.score(data, turn["indices"], quiet=True).loss
        return turn["loss"]

    old, new = time_select(data, repeats, **keywords)
    old_loss, new_loss = (np.mean([*map(exact_loss, each.returned)]) for each in (old, new))
    verdict = "met" if new_loss <= 1.005 * old_loss else "MISSED"
    note = f"by {new.returned[0]['algorithm']}; losses {old_loss:.5g} and {new_loss:.5g}, "
    note += f"target ≤ 1.005× {verdict}"
    report(f"{name}, CPU time: the release ÷ this checkout", old, new, least=least, note=note)


def command(folder: Path, *words: Any, cold: bool = False) -> None:
    """`mpisub select` from that folder. If ``cold``, it starts with an empty cache."""
    with tempfile.TemporaryDirectory() as empty:
        subprocess.run(
            [sys.executable, "-m", "mpisub", "select", *map(str, words), "--quiet"],
            cwd=folder, env=os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {}),
            stdout=subprocess.DEVNULL, check=True,
        )  # fmt: skip


def time_command(data: np.ndarray, *words: Any, repeats: int, cold: bool = False) -> list[Timing]:
    """By the clock, of the release and of this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "data.npy"), data)
        runs = (partial(command, version, path, *words, cold=cold) for version in versions())
        return side_by_side(*runs, repeats=repeats)


def large_k() -> None:
    report_select("Fashion-MNIST 14 × 14, -k 10%", fashion(14), least=2, repeats=5, k="10%")
    report_select("60,000 sentence embeddings, -k 10%", sentences(60_000), 2, repeats=5, k="10%")


def many_rows() -> None:
    for k in ("10%", "1%"):
        report_select(f"960,000 patches of Fashion-MNIST, -k {k}", patches(), 2, repeats=2, k=k)


def middle_k() -> None:
    report_select("60,000 sentence embeddings, k = 255", sentences(60_000), least=2, k=255)
    report_select("Fashion-MNIST, k = 255", fashion(), least=2, k=255)


def wide() -> None:
    pixels = (255 * fashion()).round().astype(np.uint8)
    name = "Fashion-MNIST, --normalize rows, k = 50"
    timings = time_command(pixels, "-k", 50, "--normalize", "rows", repeats=7)
    report(f"{name}, a warm command: the release ÷ this checkout", *timings, least=1.5)
    report_select(name, pixels, least=0, repeats=5, k=50, normalize="rows")


def first_run() -> None:
    timings = time_command(fashion(14), "-k", "10%", repeats=3, cold=True)
    work = "a first -k 10% on Fashion-MNIST 14 × 14: the release ÷ this checkout"
    report(work, *timings, least=1.5)
    for name in ("exemplar", "logdet"):
        words = "-k", 30, "--objective", name
        timings = time_command(load_digits().data, *words, repeats=3, cold=True)
        report(f"a first {name} command on digits: the release ÷ this checkout", *timings)


def small() -> None:
    for name, case in CASES.items():
        data = case.data()
        keywords = {"k": K, "objective": name, "capacity": data.shape[0], **case.options}
        timings = time_select(data, repeats=21, **keywords)
        report(f"{name}, {case.title}, CPU time: the release ÷ this checkout", *timings)


if __name__ == "__main__":
    run_parts(__doc__, large_k, many_rows, middle_k, wide, first_run, small)
