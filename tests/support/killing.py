"""Selections by each algorithm that saves often, and a way to kill one of their ranks."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from launch import finish, start

KILLABLE = Path(__file__).parents[1] / "programs" / "killable.py"

SELECTIONS = {
    "tree": {"k": 7, "capacity": 60, "eval_sample": 100},
    "local": {"k": 600, "algorithm": "local", "capacity": 700},
    "energy": {"k": 600, "objective": "energy", "capacity": 700},
    "dedup": {"objective": "dedup", "radius": 0.25, "capacity": 100, "score_column": 0},
    "k-center": {"k": 600, "objective": "k-center", "capacity": 100},
}


def points_with_ties(seed=0):
    random = np.random.default_rng(seed)
    points = random.normal(size=(7001, 3)).round(1)
    points[random.random(7001) < 0.3] = 1
    return points


def flags(keywords):
    return [
        word
        for name, value in keywords.items()
        for word in ("-k" if name == "k" else f"--{name.replace('_', '-')}", value)
    ]


def answer(result):
    rounds = [[each.machines, each.best_value] for each in result.rounds]
    return [
        result.indices.tolist(),
        result.gains.tolist(),
        result.full_value,
        result.radius,
        result.duplicates or rounds,  # dedup's blocks depend on the ranks
    ]


def saved_bytes(checkpoint):
    """In its journal and its machines' files."""
    total = 0
    for file in [checkpoint / "journal", *checkpoint.glob("machines-*/*")]:
        with suppress(OSError):
            total += file.stat().st_size
    return total


def kill_rank(victim, ranks, arguments, folder, saved, size, delay=0, leeway=0, **options):
    """Start a run in ``folder``, and kill a rank ``delay`` seconds after the checkpoint
    ``saved`` has grown to ``size`` bytes. Meanwhile it grows by about ``leeway`` at most."""
    marks = [folder / f"{rank}.pid" for rank in range(ranks or 1)]
    for mark in marks:
        mark.unlink(missing_ok=True)

    def ready():
        started = all(mark.exists() and mark.read_text() for mark in marks)
        return started and saved_bytes(saved) >= size

    env = {"MOST_BYTES": str(size + leeway), "SAVED": str(saved)}
    process = start(ranks, KILLABLE, *arguments, cwd=folder, env=env, **options)
    deadline = time.monotonic() + 200
    while not ready():
        if process.poll() is not None or time.monotonic() > deadline:
            process.terminate()
            raise AssertionError(f"the checkpoint never had {size} bytes: {finish(process, 20)}")
        time.sleep(0.002)
    time.sleep(delay)
    assert process.poll() is None
    os.kill(int(marks[victim].read_text()), signal.SIGKILL)
    assert finish(process, 60).returncode != 0
