"""Pick the k most valuable of n items when no machine can hold them all.

    result = mpisub.select("points.npy", k=50, capacity=1000)

This is tree-based compression (Lucic, Bachem, Zadimoghaddam and Krause, 2016). Ranks act as
machines of fixed capacity. Each runs greedy on a random part of the data, and the picks are
compressed again, round by round, until one machine holds them all.

Data flows one way: file, row blocks, partition, scatter, kernel, gather, result. So do imports:
cli, job, methods, runtime, then cluster / optimizers / objectives / data, then kernels. Start
reading at ``methods/tree/algorithm.py``.

The names below are the whole public interface. Importing them starts no MPI and loads no compiler.
"""

from importlib import import_module
from typing import Any

from mpisub import errors as errors

__version__ = "0.3.0"

_MODULES = {
    "InputError": "errors",
    "MpisubError": "errors",
    "Result": "report.result",
    "SubsetSelector": "selector",
    "check_objective": "objectives.check",
    "dedup": "api",
    "is_root": "api",
    "score": "api",
    "select": "api",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mpisub' has no attribute {name!r}")
    return getattr(import_module(f"mpisub.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
