"""Settings as plain data: for the result file, and as a checkpoint's identity."""

import json
import os
import platform
import sys
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mpisub import __version__
from mpisub.cluster.world import library
from mpisub.compat import READING, name_in_checkpoints
from mpisub.data import paths_in
from mpisub.job.inputs.opening import Inputs
from mpisub.job.inputs.other_data import OTHER_DATA
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.terms import describe_objective
from mpisub.plan.memory import Plan
from mpisub.plan.task import sample_size
from mpisub.runtime.run import Run
from mpisub.settings import COLUMN_OPTIONS, GROUPS, RunOptions, Settings, is_path

_PLAIN = {str, int, float, bool, type(None)}  # the types that JSON gives back unchanged


def _named(value: Any) -> str | None:
    """A file's path, or a placeholder for what Python passed."""
    if value is None:
        return None
    name = getattr(value, "__qualname__", type(value).__name__)
    return os.fspath(value) if is_path(value) else f"<{name}>"


def _listed(weights: Any) -> Any:
    if isinstance(weights, Mapping):
        return {str(name): float(weight) for name, weight in weights.items()}
    return _named(weights) if weights is None or is_path(weights) else np.asarray(weights).tolist()


def _keywords(settings: Settings, capacity: int) -> dict[str, Any]:
    keywords = settings.keywords()
    for name in COLUMN_OPTIONS:  # an array's values are part of the data's checksum
        if not isinstance(keywords[name], str | int | None):
            keywords[name] = _named(keywords[name])
    return (
        keywords
        | {
            "capacity": capacity,
            "objective": describe_objective(settings.objective),
            "element_weights": _listed(settings.objective.element_weights),
            "constraint": _named(settings.constraint.constraint),
        }
        | {name: _named(keywords[name]) for name in OTHER_DATA}
    )


def stored_settings(settings: Settings, run: Run, data: Any, on_sample: bool) -> dict[str, Any]:
    """The keywords that repeat the run, and some facts about it. Call on rank 0."""
    objective, initial = run.problem.objective, run.problem.initial
    keywords = _keywords(settings, run.capacity)
    if settings.task.stratify is None:  # else each class has settled its own
        keywords |= objective.settled()
    keywords["initial"] = initial.numbers[initial.positions >= 0].tolist() or None
    extended = run.problem.sample_count > sample_size(run.plan.eval_sample, run.points.shape.n)
    if run.plan.small_sample or extended:  # with an --eval-sample, the run would not be repeated
        keywords["eval_sample"] = None
    versions = {"mpisub": __version__, "python": platform.python_version()}
    versions |= {
        n: sys.modules[n].__version__ for n in ("numpy", "numba", "scipy") if n in sys.modules
    }
    facts = {
        "data": paths if len(paths := paths_in(data)) > 1 else _named(paths[0] if paths else data),
        "read": run.source.dataset.summary,
        "on_sample": on_sample,
        "versions": versions | {"mpi": library() if run.comm.size > 1 else None},
    }
    if run.source.dataset.read_as_before:
        facts["read_as"] = "0.2"
    stored = keywords | facts
    others = {name: value for name, value in stored.items() if type(value) not in _PLAIN}
    return stored | dict(json.loads(json.dumps(others)))


def sample_sizes(run: Run) -> list[int] | None:
    """The points in a small evaluation sample and in the large one, if the run used both."""
    small = run.plan.small_sample
    return [small, sample_size(run.plan.eval_sample, run.points.shape.n)] if small else None


def identity(
    settings: Settings, inputs: Inputs, objective: Objective, plan: Plan, checksums: dict[str, int]
) -> dict[str, Any]:
    """All that the answer depends on. Data is known by its content, so files may move."""
    keywords = _keywords(settings, plan.capacity)
    keywords["initial"] = zlib.crc32(inputs.initial.tobytes()) or None
    keywords |= {name: [checksums[name]] if name in checksums else None for name in OTHER_DATA}
    if (weights := objective.options.element_weights) is not None:
        keywords["element_weights"] = zlib.crc32(json.dumps(_listed(weights)).encode())
    keywords["algorithm"] = name_in_checkpoints(keywords["algorithm"])
    shape = inputs.source.shape
    facts: dict[str, Any] = {"data": [shape.n, shape.d, shape.dtype, checksums["data"]]}
    if not inputs.read_as_before:
        facts["reading"] = READING
    if plan.small_sample:
        facts["small_sample"] = plan.small_sample
    if plan.in_bytes:
        facts["in_bytes"] = True
    if plan.rare_rows:
        facts["rare_rows"] = True
    if plan.mends_rounding:
        facts["mends_rounding"] = True
    return facts | {
        each.name: keywords[each.name]
        for group in GROUPS
        if group is not RunOptions
        for each in fields(group)
        if keywords[each.name] != each.default
    }
