"""The squared distances from sixteen points to one, in float64 vectors. No bounds are checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.simd.horizontal import spread
from mpisub.kernels.simd.lanes import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic
def lower_lanes(_: Any, least: Any, coordinates: Any, first: Any, pick: Any) -> Any:
    """Lower ``least[first:first + LANES]`` to the squared distances from those columns of
    ``coordinates`` to ``pick``. All arrays are contiguous float64."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        lowest, table, centre = (
            context.make_array(signature.args[at])(context, code, arguments[at]) for at in (0, 1, 3)
        )
        d, pitch = cgutils.unpack_tuple(code, table.shape)

        def lanes_at(array: Any, offset: Any) -> Any:
            address = code.gep(array.data, [code.add(offset, arguments[2])])
            return code.bitcast(address, _VECTOR.as_pointer())

        sums = cgutils.alloca_once_value(code, _VECTOR(None))
        with cgutils.for_range(code, d) as axis:
            values = code.load(lanes_at(table, code.mul(axis.index, pitch)), align=8)
            gaps = code.fsub(values, spread(code, code.load(code.gep(centre.data, [axis.index]))))
            code.store(code.fadd(code.load(sums), code.fmul(gaps, gaps)), sums)
        place = lanes_at(lowest, pitch.type(0))
        squares, before = code.load(sums), code.load(place, align=8)
        nearer = code.fcmp_ordered("<", squares, before)
        code.store(code.select(nearer, squares, before), place, align=8)

    return types.none(least, coordinates, types.intp, pick), build
