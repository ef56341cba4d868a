"""How kernels are compiled and cached: the one place that sets Numba's flags.

Numba notices only edits to the file that defines a cached function, not to the code it calls. So
each function is cached in a folder named by a digest of every kernel file that goes into it. These
folders lie in one for each processor and set of compiler settings, and hold one for each signature.
"""

import hashlib
import os
import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial, update_wrapper, wraps
from inspect import unwrap
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types import BaseNamedTuple
from numba.extending import overload_method, typeof_impl

from mpisub.errors import InputError, MpisubError, Notice
from mpisub.kernels.numba_internals import CalleeCompiler, KernelCompiler, load_without_compiler
from mpisub.kernels.target import target_name

Function = TypeVar("Function", bound=Callable[..., Any])

# No "reassoc" and no "contract": a gain must have the same bits in a vector loop's body as in its
# remainder, or equal rows would not tie. Kernels spell out their lanes and fused multiply-adds.
FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": False}
FLAGS |= {"no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
CALLEE = FLAGS | {"no_cpython_wrapper": True, "pipeline_class": CalleeCompiler}

_PACKAGE = "mpisub.kernels."
_IMPORT = re.compile(r"^ *from mpisub\.kernels\.([\w.]+) import", re.MULTILINE)
_compiling = threading.RLock()


def require_compiler() -> None:
    """The vector types and the greedy queue exist only in compiled code."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but mpisub's kernels run only when compiled; unset it"
        )


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept; None if it is not writable, and each process compiles."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "mpisub")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


@cache
def _sources(module: str) -> frozenset[str]:
    """The text of a kernel module and of all those that it imports names from."""
    text = Path(__file__).parent.joinpath(module.replace(".", "/") + ".py").read_text("utf-8")
    return frozenset([text]).union(*map(_sources, _IMPORT.findall(text)))


@cache
def _digest(names: tuple[str, ...]) -> str:
    modules = [name.removeprefix(_PACKAGE).partition(":")[0] for name in names]
    texts = sorted(frozenset().union(*map(_sources, modules)))
    return hashlib.sha256("\0".join([*names, *texts]).encode()).hexdigest()[:16]


def _cache_by_signature(dispatcher: Any, folder: Path) -> None:
    """Give each signature a cache folder of its own.

    Numba numbers the files of a folder without a lock, so two processes that save at once could
    leave one signature with the other's code for good. The cache is turned on only here: a Numba
    that compiled by another way would start slowly, but could not load the wrong code.
    """
    load_or_compile = dispatcher.compile

    def compile_signature(signature: Any) -> Any:
        own_folder = folder / hashlib.sha256(repr(signature).encode()).hexdigest()[:16]
        with _compiling:
            if not _cache_in(dispatcher, own_folder):
                _cache_in_spare_folder(dispatcher, own_folder.name)
            load_without_compiler(dispatcher)
            return load_or_compile(signature)

    dispatcher.compile = compile_signature


def _cache_in(dispatcher: Any, folder: Path) -> bool:
    """Whether Numba took the folder. If it cannot write there, it takes one beside the source."""
    settings = vars(numba.config)
    ours = {"CACHE_DIR": str(folder), "CACHE_LOCATOR_CLASSES": ""}
    users = {name: settings.get(name) for name in ours}
    settings.update(ours)
    try:
        dispatcher.enable_caching()
    finally:
        settings.update(users)
    return Path(dispatcher.stats.cache_path).is_relative_to(folder)


def _cache_in_spare_folder(dispatcher: Any, name: str) -> None:
    if not _cache_in(dispatcher, Path(_spare_folder().name, name)):
        raise MpisubError(
            f"Numba {numba.__version__} does not keep kernels in the folder that it is given; "
            "install an older Numba"
        )


@cache
def _spare_folder() -> tempfile.TemporaryDirectory[str]:
    warnings.warn(
        f"cannot write inside {cache_folder()}, so each run compiles kernels again; set "
        "NUMBA_CACHE_DIR to a folder of your own",
        Notice,
        stacklevel=1,
    )
    return tempfile.TemporaryDirectory(prefix="mpisub-kernels-")


class Kernel:
    """A function that is compiled at its first call from Python, and built into other kernels.

    ``parts`` are other kernel classes that get built into it.
    """

    def __init__(
        self, function: Callable[..., Any], parts: Iterable[Any] = (), allocates: bool = False
    ) -> None:
        update_wrapper(self, function)
        self.function, self.allocates, self._parts = function, allocates, parts

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __get__(self, state: Any, _: Any = None) -> Any:
        return self if state is None else partial(self.dispatcher, state)

    @cached_property
    def dispatcher(self) -> Any:
        require_compiler()
        function, folder, flags = self.function, cache_folder(), FLAGS | {"_nrt": self.allocates}
        names = (function.__module__, *(f"{p.__module__}:{p.__qualname__}" for p in self._parts))
        dispatcher = numba.njit(**flags)(function)
        if folder is not None and all(name.startswith(_PACKAGE) for name in names):
            _cache_by_signature(dispatcher, folder / target_name() / _digest(names))
        return dispatcher

    @cached_property
    def callee(self) -> Any:
        return numba.njit(_nrt=self.allocates, forceinline=False, **CALLEE)(self.function)


class _Helper(Kernel):
    @cached_property
    def dispatcher(self) -> Any:
        return self.function

    @cached_property
    def callee(self) -> Any:
        return numba.njit(_nrt=False, forceinline=True, **CALLEE)(self.function)


typeof_impl.register(Kernel)(lambda each, _: numba.typeof(each.callee))


def kernel(function: Function) -> Function:
    """Decorate a function that Python or another kernel calls, and that makes no array.

    It counts no references to arrays, which would take much of its compiling and of a short call.
    """
    return cast(Function, Kernel(function))


def allocating(function: Function) -> Function:
    """Decorate a kernel that makes or returns an array, or gets one from another kernel."""
    return cast(Function, Kernel(function, allocates=True))


def inlined(function: Function) -> Function:
    """Decorate a small helper of kernels, which LLVM must inline. Python calls it uncompiled."""
    return cast(Function, _Helper(function))


def methods(*declared: Callable[..., Any]) -> None:
    """Let kernels call methods with these names and parameters, on any NamedTuple that has them.

    Such a method makes no array itself.
    """
    flags = CALLEE | {"_nrt": False, "forceinline": False}
    for each in map(unwrap, declared):
        overload_method(BaseNamedTuple, each.__name__, strict=False, jit_options=flags)(_body(each))


def _body(method: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(method)(lambda state, *_: unwrap(getattr(state.instance_class, method.__name__)))
