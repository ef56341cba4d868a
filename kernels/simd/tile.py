"""The register-blocked comparison of a few items with one panel of points.

A library GEMM sums in an order that depends on the shape of the call, so a gain would change with
the batch that it is asked in. Here each result is one chain of multiply-adds over the features, in
their order, whatever the tile's height or the CPU's registers. The loop over the tile's rows runs
while the code is generated, so that each sum has a register of its own.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.jit import inlined
from mpisub.kernels.simd.fused import emit_fma
from mpisub.kernels.simd.lanes import LANES
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.target import processor

HEIGHT = 6  # items in a full tile
VECTORS = 4
PANEL = VECTORS * LANES  # points in a panel

tile_values = on_stack(np.float32, HEIGHT * PANEL)
_six_items = on_stack(np.int64, HEIGHT)

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FIRST_LANE = ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
_MINUS_HALF = _VECTOR([-0.5] * LANES)
_WORDS, _WIDE = ir.VectorType(ir.IntType(32), LANES), ir.VectorType(ir.IntType(32), 2 * LANES)
_HALVES = ir.VectorType(ir.IntType(16), 2 * LANES)
_EVEN, _ODD = (_WORDS([*range(first, 2 * LANES, 2)]) for first in (0, 1))


def supports(feature: str) -> bool:
    """Whether the processor that Numba compiles for has this feature, as LLVM names it."""
    return f"+{feature}" in processor()[1].split(",")


class Tile:
    """Emits the code of one tile."""

    def __init__(
        self, code: Any, items: Any, rows: list[Any], panels: Any, panel: Any, out: Any
    ) -> None:
        depth, width = code.extract_value(items.shape, 1), code.extract_value(panels.shape, 2)
        self.code, self.number = code, depth.type
        self.d, self.vectors = code.sub(depth, self.number(1)), code.udiv(width, self.number(LANES))
        self.starts = [code.gep(items.data, [code.mul(row, depth)]) for row in rows]
        self.corner = code.gep(panels.data, [code.mul(code.mul(panel, depth), self.number(PANEL))])
        first = code.bitcast(out.data, _VECTOR.as_pointer())
        self.results = [code.gep(first, [self.number(VECTORS * row)]) for row in range(len(rows))]

    def fill(self, differences: bool) -> None:
        """A full tile's 24 sums fit in AVX-512's registers. Those of AVX2 and NEON hold six.

        The loop over the vectors has a count that LLVM does not know. If it were unrolled, finished
        sums would push the running ones out of the registers.
        """
        if len(self.starts) == 1 or supports("avx512f"):
            self._sweep([*map(self.number, range(VECTORS))], differences)
        else:
            with cgutils.for_range(self.code, self.vectors) as vector:
                self._sweep([vector.index], differences)

    def _sweep(self, vectors: list[Any], differences: bool) -> None:
        code = self.code
        sums = [cgutils.alloca_once(code, _VECTOR) for _ in self.starts for _ in vectors]
        for (x, w), cell in zip(self._pairs(vectors, self.d), sums, strict=True):
            code.store(_VECTOR(None) if differences else code.fadd(x, w), cell)
        with cgutils.for_range(code, self.d) as feature:
            for (x, w), cell in zip(self._pairs(vectors, feature.index), sums, strict=True):
                a, b = [code.fsub(x, w)] * 2 if differences else [x, w]
                code.store(emit_fma(code, a, b, code.load(cell)), cell)
        places = [code.gep(row, [at]) for row in self.results for at in vectors]
        for (_, w), cell, place in zip(self._pairs(vectors, self.d), sums, places, strict=True):
            value = code.load(cell)
            code.store(emit_fma(code, value, _MINUS_HALF, w) if differences else value, place)

    def _pairs(self, vectors: list[Any], feature: Any) -> Any:
        """For each sum, that feature of its item and of its points."""
        code = self.code
        line = code.gep(self.corner, [code.mul(feature, self.number(PANEL))])
        line = code.bitcast(line, _VECTOR.as_pointer())
        points = [code.load(code.gep(line, [at]), align=4) for at in vectors]
        for start in self.starts:
            value = code.load(code.gep(start, [feature]))
            value = code.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
            value = code.shuffle_vector(value, value, _FIRST_LANE)
            yield from ((value, each) for each in points)


class _WholeTile(Tile):
    """LLVM knows this sum of products, and has one instruction for it where there is VNNI."""

    def _sweep(self, vectors: list[Any], differences: bool) -> None:
        code = self.code
        sums = [cgutils.alloca_once(code, _WORDS) for _ in self.starts for _ in vectors]
        for terms, cell in zip(self._pairs(vectors, self.d), sums, strict=True):
            code.store(code.add(*(code.bitcast(each, _WORDS) for each in terms)), cell)
        with cgutils.for_range(code, self.d) as word:
            for pair, cell in zip(self._pairs(vectors, word.index), sums, strict=True):
                both = code.mul(*(code.sext(code.bitcast(each, _HALVES), _WIDE) for each in pair))
                even, odd = (code.shuffle_vector(both, both, lanes) for lanes in (_EVEN, _ODD))
                code.store(code.add(code.load(cell), code.add(even, odd)), cell)
        places = [code.gep(row, [at]) for row in self.results for at in vectors]
        for cell, place in zip(sums, places, strict=True):
            code.store(code.sitofp(code.load(cell), _VECTOR), place)


def tile_of(kind: type[Tile]) -> Any:
    """A kernel function like `tile`, without ``differences``, that this class emits."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        left, right, values = (
            context.make_array(signature.args[at])(context, code, arguments[at]) for at in (0, 2, 4)
        )
        listed = cgutils.unpack_tuple(code, arguments[1])
        kind(code, left, listed, right, arguments[3], values).fill(False)

    def typed(_: Any, items: Any, rows: Any, panels: Any, panel: Any, out: Any) -> Any:
        return types.none(items, rows, panels, types.intp, out), build

    return intrinsic(typed)


whole_tile = tile_of(_WholeTile)
"""As `tile`, and up to twice as fast. Each float32 holds two int16, and the term an int32."""


@intrinsic
def tile(_: Any, items: Any, rows: Any, panels: Any, panel: Any, differences: Any, out: Any) -> Any:
    """For each item x in the tuple ``rows``, put `PANEL` values in ``out``, one for each point w:

        x·w + x's term + w's term,   or with ``differences``   -|x - w|² / 2 + w's term.

    ``items`` is float32[n, d + 1] and ``panels`` is float32[panels, d + 1, PANEL]. The last of the
    d + 1 is the term. ``out`` comes from `tile_values`. ``differences`` is True or None.
    """

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        left = context.make_array(items)(context, code, arguments[0])
        right = context.make_array(panels)(context, code, arguments[2])
        values = context.make_array(out)(context, code, arguments[5])
        emit = Tile(
            code, left, cgutils.unpack_tuple(code, arguments[1]), right, arguments[3], values
        )
        emit.fill(differences != types.none)

    return types.none(items, rows, panels, types.intp, differences, out), build


@inlined
def six(rows: np.ndarray, at: int, count: int) -> Any:
    """The items of a full tile, from ``rows[at:count]``. The last repeats where they run out."""
    items = _six_items()
    for row in range(HEIGHT):
        items[row] = rows[np.uint64(at + row if at + row < count else count - 1)]
    return items[0], items[1], items[2], items[3], items[4], items[5]


@inlined
def six_from(first: int, count: int) -> Any:
    """As `six`, for the items in their order."""
    items = _six_items()
    for row in range(HEIGHT):
        items[row] = min(first + row, count - 1)
    return items[0], items[1], items[2], items[3], items[4], items[5]
