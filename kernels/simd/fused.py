"""a * b + c in float32, rounded once, so that it has the same bits on every processor."""

from typing import Any

from llvmlite import ir

from mpisub.kernels.simd.emit import call
from mpisub.kernels.target import has_fma


def emit_fma(code: Any, a: Any, b: Any, c: Any) -> Any:
    """For three vectors of float32."""
    if not has_fma():  # LLVM would call the C library once for each lane
        return _emit_in_float64(code, a, b, c)
    return call(code, f"llvm.fma.v{a.type.count}f32", a.type, a, b, c)


def _emit_in_float64(code: Any, a: Any, b: Any, c: Any) -> Any:
    """The product is exact in float64. The sum is *rounded to odd*: cut off towards zero, with its
    last bit set if anything was lost. It then lies halfway between two float32 only if the exact
    sum does, so rounding it again does no harm.
    """
    doubles, words = (ir.VectorType(t, a.type.count) for t in (ir.DoubleType(), ir.IntType(64)))
    product = code.fmul(code.fpext(a, doubles), code.fpext(b, doubles))
    addend = code.fpext(c, doubles)
    total = code.fadd(product, addend)
    # Knuth's TwoSum gives the rounding error exactly. It is NaN if the sum is not finite.
    taken = code.fsub(total, product)
    error = code.fadd(code.fsub(product, code.fsub(total, taken)), code.fsub(addend, taken))
    outwards = code.fmul(error, total)
    too_far, too_near = (code.fcmp_ordered(sign, outwards, doubles(None)) for sign in "<>")
    cut = code.add(code.bitcast(total, words), code.sext(too_far, words))
    odd = code.or_(cut, code.zext(code.or_(too_far, too_near), words))
    return code.fptrunc(code.bitcast(odd, doubles), a.type)
