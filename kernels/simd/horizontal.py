"""Operations across lanes: turning rows into columns, the highest lane, and masks of lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mpisub.kernels.simd.emit import call, folded, shuffled
from mpisub.kernels.simd.lanes import FLOATS, LANES, WORDS

_INT = ir.IntType(32)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap the off-diagonal corners of every square of side 16, then of 8, 4 and 2."""
    rows = list(rows)
    for half in (8, 4, 2, 1):
        upper = [lane + LANES - half if lane & half else lane for lane in range(LANES)]
        for top in (row for row in range(LANES) if not row & half):
            pair = rows[top], rows[top + half]
            rows[top] = shuffled(builder, *pair, upper)
            rows[top + half] = shuffled(builder, *pair, [lane + half for lane in upper])
    return rows


def spread(builder: Any, value: Any, width: int = LANES) -> Any:
    """Emit a vector with ``value`` in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, _INT(0))
    return shuffled(builder, first, first, [0] * width)


def load_first(builder: Any, address: Any, count: Any, vector: Any = FLOATS) -> Any:
    """Emit a load of up to ``count`` numbers, then zeros: no byte beyond them is touched."""
    counts = spread(builder, builder.trunc(count, _INT))
    mask = builder.icmp_signed("<", WORDS([*range(LANES)]), counts)
    address = builder.bitcast(address, vector.as_pointer())  # LLVM 15's pointers have types
    name = f"llvm.masked.load.v{LANES}{vector.element.intrinsic_name}.p0"
    return call(builder, name, vector, address, _INT(4), mask, vector(None))


@intrinsic
def gather(_: Any, table: Any, rows: Any, at: Any, column: Any, out: Any, pitch: Any) -> Any:
    """Set ``out[c * pitch + lane] = table[rows[at + lane], column + c]`` for a square of 16.

    Columns past the table's last are zero, and lanes past the last of ``rows`` repeat it.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table, rows, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1, 4)
        )
        at, column, pitch = arguments[2], arguments[3], arguments[5]
        width = builder.extract_value(table.shape, 1)
        last = builder.sub(builder.extract_value(rows.shape, 0), at.type(1))
        loaded = []
        for lane in range(LANES):
            index = builder.add(at, at.type(lane))
            index = builder.select(builder.icmp_signed("<", index, last), index, last)
            row = builder.load(builder.gep(rows.data, [index]))
            address = builder.gep(table.data, [builder.add(builder.mul(row, width), column)])
            loaded.append(load_first(builder, address, builder.sub(width, column)))
        for offset, lanes in enumerate(_transposed(builder, loaded)):
            address = builder.gep(out.data, [builder.mul(pitch, at.type(offset))])
            builder.store(lanes, builder.bitcast(address, FLOATS.as_pointer()), align=4)

    return types.none(table, rows, types.intp, types.intp, out, types.intp), build


@intrinsic
def mirror(_: Any, matrix: Any, top: Any, left: Any) -> Any:
    """Set ``matrix[left + c, top + r] = matrix[top + r, left + c]`` for 16 rows and 4 columns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(matrix)(context, builder, arguments[0])
        top, left = arguments[1:]
        pitch = builder.extract_value(array.shape, 1)

        def address(row: Any, below: int, column: Any, width: int) -> Any:
            at = builder.add(builder.mul(builder.add(row, row.type(below)), pitch), column)
            vector = ir.VectorType(ir.FloatType(), width)
            return builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer())

        def zipped(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
            lanes = (at + j for at in range(0, LANES, 4) for j in pattern)
            return shuffled(builder, first, second, lanes)

        # Each four lanes are turned by themselves, which is what processors shuffle fastest.
        rows = [builder.load(address(top, row, left, 4), align=4) for row in range(LANES)]
        tops = 0, 1, 2, 3, 8, 9, 10, 11
        halves = [shuffled(builder, rows[at], rows[at + 4], range(8)) for at in tops]
        a, b, c, d = (
            shuffled(builder, halves[at], halves[at + 4], range(LANES)) for at in range(4)
        )
        for column, pairs in ((0, (0, 16, 1, 17)), (2, (2, 18, 3, 19))):
            upper, lower = zipped(a, b, pairs), zipped(c, d, pairs)
            for at, fours in enumerate(((0, 1, 16, 17), (2, 3, 18, 19)), column):
                builder.store(zipped(upper, lower, fours), address(left, at, top, LANES), align=4)

    return types.none(matrix, types.intp, types.intp), build


@intrinsic
def highest(_: Any, lanes: Any) -> Any:
    """The highest lane. None may be NaN."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def higher(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        return folded(builder, arguments[0], higher)

    return types.float32(lanes), build


@intrinsic
def at_least(_: Any, lanes: Any, threshold: Any) -> Any:
    """A mask whose bit j says that lane j is at least ``threshold``."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        thresholds = spread(builder, arguments[1])
        reached = builder.fcmp_ordered(">=", arguments[0], thresholds)
        mask = builder.bitcast(reached, ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(lanes, types.float32), build
