"""Elementary functions of sixteen lanes, where the C library would take them one at a time."""

from typing import Any

import numpy as np

from mpisub.kernels.jit import inlined
from mpisub.kernels.simd.lanes import LANES, WORDS, fma, lanewise, maximum, splat

_MANTISSA_BITS = WORDS([23] * LANES)
# Adding this rounds a small float32 to a whole n, and leaves n + 127 in the low bits.
_ROUNDER = 1.5 * 2**23 + 127
_LOG2_E = 1.4426950408889634
_LN_2 = 0.6931471805599453
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


def _emit_power_of_two(builder: Any, rounded: Any) -> Any:
    shifted = builder.shl(builder.bitcast(rounded, WORDS), _MANTISSA_BITS)
    return builder.bitcast(shifted, rounded.type)


def _emit_biased_exponent(builder: Any, value: Any) -> Any:
    return builder.lshr(builder.bitcast(value, WORDS), _MANTISSA_BITS)


def _emit_exponent(builder: Any, value: Any) -> Any:
    exponent = builder.sub(_emit_biased_exponent(builder, value), WORDS([127] * LANES))
    return builder.sitofp(exponent, value.type)


def _emit_inverse_power(builder: Any, value: Any) -> Any:
    negated = builder.sub(WORDS([254] * LANES), _emit_biased_exponent(builder, value))
    return builder.bitcast(builder.shl(negated, _MANTISSA_BITS), value.type)


_power_of_two = lanewise(1, _emit_power_of_two)
_exponent = lanewise(1, _emit_exponent)  # e = ⌊log₂ x⌋
_inverse_power = lanewise(1, _emit_inverse_power)  # 2^−e


@inlined
def exp2(x: Any) -> Any:
    """2^x for x < 127, to a relative 2e-7. Exactly 1 at 0, and 0 from -127 down or at NaN."""
    x = maximum(x, splat(-127.0))
    rounded = x + splat(_ROUNDER)
    rest = x - (rounded - splat(_ROUNDER))  # in [-1/2, 1/2]
    series = fma(rest, splat(0.00132647273), splat(0.00967151305))
    series = fma(rest, series, splat(0.0555073375))
    series = fma(rest, series, splat(0.240222421))
    series = fma(rest, series, splat(0.693146978))
    return fma(rest, series, splat(1.0)) * _power_of_two(rounded)


@inlined
def exp(x: Any) -> Any:
    """e^x for x < 88, to a relative 2e-7 · (1 + |x|). Exactly 1 at 0, and 0 below -88."""
    return exp2(x * splat(_LOG2_E))


@inlined
def log1p(y: Any) -> Any:
    """ln(1 + y) for y ≥ 0.

    Write 1 + y = 2^e (1 + f), with 1 + f in [√½, √2). Then ln(1 + f) = 2 atanh(f / (f + 2)).
    """
    shifted = fma(y, splat(2**0.5), splat(2**0.5))
    scale = _inverse_power(shifted)
    f = fma(y, scale, scale - splat(1))  # exactly y where y is small
    s = f / (f + splat(2))
    z = s * s
    series = fma(splat(0.2922), z, splat(2 / 5))
    series = fma(series, z, splat(2 / 3))
    series = fma(series, z, splat(2))
    return fma(series, s, _exponent(shifted) * splat(_LN_2))


@inlined
def log(x: float) -> float:
    """ln x for a finite x ≥ 1, to a relative 1e-10, in a form that a loop can vectorize.

    The series is cut short on both sides of 1 alike, so the result never falls as x rises.
    """
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (power << 52)).view(np.float64)  # in [√½, √2)
    z = (rest - 1) / (rest + 1)
    w = z * z
    series = 2 + w * (2 / 3 + w * (2 / 5 + w * (2 / 7 + w * (2 / 9 + w * (2 / 11)))))
    return float(np.int32(power) * _LN_2 + z * series)
