"""All that reaches into Numba's internals: shortcuts for a quick start.

On a version of Numba with which they are not tested, its usual ways are taken, which give the
same results. `mpisub doctor` says so.

One shortcut keeps a callee from being optimized once for each level of its callers. The other loads
a cached kernel without importing the compiler, which saves time and memory in every process.
"""

from functools import partial
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

TESTED_VERSION = (0, 68)
SHORTCUTS_ON = numba.version_info.short == TESTED_VERSION


def load_without_compiler(dispatcher: Any) -> None:
    if SHORTCUTS_ON:
        dispatcher._cache.load_overload = partial(_load, dispatcher._cache)


def _load(store: Any, signature: Any, context: Any) -> Any:
    """Numba's own loader first imports its whole compiler: 0.3 s and 50 MB that no kernel needs.

    It also compiles its runtime, in 30 ms. Only code that counts references calls that.
    """
    from numba.core.runtime import rtsys

    with store._guard_against_spurious_io_errors():
        cached = store._cache_file.load(store._index_key(signature, context.codegen()))
        if cached is None:
            return None
        _, _, (machine_code, _) = cached[0]
        if b"NRT_" in machine_code:
            rtsys.initialize(context)
        return store._impl.rebuild(context, cached)


class _OptimizedOnce(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class KernelCompiler(Compiler):
    """Optimizes once. Numba's two earlier rounds serve to drop reference counts."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if SHORTCUTS_ON and not self.state.flags.nrt:
            self.state.library = _OptimizedOnce(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()


class _Unoptimized(_OptimizedOnce):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class CalleeCompiler(Compiler):
    """Stops at LLVM's IR, for a function that only other kernels call.

    Numba optimizes each function with all that it calls, and makes machine code of it, so a loop
    that lies five calls deep is compiled six times. Only the outermost of these ever runs.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if SHORTCUTS_ON:
            context = self.state.targetctx  # this function's own copy
            self.state.library = _Unoptimized(context.codegen(), "callee")
            # The entry point is never called, but must be a built-in function that equals no other.
            context.get_executable = lambda *_: object().__sizeof__
