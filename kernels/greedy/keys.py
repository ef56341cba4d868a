"""Gains as int64 keys, and vector searches over a span of them.

The bits of a non-negative float64 rise with its value, so a key orders like its gain, leaves room
for the two marks below, and turns a geometric grid of thresholds into a division.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.jit import inlined
from mpisub.kernels.simd.emit import call
from mpisub.kernels.simd.horizontal import spread

UNKNOWN = 2**63 - 1  # never evaluated: above every gain
GONE = -1  # picked, refused or not eligible: below every gain
FANOUT = 64

_WORD = ir.IntType(64)
_KEYS = ir.VectorType(_WORD, FANOUT)


@inlined
def key_of(gain: float) -> int:
    """A gain that rounding made negative, or NaN, counts as zero."""
    return int(np.float64(gain if gain > 0.0 else 0.0).view(np.int64))


def _load_span(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = builder.gep(array.data, [builder.mul(arguments[1], _WORD(FANOUT))])
    return builder.load(builder.bitcast(first, _KEYS.as_pointer()), align=8)


@intrinsic
def largest(_: Any, keys: Any, span: Any) -> Any:
    """The largest of ``keys[span * FANOUT:][:FANOUT]``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        keys = _load_span(context, builder, signature, arguments)
        return call(builder, f"llvm.vector.reduce.smax.v{FANOUT}i64", _WORD, keys)

    return types.int64(keys, types.int64), build


@intrinsic
def reaching(_: Any, keys: Any, span: Any, threshold: Any) -> Any:
    """A mask whose bit j says that ``keys[span * FANOUT + j] >= threshold``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        thresholds = spread(builder, arguments[2], FANOUT)
        keys = _load_span(context, builder, signature, arguments)
        return builder.bitcast(builder.icmp_signed(">=", keys, thresholds), _WORD)

    return types.int64(keys, types.int64, types.int64), build


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The number of the lowest set bit; 64 if there is none."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), build
