"""`tile` for coordinates of 8 bits, which is up to four times as fast.

Each float32 holds four coordinates, and the term an int32. The sums are taken modulo 2¹⁶, so they
may wrap around on the way, and a vector holds twice as many. Being whole numbers, they are the
same on every processor.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.tile import Tile, supports, tile_of

LARGEST = 90  # coordinate. With more, x86 would saturate a sum of two products

_INT, _SHORT, _BYTE = ir.IntType(32), ir.IntType(16), ir.IntType(8)
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_HALVES = ir.VectorType(_SHORT, 2 * LANES)


def _lanes(code: Any, first: Any, second: Any, numbers: range) -> Any:
    return code.shuffle_vector(first, second, ir.VectorType(_INT, len(numbers))([*numbers]))


def _call(code: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [each.type for each in values])
    return code.call(cgutils.get_or_insert_function(code.module, signature, name), values)


def _pair_products(code: Any, unsigned: Any, signed: Any) -> Any:
    """For each two bytes, the sum of their products, as 16 bits."""
    both = [code.bitcast(each, ir.VectorType(_BYTE, 4 * LANES)) for each in (unsigned, signed)]
    if supports("avx512bw"):
        return _call(code, "llvm.x86.avx512.pmaddubs.w.512", _HALVES, *both)
    if supports("avx2"):
        halves = [
            _call(
                code, "llvm.x86.avx2.pmadd.ub.sw", ir.VectorType(_SHORT, LANES),
                *(_lanes(code, each, each, range(at, at + 2 * LANES)) for each in both),
            )
            for at in (0, 2 * LANES)
        ]  # fmt: skip
        return _lanes(code, halves[0], halves[1], range(2 * LANES))
    left, right = (code.bitcast(each, _HALVES) for each in both)
    eight = _HALVES([8] * 2 * LANES)
    low = code.mul(
        code.lshr(code.shl(left, eight), eight), code.ashr(code.shl(right, eight), eight)
    )
    return code.add(low, code.mul(code.lshr(left, eight), code.ashr(right, eight)))


def plus_products(code: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    if supports("avx512vnni"):
        words = (code.bitcast(each, _WORDS) for each in (unsigned, signed))
        return _call(code, "llvm.x86.avx512.vpdpbusd.512", _WORDS, sums, *words)
    added = code.add(code.bitcast(sums, _HALVES), _pair_products(code, unsigned, signed))
    return code.bitcast(added, _WORDS)


class _ByteTile(Tile):
    def _sweep(self, vectors: list[Any], differences: bool) -> None:
        code = self.code
        sums = [cgutils.alloca_once(code, _WORDS) for _ in self.starts for _ in vectors]
        for cell in sums:
            code.store(_WORDS(None), cell)
        with cgutils.for_range(code, self.d) as word:
            for (x, w), cell in zip(self._pairs(vectors, word.index), sums, strict=True):
                code.store(plus_products(code, code.load(cell), w, x), cell)
        places = [code.gep(row, [at]) for row in self.results for at in vectors]
        for terms, cell, place in zip(self._pairs(vectors, self.d), sums, places, strict=True):
            products = code.load(cell)
            if not supports("avx512vnni"):
                products = code.add(products, code.lshr(products, _WORDS([16] * LANES)))
            rest = code.sub(code.add(*(code.bitcast(each, _WORDS) for each in terms)), products)
            code.store(code.sitofp(code.and_(rest, _WORDS([0xFFFF] * LANES)), _FLOATS), place)


byte_tile = tile_of(_ByteTile)
"""Gives x's term + w's term - x·w, modulo 2¹⁶. The items are signed, and the points unsigned."""
