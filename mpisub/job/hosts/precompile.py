"""Small runs on generated data, which between them call the kernels that real runs need."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.job.commands import select
from mpisub.methods.auto import FOR_LARGE_K, method_asked_for, own_method
from mpisub.objectives import build_objective
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.protocols import RoundsToBytes
from mpisub.settings import Settings

_SHUFFLED_ROWS = 260_000
_ROUNDED_SHAPE = 30_000, 96  # the least that is rounded to bytes
_SCREENED_SHAPE = 2**15, 2**10  # the least for which 32 picks are scored with float32's help


def precompile(name: str) -> None:
    """For the built-in objective of that name, with its default options."""
    with tempfile.TemporaryDirectory() as folder:
        for data, options in _runs(name, Path(folder)):
            select(Communicator(), data, {"objective": name, "k": 2, "quiet": True} | options)
    method_asked_for(Settings.from_keywords(objective=name)).compile_for_ranks()


def _runs(name: str, folder: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    random = np.random.default_rng(0)
    if name == "influence":
        from scipy.sparse import random_array

        graph = random_array((300, 300), density=0.02, format="csr", random_state=random)
        yield from ((graph, options) for options in _variants(300))
        return
    if own_method(settings := Settings.from_keywords(objective=name)):
        by_radius = {"k": None, "radius": 0.01, "approximate": True}
        size: dict[str, Any] = {"k": 300} if method_asked_for(settings).takes_k else by_radius
        for d, dtype in product((3, 20), (np.float32, np.float64)):
            yield random.random((3000, d)).astype(dtype), size | {"capacity": 1000}
        yield random.random((20_000, 3)), size  # too many rows to compare all with all
        return
    scores: dict[str, Any] = {"score_column": 0} if name == "score" else {}
    objective = build_objective(ObjectiveOptions(objective=name, **scores))
    # Narrow and wide rows take different kernels, and so do rows around the origin.
    tables: list[np.ndarray] = [random.random((12_000, 8)), random.random((6_000, 200), np.float32)]
    if not objective.nonnegative and not scores:
        tables.append(random.standard_normal((16_000, 16)))
    for table in tables:
        yield from ((table, scores | options) for options in _variants(len(table)))

    may_normalize = not (objective.nonnegative or objective.reads_zeros or scores)
    normalized = {"normalize": "rows"} if may_normalize else {}
    for d in (2, 3):  # the shuffle moves these rows in words of 8 and of 4 bytes
        path = folder / f"{d}.npy"
        np.save(path, random.random((_SHUFFLED_ROWS, d), np.float32))
        yield path, scores | normalized | {"checkpoint": folder / f"saved-{d}"}
    if isinstance(objective, RoundsToBytes):
        for dtype in (np.float32, np.float64):
            yield random.random(_ROUNDED_SHAPE, dtype), {}
        yield random.random(_SCREENED_SHAPE, np.float32), {"k": 32}
    if dissimilarity_of(objective):
        yield tables[0][:400], {"k": 100, "stratify": np.arange(400) % 100}
        for table in tables[:2]:
            yield table[:5000], {"k": 500, "certify": True, "capacity": 2000} | FOR_LARGE_K


def _variants(n: int) -> Iterator[dict[str, Any]]:
    """Threads share one large machine through kernels of their own."""
    for optimizer in ("lazy", "stochastic"):
        yield {"optimizer": optimizer, "capacity": n, "threads": 2}
    yield {"capacity": 100, "refine": True, "certify": True}
