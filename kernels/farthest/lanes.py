"""Squared distances in float64 vectors. All arrays are contiguous, and no bounds are checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.simd.horizontal import spread
from mpisub.kernels.simd.lanes import LANES

AXES = 4  # that `square_to_box` takes at a time, so its rows are padded to a multiple of this

_ROWS = ir.VectorType(ir.DoubleType(), LANES)
_AXES = ir.VectorType(ir.DoubleType(), AXES)


def _lower_of(code: Any, one: Any, other: Any) -> Any:
    return code.select(code.fcmp_ordered("<", one, other), one, other)


def _address(code: Any, array: Any, row: Any, column: Any) -> Any:
    """In an array whose last axis counts the columns, and whose others count the rows."""
    width = cgutils.unpack_tuple(code, array.shape)[-1]
    return code.gep(array.data, [code.add(code.mul(row, width), column)])


def _load(code: Any, vector: Any, address: Any) -> Any:
    return code.load(code.bitcast(address, vector.as_pointer()), align=8)


@intrinsic
def lower_lanes(_: Any, least: Any, coordinates: Any, first: Any, picks: Any, which: Any) -> Any:
    """Lower ``least[first:first + LANES]`` to the squared distances from those columns of
    ``coordinates`` to the rows of ``picks`` that the tuple ``which`` names."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        lowest, table, centres = (
            context.make_array(signature.args[at])(context, code, arguments[at]) for at in (0, 1, 3)
        )
        column, rows = arguments[2], cgutils.unpack_tuple(code, arguments[4])
        sums = [cgutils.alloca_once(code, _ROWS) for _ in rows]
        for cell in sums:
            code.store(_ROWS(None), cell)
        with cgutils.for_range(code, code.extract_value(table.shape, 0)) as axis:
            values = _load(code, _ROWS, _address(code, table, axis.index, column))
            for row, cell in zip(rows, sums, strict=True):
                centre = spread(code, code.load(_address(code, centres, row, axis.index)))
                gaps = code.fsub(values, centre)
                code.store(code.fadd(code.load(cell), code.fmul(gaps, gaps)), cell)
        place = code.bitcast(code.gep(lowest.data, [column]), _ROWS.as_pointer())
        squares = code.load(place, align=8)
        for cell in sums:
            squares = _lower_of(code, code.load(cell), squares)
        code.store(squares, place, align=8)

    rows = types.UniTuple(types.intp, len(which))
    return types.none(least, coordinates, types.intp, picks, rows), build


@intrinsic
def square_to_box(_: Any, boxes: Any, box: Any, picks: Any, pick: Any) -> Any:
    """From ``picks[pick]`` to the nearest point between ``boxes[box, 0]`` and ``boxes[box, 1]``.

    It adds in another order than `lower_lanes`, so it is made a little smaller. It then never
    exceeds the squared distance to a row in the box.
    """

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        corners, centres = (
            context.make_array(signature.args[at])(context, code, arguments[at]) for at in (0, 2)
        )
        width = code.extract_value(centres.shape, 1)
        number = width.type
        low_row = code.mul(arguments[1], number(2))
        high_row = code.add(low_row, number(1))
        cell = cgutils.alloca_once_value(code, _AXES(None))
        with cgutils.for_range_slice(code, number(0), width, number(AXES)) as (axis, _):
            low = _load(code, _AXES, _address(code, corners, low_row, axis))
            high = _load(code, _AXES, _address(code, corners, high_row, axis))
            centre = _load(code, _AXES, _address(code, centres, arguments[3], axis))
            nearest = code.select(code.fcmp_ordered(">", centre, low), centre, low)
            gaps = code.fsub(_lower_of(code, nearest, high), centre)
            code.store(code.fadd(code.load(cell), code.fmul(gaps, gaps)), cell)
        a, b, c, d = (code.extract_element(code.load(cell), number(at)) for at in range(AXES))
        square = code.fadd(code.fadd(a, c), code.fadd(b, d))
        return code.fmul(square, square.type(1 - 1e-12))

    return types.float64(boxes, types.intp, picks, types.intp), build
