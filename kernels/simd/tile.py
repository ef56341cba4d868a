"""The register-blocked comparison of a few items with one panel of points.

A library GEMM sums in an order that depends on the shape of the call, so a gain would change with
the batch that it is asked in. Here each result is one chain of multiply-adds over the features, in
their order, whatever the tile's height or the CPU's registers. The loop over the tile's rows runs
while the code is generated, so that each sum has a register of its own.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.jit import inlined
from mpisub.kernels.simd.fused import emit_fma
from mpisub.kernels.simd.horizontal import at_least, spread
from mpisub.kernels.simd.lanes import FLOATS, LANES, load, splat
from mpisub.kernels.simd.stack import on_stack
from mpisub.kernels.target import supports

HEIGHT = 6  # items in a full tile
_VECTORS = 4
PANEL = _VECTORS * LANES  # points in a panel

tile_values = on_stack(np.float32, HEIGHT * PANEL)
_six_items = on_stack(np.int64, HEIGHT)


class Tile:
    """Emits the code of one tile. A subclass says how a sum starts, grows and ends.

    A row is its features and then a *trailer*, whose last word is the term. `_start` and `_finish`
    get a pair for each word of the trailer: that of the item and that of the points.
    """

    sum_type = FLOATS
    trailer = 1  # words

    def __init__(
        self, code: Any, items: Any, rows: list[Any], panels: Any, panel: Any, out: Any
    ) -> None:
        depth, width = code.extract_value(items.shape, 1), code.extract_value(panels.shape, 2)
        self.code, self.number = code, depth.type
        self.features = code.sub(depth, self.number(self.trailer))
        self.vectors = code.udiv(width, self.number(LANES))
        self.starts = [code.gep(items.data, [code.mul(row, depth)]) for row in rows]
        self.corner = code.gep(panels.data, [code.mul(code.mul(panel, depth), self.number(PANEL))])
        first = code.bitcast(out.data, FLOATS.as_pointer())
        self.results = [code.gep(first, [self.number(_VECTORS * row)]) for row in range(len(rows))]

    def _start(self, *trailer: Any) -> Any:
        return self.code.fadd(*trailer[-1])

    def _add(self, total: Any, x: Any, w: Any) -> Any:
        return emit_fma(self.code, x, w, total)

    def _finish(self, total: Any, *trailer: Any) -> Any:
        return total

    def fill(self) -> None:
        """A full tile's 24 sums fit in AVX-512's registers. Those of AVX2 and NEON hold six.

        The loop over the vectors has a count that LLVM does not know. If it were unrolled, finished
        sums would push the running ones out of the registers.
        """
        if len(self.starts) == 1 or supports("avx512f"):
            self._sweep([*map(self.number, range(_VECTORS))])
        else:
            with cgutils.for_range(self.code, self.vectors) as vector:
                self._sweep([vector.index])

    def _sweep(self, vectors: list[Any]) -> None:
        code = self.code
        sums = [cgutils.alloca_once(code, self.sum_type) for _ in self.starts for _ in vectors]
        for trailer, cell in zip(self._trailers(vectors), sums, strict=True):
            code.store(self._start(*trailer), cell)
        with cgutils.for_range(code, self.features) as feature:
            for (x, w), cell in zip(self._pairs(vectors, feature.index), sums, strict=True):
                code.store(self._add(code.load(cell), x, w), cell)
        places = [code.gep(row, [at]) for row in self.results for at in vectors]
        for trailer, cell, place in zip(self._trailers(vectors), sums, places, strict=True):
            code.store(self._finish(code.load(cell), *trailer), place)

    def _trailers(self, vectors: list[Any]) -> Any:
        words = [self.code.add(self.features, self.number(at)) for at in range(self.trailer)]
        return zip(*(self._pairs(vectors, word) for word in words), strict=True)

    def _pairs(self, vectors: list[Any], word: Any) -> Any:
        """For each sum, that word of its item and of its points."""
        code = self.code
        line = code.gep(self.corner, [code.mul(word, self.number(PANEL))])
        line = code.bitcast(line, FLOATS.as_pointer())
        points = [code.load(code.gep(line, [at]), align=4) for at in vectors]
        for start in self.starts:
            value = spread(code, code.load(code.gep(start, [word])))
            yield from ((value, each) for each in points)


class _DifferenceTile(Tile):
    def _start(self, *trailer: Any) -> Any:
        return FLOATS(None)

    def _add(self, total: Any, x: Any, w: Any) -> Any:
        gap = self.code.fsub(x, w)
        return emit_fma(self.code, gap, gap, total)

    def _finish(self, total: Any, *trailer: Any) -> Any:
        _, term = trailer[-1]
        return emit_fma(self.code, total, FLOATS([-0.5] * LANES), term)


def _build(kind: type[Tile], context: Any, code: Any, signature: Any, arguments: Any) -> None:
    items, panels, out = (
        context.make_array(signature.args[at])(context, code, arguments[at]) for at in (0, 2, -1)
    )
    rows = cgutils.unpack_tuple(code, arguments[1])
    kind(code, items, rows, panels, arguments[3], out).fill()


def tile_of(kind: type[Tile]) -> Any:
    """A kernel function like `tile`, without ``differences``, that this class emits."""

    def typed(_: Any, items: Any, rows: Any, panels: Any, panel: Any, out: Any) -> Any:
        return types.none(items, rows, panels, types.intp, out), partial(_build, kind)

    return intrinsic(typed)


@intrinsic
def tile(_: Any, items: Any, rows: Any, panels: Any, panel: Any, differences: Any, out: Any) -> Any:
    """For each item x in the tuple ``rows``, put `PANEL` values in ``out``, one for each point w:

        x·w + x's term + w's term,   or with ``differences``   -|x - w|² / 2 + w's term.

    ``items`` is float32[n, d + 1] and ``panels`` is float32[panels, d + 1, PANEL]. The last of the
    d + 1 is the term. ``out`` comes from `tile_values`. ``differences`` is True or None.
    """
    kind = Tile if differences == types.none else _DifferenceTile
    return types.none(items, rows, panels, types.intp, differences, out), partial(_build, kind)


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


@inlined
def panel_at_least(values: np.ndarray, at: int, bound: float | np.float32) -> int:
    """A mask whose bit j says that ``values.flat[at + j]`` ≥ the bound in float32, for a panel."""
    mask = 0
    for lane in range(0, PANEL, LANES):
        mask |= at_least(load(values, at + lane), np.float32(bound)) << lane
    return mask


@inlined
def panel_at_most(values: np.ndarray, at: int, bound: float) -> int:
    mask = 0
    for lane in range(0, PANEL, LANES):
        mask |= at_least(splat(0.0) - load(values, at + lane), np.float32(-bound)) << lane
    return mask
