"""`tile` on rows that are rounded to bytes, which takes a quarter of the multiplications.

Each row has a scale of its own, which makes it so short that a product of two rows fits in int16.
The sums are whole numbers, so every processor gets the same bits. A product errs by about 0.25% of
the product of the rows' lengths. The scale leaves a row's error at right angles to the row, so that
no item seems nearer to all of its neighbours at once.
"""

import math
from typing import Any

import numpy as np

from mpisub.kernels.jit import kernel
from mpisub.kernels.simd.bytes import LARGEST, longest_row, plus_products
from mpisub.kernels.simd.fused import emit_fma
from mpisub.kernels.simd.horizontal import highest
from mpisub.kernels.simd.lanes import FLOATS, LANES, WORDS, fma, load, maximum, splat, store, total
from mpisub.kernels.simd.tile import Tile, tile_of
from mpisub.kernels.target import supports

MOST_FEATURES = 4096  # with more, too many would round to 0

_FURTHEST = 2.0**50  # features are clipped here, so that a squared length stays in float32's range
_LEAST_STEP = 1e-15  # the product of two stays in float32's range
_NO_FRACTION = 1.5 * 2**23  # in float32, a sum with this is rounded to a whole number
_TRAILER = 3  # words after a row's bytes: what undoes an item's shift, the scale, and the term


def words(d: int) -> int:
    """The float32 that a rounded row takes. Each holds four bytes."""
    return -(-d // 4) + _TRAILER


def squared_error(d: int) -> float:
    """The usual squared distance by which rounding moves a row of length 1."""
    return d / 12 / longest_row(d) ** 2


def rounded_rows(rows: np.ndarray, centre: np.ndarray, scale: float, as_items: bool) -> np.ndarray:
    """Items or points for `rounded_tile`: x = (row - centre) · scale, with the term -|x|²/2."""
    d = rows.shape[1]
    out = np.zeros((len(rows), words(d)), np.float32)
    line = np.zeros(-(-d // LANES) * LANES, np.float32)
    shift = LARGEST * as_items  # makes their bytes unsigned
    _round(rows, centre, scale, shift, line, out, out.view(np.int32), out.view(np.uint8))
    return out


@kernel
def _round(
    rows: np.ndarray,
    centre: np.ndarray,
    scale: float,
    shift: int,
    line: np.ndarray,
    floats: np.ndarray,
    integers: np.ndarray,
    octets: np.ndarray,
) -> None:
    """Each x becomes q = rint(x / step), with the scale |x|² / x·q.

    ``line`` is room for one row, padded with zeros. The last three are views of one array.
    """
    d = rows.shape[1]
    for row in range(len(rows)):
        for at in range(d):
            line[at] = min(max((rows[row, at] - centre[at]) * scale, -_FURTHEST), _FURTHEST)
        squares = peaks = splat(0)
        for at in range(0, len(line), LANES):
            values = load(line, at)
            squares = fma(values, values, squares)
            peaks = maximum(peaks, maximum(values, splat(0) - values))
        square = total(squares)
        step = max(math.sqrt(square) / longest_row(d), highest(peaks) / LARGEST, _LEAST_STEP)
        products = sums = splat(0)
        for at in range(0, len(line), LANES):
            values = load(line, at)
            whole = fma(values, splat(1 / step), splat(_NO_FRACTION)) - splat(_NO_FRACTION)
            products = fma(values, whole, products)
            sums = sums + whole
            store(line, at, whole)
        for at in range(d):
            octets[row, at] = np.int32(line[at]) + shift
        integers[row, -3] = -LARGEST * np.int64(total(sums)) & 0xFFFF
        product = total(products)
        floats[row, -2] = square / product if product > 0 else 0.0
        floats[row, -1] = square / -2


class _RoundedTile(Tile):
    """The sums are taken modulo 2¹⁶, and then read as signed."""

    sum_type = WORDS
    trailer = _TRAILER

    def _start(self, *trailer: Any) -> Any:
        _, unshift = trailer[0]
        return self.code.bitcast(unshift, WORDS)

    def _add(self, total: Any, x: Any, w: Any) -> Any:
        return plus_products(self.code, total, x, w)

    def _finish(self, total: Any, *trailer: Any) -> Any:
        code, sixteen = self.code, WORDS([16] * LANES)
        _, scales, terms = trailer
        upper = code.shl(total, sixteen)
        if not supports("avx512vnni"):
            upper = code.add(upper, total)
        product = code.sitofp(code.ashr(upper, sixteen), FLOATS)
        return emit_fma(code, product, code.fmul(*scales), code.fadd(*terms))


rounded_tile = tile_of(_RoundedTile)
"""As `tile` without ``differences``, for items and points from `rounded_rows`."""
