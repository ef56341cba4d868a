"""Sixteen float32 lanes as one value, with arithmetic operators.

LLVM maps the type to one AVX-512 register, two of AVX2, or four of SSE or NEON. Each lane gets
the same operations in the same order on all of them, and nothing is left to the auto-vectorizer.
`load` and `store` take a flat index into a C-contiguous float32 array and check no bounds.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from mpisub.kernels.jit import CALLEE, inlined
from mpisub.kernels.simd.emit import call, folded, shuffled
from mpisub.kernels.simd.fused import emit_fma

LANES = 16

FLOATS = ir.VectorType(ir.FloatType(), LANES)
WORDS = ir.VectorType(ir.IntType(32), LANES)
HALF_WORDS = ir.VectorType(ir.IntType(16), 2 * LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes_type = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), FLOATS.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_lanes_type(array, types.intp), build) if _is_floats(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, _lanes_type), build) if _is_floats(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring that place's line into the cache. It may lie outside the array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        reading, second_level, data = map(ir.IntType(32), (0, 2, 1))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, reading, second_level, data)

    return (types.none(array, types.intp), build) if _is_floats(array) else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(FLOATS(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return shuffled(builder, first, first, [0] * LANES)

    return _lanes_type(types.float32), build


def lanewise(arity: int, emit: Any) -> Any:
    """A kernel function of one to three lane values, from ``emit(builder, *values)``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    typed = _lanes_type(*[_lanes_type] * arity), build
    by_arity = (lambda _, a: typed, lambda _, a, b: typed, lambda _, a, b, c: typed)
    return intrinsic(by_arity[arity - 1])


fma = lanewise(3, emit_fma)  # a * b + c, rounded once
sqrt = lanewise(1, lambda code, a: call(code, f"llvm.sqrt.v{LANES}f32", FLOATS, a))
maximum = lanewise(2, lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
minimum = lanewise(2, lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b))


def _define(symbol: Any, instruction: str) -> None:
    function = lanewise(2, lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(symbol, strict=False, jit_options=CALLEE | {"forceinline": True})
    def _(a: Any, b: Any) -> Any:
        return (lambda a, b: function(a, b)) if a == b == _lanes_type else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The float64 sum of the lanes, added pairwise in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        doubles = builder.fpext(arguments[0], ir.VectorType(ir.DoubleType(), LANES))
        return folded(builder, doubles, builder.fadd)

    return types.float64(_lanes_type), build


@intrinsic
def any_positive(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], FLOATS(None))
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(above, bits), bits(0))

    return types.boolean(_lanes_type), build


@inlined
def four(array: np.ndarray, at: int) -> Any:
    """Four lane values in a row."""
    return (
        load(array, at),
        load(array, at + LANES),
        load(array, at + 2 * LANES),
        load(array, at + 3 * LANES),
    )
