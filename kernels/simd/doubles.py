"""Vector sums over two runs of float64, always added in the same order. No bounds are checked."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.kernels.simd.emit import folded
from mpisub.kernels.simd.horizontal import load_first, spread
from mpisub.kernels.simd.lanes import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def _emit_sum(context: Any, builder: Any, signature: Any, arguments: Any, term: Any) -> Any:
    """Emit the sum of ``term(x[i + j], y[k + j])`` over j < n, for arguments x, i, y, k, n."""
    arrays = [context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2)]
    starts = [builder.gep(a.data, [at]) for a, at in zip(arrays, arguments[1:4:2], strict=True)]
    count = arguments[4]
    sums = cgutils.alloca_once_value(builder, _VECTOR(None))
    with cgutils.for_range_slice(builder, count.type(0), count, count.type(LANES)) as (at, _):
        left = builder.sub(count, at)
        pair = [load_first(builder, builder.gep(start, [at]), left, _VECTOR) for start in starts]
        builder.store(builder.fadd(builder.load(sums), term(*pair)), sums)
    return folded(builder, builder.load(sums), builder.fadd)


@intrinsic
def dot(_: Any, x: Any, i: Any, y: Any, k: Any, n: Any) -> Any:
    """``x.flat[i:i + n] @ y.flat[k:k + n]``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _emit_sum(context, builder, signature, arguments, builder.fmul)

    return types.float64(x, types.intp, y, types.intp, types.intp), build


@intrinsic
def squared_distance(_: Any, x: Any, i: Any, y: Any, k: Any, n: Any, scale: Any) -> Any:
    """The squared norm of ``scale * (x.flat[i:i + n] - y.flat[k:k + n])``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def term(a: Any, b: Any) -> Any:
            gap = builder.fmul(builder.fsub(a, b), spread(builder, arguments[5]))
            return builder.fmul(gap, gap)

        return _emit_sum(context, builder, signature, arguments, term)

    return types.float64(x, types.intp, y, types.intp, types.intp, types.float64), build
