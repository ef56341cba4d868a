"""A screen that proves panels dead from rows rounded to bytes, in a fraction of a tile's time.

It allows for all that rounding can hide, so it changes no bit of a gain. It needs an instruction
of x86 that multiplies bytes; other processors do without.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.arrays import aligned
from mpisub.kernels.simd.emit import call
from mpisub.kernels.simd.horizontal import spread
from mpisub.kernels.simd.tile import PANEL
from mpisub.kernels.similarity.point_sums import SPAN
from mpisub.kernels.target import supports

AVAILABLE = supports("avx2")

# The instruction multiplies two unsigned bytes by two signed ones and adds the products in int16.
_SHIFT = 128  # makes an item's bytes unsigned
_LONGEST = 111  # rounded row for which that cannot saturate: 111² + 128·√2·111 < 2¹⁵
_DECISIVE = 19_000  # a margin that outweighs any x·w - |x|²/2, and still fits beside x·w
_OPEN = -(2**15)  # a bar that every panel passes
_HEIGHT = 3  # items at once: their sums fit in AVX2's registers
_WIDTH, _INSTRUCTION = (
    (32, "llvm.x86.avx512.pmaddubs.w.512")
    if supports("avx512bw")
    else (16, "llvm.x86.avx2.pmadd.ub.sw")
)


class Screen(NamedTuple):
    """A point can give an item something only if x·w + the point's margin ≥ the item's bar.

    Each array has a line for the bytes of every two features, and last the margins or bars.
    """

    items: np.ndarray  # int16[items, lines]
    panels: np.ndarray  # int16[panels, lines, PANEL]


class RoundedSample(NamedTuple):
    """The points' half of a `Screen`, for `tile`'s products with the terms -|x|²/2."""

    panels: np.ndarray
    scale: float

    def screen(self, items: np.ndarray) -> Screen:
        """For `tile`'s items. Those that are longer than any point pass unscreened."""
        lines, margins = _rounded(items[:, :, None], self.scale)
        lines.view(np.uint8)[:] ^= _SHIFT
        short = items[:, -1] >= -((_radius(items) / self.scale) ** 2) / 2
        lines[:, -1, 0] = np.where(short, np.ceil(-margins[:, 0]), _OPEN)
        return Screen(lines[:, :, 0], self.panels)


def rounded_sample(panels: np.ndarray, states: np.ndarray, longest: float) -> RoundedSample:
    """For `tile`'s panels, whose points are at most that long, at these states or higher ones."""
    scale = np.float32(0.999 * _radius(panels) / longest).item()
    lines, margins = _rounded(panels, scale)
    margins -= states.reshape(-1, PANEL).astype(np.float64) * scale**2
    sums = lines.view(np.int8).sum(axis=1, dtype=np.int16)
    shifts = _SHIFT * (sums[:, ::2] + sums[:, 1::2])  # may wrap around, as the products' sum will
    lines[:, -1] = np.ceil(margins.clip(-_DECISIVE, _DECISIVE)).astype(np.int16) - shifts
    return RoundedSample(lines, scale)


def _radius(rows: np.ndarray) -> float:
    """The greatest length of such a row that is sure to round to one within `_LONGEST`."""
    return _LONGEST - math.sqrt(rows.shape[1]) / 2 - 0.1


def _rounded(panels: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Lines of bytes, and each row's term plus the most that its rounding takes from a product.

    One more unit covers the rounding of float32, here and in a tile, for up to 200 features.
    """
    count, depth, width = panels.shape
    lines = aligned((count, depth // 2 + 1, width), np.int16)
    squares = np.zeros((count, width), np.float32)
    _round(panels, np.float32(scale), lines.view(np.int8), squares)
    return lines, panels[:, -1].astype(np.float64) * scale**2 + (_LONGEST * np.sqrt(squares) + 1)


@kernel
def _round(panels: np.ndarray, scale: np.float32, lines: np.ndarray, squares: np.ndarray) -> None:
    """Add up the squares of each row's rounding errors on the way."""
    limit = np.float32(_LONGEST)
    for panel in range(len(panels)):
        for feature in range(panels.shape[1] - 1):
            for row in range(panels.shape[2]):
                value = min(max(panels[panel, feature, row] * scale, -limit), limit)
                whole = np.rint(value)
                lines[panel, np.uint64(feature >> 1), np.uint64(2 * row + (feature & 1))] = whole
                squares[panel, row] += (value - whole) * (value - whole)


@kernel
def open_panels(screen: Screen, items: np.ndarray, live: np.ndarray) -> None:
    """Give each of ``items`` its bit in ``live`` for the panels that it may get something from."""
    last = len(items) - 1
    for span in range(live.shape[1]):
        for j in range(0, len(items), _HEIGHT):
            rows = items[j], items[min(j + 1, last)], items[min(j + 2, last)]
            a = b = c = 0
            for bit in range(min(SPAN, len(screen.panels) - span * SPAN)):
                passed = _passes(screen.items, rows, screen.panels, span * SPAN + bit)
                a |= passed[0] << bit
                b |= passed[1] << bit
                c |= passed[2] << bit
            live[rows[0], span], live[rows[1], span], live[rows[2], span] = a, b, c


@intrinsic
def _passes(_: Any, items: Any, rows: Any, panels: Any, panel: Any) -> Any:
    """For each item in the tuple ``rows``: 1 if any point of the panel passes its bar, else 0."""
    words, pairs = ir.VectorType(ir.IntType(16), _WIDTH), ir.VectorType(ir.IntType(8), 2 * _WIDTH)

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        left = context.make_array(items)(context, code, arguments[0])
        right = context.make_array(panels)(context, code, arguments[2])
        depth = code.extract_value(left.shape, 1)
        number, last = depth.type, code.sub(depth, depth.type(1))
        if not AVAILABLE:  # the screen may come from a rank with another processor
            return cgutils.pack_array(code, [number(1)] * len(rows))
        starts = [code.mul(row, depth) for row in cgutils.unpack_tuple(code, arguments[1])]

        def points(line: Any) -> list[Any]:
            at = code.mul(code.add(code.mul(arguments[3], depth), line), number(PANEL))
            first = code.bitcast(code.gep(right.data, [at]), words.as_pointer())
            places = (code.gep(first, [number(vector)]) for vector in range(PANEL // _WIDTH))
            return [code.load(place, align=2) for place in places]

        def entry(start: Any, line: Any) -> Any:
            return code.load(code.gep(left.data, [code.add(start, line)]))

        sums = [[cgutils.alloca_once_value(code, each) for each in points(last)] for _ in starts]
        with cgutils.for_range(code, last) as line:
            for start, cells in zip(starts, sums, strict=True):
                x = code.bitcast(spread(code, entry(start, line.index), _WIDTH), pairs)
                for w, cell in zip(points(line.index), cells, strict=True):
                    term = call(code, _INSTRUCTION, words, x, code.bitcast(w, pairs))
                    code.store(code.add(code.load(cell), term), cell)
        passed, mask = [], ir.IntType(_WIDTH)
        for start, cells in zip(starts, sums, strict=True):
            bar = spread(code, entry(start, last), _WIDTH)
            above = reduce(code.or_, [code.icmp_signed(">=", code.load(c), bar) for c in cells])
            anywhere = code.icmp_signed("!=", code.bitcast(above, mask), mask(0))
            passed.append(code.zext(anywhere, number))
        return cgutils.pack_array(code, passed)

    return types.UniTuple(types.int64, len(rows))(items, rows, panels, types.intp), build
