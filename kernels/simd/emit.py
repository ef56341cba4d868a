"""Steps that the emitters of vector code share. ``code`` is LLVM's instruction builder."""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_INT = ir.IntType(32)


def call(code: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's intrinsics. ``result`` is the type that it returns."""
    signature = ir.FunctionType(result, [each.type for each in values])
    return code.call(cgutils.get_or_insert_function(code.module, signature, name), values)


def shuffled(code: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    """These lanes of two vectors. Those of the second are numbered on from those of the first."""
    mask = [*lanes]
    return code.shuffle_vector(first, second, ir.VectorType(_INT, len(mask))(mask))


def folded(code: Any, values: Any, join: Any) -> Any:
    """The number that is left when ``join`` has merged the vector's halves again and again."""
    while values.type.count > 1:
        half = values.type.count // 2
        low = shuffled(code, values, values, range(half))
        high = shuffled(code, values, values, range(half, 2 * half))
        values = join(low, high)
    return code.extract_element(values, _INT(0))
