"""What Numba compiles for: the processor, and the settings that change the machine code."""

import hashlib
from functools import cache

import numba
from llvmlite import binding
from numba.core.codegen import get_host_cpu_features

# Names in numba.config. Numba's own cache takes no notice of them.
_SETTINGS = (
    "BOUNDSCHECK", "DEBUG_JIT", "DEBUG_NRT", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML",
)  # fmt: skip

_MULTIPLY_ADD = """
declare float @llvm.fma.f32(float, float, float)
define float @probe(float %a, float %b, float %c) {
  %sum = call float @llvm.fma.f32(float %a, float %b, float %c)
  ret float %sum
}
"""


@cache
def processor() -> tuple[str, str]:
    """Its name and its features in LLVM's words, such as ``haswell`` and ``+avx2,-avx512f``."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return (
        binding.get_host_cpu_name() if name is None else name,
        get_host_cpu_features() if features is None else features,
    )


def supports(feature: str) -> bool:
    """Whether the processor that Numba compiles for has this feature, as LLVM names it."""
    return f"+{feature}" in processor()[1].split(",")


@cache
def target_name() -> str:
    """Processes may share machine code only if this is the same."""
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    facts = binding.get_process_triple(), processor(), numba.__version__, settings
    return f"{processor()[0]}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:8]}"


@cache
def has_fma() -> bool:
    """Whether a fused multiply-add is an instruction. LLVM is asked, because a name implies
    features that are not listed."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(cpu=name, features=features)
    return "fmaf" not in machine.emit_assembly(binding.parse_assembly(_MULTIPLY_ADD))
