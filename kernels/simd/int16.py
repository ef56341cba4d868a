"""`tile` for coordinates of 16 bits, which is up to twice as fast.

Each float32 holds two coordinates, and the term an int32. The caller keeps the sums within int32.
"""

from typing import Any

from llvmlite import ir

from mpisub.kernels.simd.emit import shuffled
from mpisub.kernels.simd.lanes import FLOATS, HALF_WORDS, LANES, WORDS
from mpisub.kernels.simd.tile import Tile, tile_of

_PRODUCTS = ir.VectorType(ir.IntType(32), 2 * LANES)


class _Int16Tile(Tile):
    sum_type = WORDS

    def _start(self, *trailer: Any) -> Any:
        return self.code.add(*(self.code.bitcast(term, WORDS) for term in trailer[-1]))

    def _add(self, total: Any, x: Any, w: Any) -> Any:
        """LLVM knows this sum of products, and has one instruction for it where there is VNNI."""
        code = self.code
        x, w = (code.sext(code.bitcast(each, HALF_WORDS), _PRODUCTS) for each in (x, w))
        products = code.mul(x, w)
        even = shuffled(code, products, products, range(0, 2 * LANES, 2))
        odd = shuffled(code, products, products, range(1, 2 * LANES, 2))
        return code.add(total, code.add(even, odd))

    def _finish(self, total: Any, *trailer: Any) -> Any:
        return self.code.sitofp(total, FLOATS)


int16_tile = tile_of(_Int16Tile)
"""Gives x·w + x's term + w's term."""
