"""`tile` for coordinates of 8 bits, which is up to four times as fast.

Each float32 holds four coordinates, and the term an int32. The sums are taken modulo 2¹⁶, so they
may wrap around on the way, and a vector holds twice as many. Being whole numbers, they are the
same on every processor.
"""

import math
from typing import Any

from llvmlite import ir

from mpisub.kernels.jit import inlined
from mpisub.kernels.simd.emit import call, shuffled
from mpisub.kernels.simd.lanes import FLOATS, HALF_WORDS, LANES, WORDS
from mpisub.kernels.simd.tile import Tile, tile_of
from mpisub.kernels.target import supports

LARGEST = 90  # coordinate. With more, x86 would saturate a sum of two products

_LONGEST = 181  # row. 181² < 2¹⁵, so x·w fits in int16, and |x - w|²/2 in uint16
_BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)


@inlined
def longest_row(d: int) -> float:
    """The length, in steps, that a row may have before rounding adds up to ½ to each coordinate."""
    return _LONGEST - math.sqrt(d) / 2


def _pair_products(code: Any, unsigned: Any, signed: Any) -> Any:
    """For each two bytes, the sum of their products, as 16 bits."""
    both = [code.bitcast(each, _BYTES) for each in (unsigned, signed)]
    if supports("avx512bw"):
        return call(code, "llvm.x86.avx512.pmaddubs.w.512", HALF_WORDS, *both)
    if supports("avx2"):
        result, sums = ir.VectorType(ir.IntType(16), LANES), []
        for at in (0, 2 * LANES):
            halves = (shuffled(code, each, each, range(at, at + 2 * LANES)) for each in both)
            sums.append(call(code, "llvm.x86.avx2.pmadd.ub.sw", result, *halves))
        return shuffled(code, sums[0], sums[1], range(2 * LANES))
    left, right = (code.bitcast(each, HALF_WORDS) for each in both)
    eight = HALF_WORDS([8] * 2 * LANES)
    low_left = code.lshr(code.shl(left, eight), eight)
    low_right = code.ashr(code.shl(right, eight), eight)
    low = code.mul(low_left, low_right)
    high = code.mul(code.lshr(left, eight), code.ashr(right, eight))
    return code.add(low, high)


def plus_products(code: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """Add the four products of each word. Without VNNI, each half of a word has its own sum."""
    if supports("avx512vnni"):
        words = (code.bitcast(each, WORDS) for each in (unsigned, signed))
        return call(code, "llvm.x86.avx512.vpdpbusd.512", WORDS, sums, *words)
    added = code.add(code.bitcast(sums, HALF_WORDS), _pair_products(code, unsigned, signed))
    return code.bitcast(added, WORDS)


class _ByteTile(Tile):
    sum_type = WORDS

    def _start(self, *trailer: Any) -> Any:
        return WORDS(None)

    def _add(self, total: Any, x: Any, w: Any) -> Any:
        return plus_products(self.code, total, w, x)

    def _finish(self, total: Any, *trailer: Any) -> Any:
        code = self.code
        if not supports("avx512vnni"):
            total = code.add(total, code.lshr(total, WORDS([16] * LANES)))
        terms = code.add(*(code.bitcast(term, WORDS) for term in trailer[-1]))
        value = code.and_(code.sub(terms, total), WORDS([0xFFFF] * LANES))
        return code.sitofp(value, FLOATS)


byte_tile = tile_of(_ByteTile)
"""Gives x's term + w's term - x·w, modulo 2¹⁶. The items are signed, and the points unsigned."""
