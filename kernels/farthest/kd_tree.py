"""The traversal in few dimensions, on a k-d tree.

Each node knows its bounding box and its farthest row. A pick that is further from the box than
that row is from its own nearest pick changes nothing in the node.
"""

from typing import Any, NamedTuple

import numpy as np

from mpisub.kernels.farthest.lanes import AXES, lower_lanes, square_to_box
from mpisub.kernels.jit import allocating, inlined, kernel
from mpisub.kernels.simd.lanes import LANES

LEAF = 128  # the most rows in a leaf
_SMALLEST_SHARE = 8  # a child has at least one in this many of its parent's rows
_DEEPEST = 160  # at that share, no tree of under 2³⁷ rows is deeper
_PILOT = 15  # rows that choose a node's cut

_NODE = np.dtype(
    [
        ("start", np.int64),  # its rows' places in the tree's order
        ("end", np.int64),
        ("left", np.int64),  # its children are this node and the next; 0 for a leaf
        ("farthest", np.int64),  # a place
        ("square", np.float64),  # that row's
    ]
)


class KdTree(NamedTuple):
    """Within a leaf, the rows keep their order. A node comes before its children."""

    nodes: np.ndarray  # _NODE
    boxes: np.ndarray  # float64[nodes, 2, d, padded with zeros]: the lowest and the highest corner
    rows: np.ndarray  # int64: the row at each place
    coordinates: np.ndarray  # float64[d, places + LANES]
    least: np.ndarray  # float64[the same]: the squared distance to the nearest pick; -1 for a pick


def kd_tree(points: np.ndarray, least: np.ndarray) -> KdTree:
    count, d = points.shape
    nodes, rows = np.empty(2 * _SMALLEST_SHARE * count // LEAF + 1, _NODE), np.arange(count)
    nodes = nodes[: _cut(points, nodes, rows)]
    padded = np.append(least.take(rows), np.full(LANES, -1.0))
    boxes = np.zeros((len(nodes), 2, -(-d // AXES) * AXES))
    tree = KdTree(nodes, boxes, rows, np.zeros((d, len(padded))), padded)
    _fill(tree, points)
    return tree


@inlined
def _median_of_widest(points: np.ndarray, rows: np.ndarray, pilot: np.ndarray) -> Any:
    """The axis along which a few of the rows spread most, and the value to cut them below."""
    axis, widest, step = 0, -1.0, len(rows) // _PILOT
    for at in range(points.shape[1]):
        low = high = points[rows[0], at]
        for j in range(_PILOT):
            low, high = min(low, points[rows[j * step], at]), max(high, points[rows[j * step], at])
        if high - low > widest:
            axis, widest = at, high - low
    for j in range(_PILOT):  # an insertion sort
        value, place = points[rows[j * step], axis], j
        while place and pilot[place - 1] > value:
            pilot[place], place = pilot[place - 1], place - 1
        pilot[place] = value
    middle = _PILOT // 2
    while middle < _PILOT - 1 and pilot[middle] == pilot[0]:
        middle += 1
    return axis, pilot[middle]


@allocating
def _cut(points: np.ndarray, nodes: np.ndarray, rows: np.ndarray) -> int:
    """Order the ``rows``, and return the number of nodes.

    It goes depth first, so that a small node's rows stay in the cache while it is cut.
    """
    spare, pilot = np.empty(len(rows), np.int64), np.empty(_PILOT)
    waiting = np.empty(_DEEPEST, np.int64)
    nodes[0].start, nodes[0].end, count = 0, len(rows), 1
    waiting[0], uncut = 0, 1
    while uncut:
        uncut -= 1
        node = nodes[waiting[uncut]]
        own, node.left = rows[node.start : node.end], 0
        if len(own) <= LEAF:
            continue
        axis, value = _median_of_widest(points, own, pilot)
        below = 0
        for j in range(len(own)):
            own[np.uint64(below)] = spare[np.uint64(j - below)] = row = own[j]
            below += points[np.uint64(row), np.uint64(axis)] < value
        for j in range(below, len(own)):
            own[j] = spare[np.uint64(j - below)]
        if _SMALLEST_SHARE * min(below, len(own) - below) < len(own):  # cut by row number
            _merge(own, below, spare)
            below = len(own) // 2
        node.left, left, right = count, nodes[count], nodes[count + 1]
        left.start, right.end = node.start, node.end
        left.end = right.start = node.start + below
        waiting[uncut], waiting[uncut + 1] = count + 1, count
        count, uncut = count + 2, uncut + 2
    return count


@inlined
def _merge(rows: np.ndarray, middle: int, later: np.ndarray) -> None:
    """Merge two rising runs. ``later`` starts with a copy of the second."""
    one, other = middle - 1, len(rows) - middle - 1
    while other >= 0:
        if one >= 0 and rows[one] > later[other]:
            rows[one + other + 1], one = rows[one], one - 1
        else:
            rows[one + other + 1], other = later[other], other - 1


@kernel
def _fill(tree: KdTree, points: np.ndarray) -> None:
    for at in range(len(tree.nodes) - 1, -1, -1):
        node, boxes = tree.nodes[at], tree.boxes
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            if node.left:
                low = min(boxes[node.left, 0, axis], boxes[node.left + 1, 0, axis])
                high = max(boxes[node.left, 1, axis], boxes[node.left + 1, 1, axis])
            else:
                for place in range(np.uint64(node.start), np.uint64(node.end)):
                    value = tree.coordinates[axis, place] = points[tree.rows[place], axis]
                    low, high = value if value < low else low, value if value > high else high
            boxes[at, 0, axis], boxes[at, 1, axis] = low, high
        _find_farthest(tree, node)


@inlined
def _find_farthest(tree: Any, node: Any) -> None:
    if node.left:
        one, other = tree.nodes[node.left], tree.nodes[node.left + 1]
        first = one.square > other.square
        if one.square == other.square:
            first = tree.rows[one.farthest] < tree.rows[other.farthest]
        node.farthest = one.farthest if first else other.farthest
    else:  # as integers they keep their order, and LLVM may compare them in vectors
        keys, top = tree.least[node.start : node.end].view(np.int64), np.int64(-(2**63))
        for j in range(len(keys)):
            top = max(top, keys[j])
        j = 0
        while keys[j] != top:
            j += 1
        node.farthest = node.start + j
    node.square = tree.least[node.farthest]


@inlined
def _lower_leaf(tree: Any, node: Any, picks: np.ndarray, which: Any) -> None:
    """It runs on into the next leaf, whose rows change only if a pick reaches that one too."""
    for first in range(node.start, node.end, LANES):
        lower_lanes(tree.least, tree.coordinates, first, picks, which)


@inlined
def _lower(tree: Any, pick: np.ndarray, place: int, reached: np.ndarray) -> int:
    """By ``pick[0]``, which has this place in the tree. Return the distances computed."""
    nodes, pairs = tree.nodes, 0
    reached[0], at, end = 0, 0, 1
    while at < end:
        node, at = nodes[reached[at]], at + 1
        if not node.left:
            _lower_leaf(tree, node, pick, (0,))
            pairs += node.end - node.start
            continue
        for child in range(node.left, node.left + 2):
            square = square_to_box(tree.boxes, child, pick, 0)
            reached[end] = child
            end += (square < nodes[child].square) | (nodes[child].farthest == place)
    for at in range(end - 1, -1, -1):
        node = nodes[reached[at]]
        if tree.least[node.farthest] != node.square:
            _find_farthest(tree, node)
    return pairs


def lower_tree(tree: KdTree, picks: np.ndarray) -> int:
    """By picks that were made elsewhere. Return the number of distances computed."""
    padded = np.zeros((len(picks), tree.boxes.shape[2]))
    padded[:, : picks.shape[1]] = picks
    return _lower_together(tree, padded)


@allocating
def _lower_together(tree: KdTree, picks: np.ndarray) -> int:
    """The picks go down the tree together, so that a leaf comes into the cache once for all."""
    nodes, pairs = tree.nodes, 0
    reaching = np.empty((_DEEPEST, len(picks)), np.int32)  # the picks at each depth of the path
    counts = np.empty(_DEEPEST, np.int64)
    waiting, depths = np.empty(_DEEPEST, np.int64), np.empty(_DEEPEST, np.int64)
    for pick in range(len(picks)):
        reaching[0, pick] = pick
    counts[0], waiting[0], depths[0], left = len(picks), 0, 1, 1
    while left:
        left -= 1
        at, depth, count = waiting[left], depths[left], 0
        node, reached = nodes[at], reaching[depth]
        square = node.square
        for pick in reaching[depth - 1, : counts[depth - 1]]:
            reached[np.uint64(count)] = pick
            count += square_to_box(tree.boxes, at, picks, pick) < square
        counts[depth] = count
        if count and node.left:
            waiting[left], waiting[left + 1] = node.left + 1, node.left
            depths[left] = depths[left + 1] = depth + 1
            left += 2
        elif count:
            last = count - 1
            for j in range(0, count, 3):  # three picks share each load of the rows
                three = reached[j], reached[min(j + 1, last)], reached[min(j + 2, last)]
                _lower_leaf(tree, node, picks, three)
            pairs += count * (node.end - node.start)
    for at in range(len(nodes) - 1, -1, -1):
        if tree.least[nodes[at].farthest] != nodes[at].square:
            _find_farthest(tree, nodes[at])
    return pairs


@allocating
def traverse(tree: KdTree, floor: float, rows: np.ndarray, gains: np.ndarray) -> tuple[int, int]:
    """Fill ``rows`` with picks and ``gains`` with their squared distances, up to and including the
    first that is below ``floor``. Return their number, and that of the distances computed."""
    nodes, pairs = tree.nodes, 0
    reached = np.empty(len(nodes), np.int64)
    pick = np.zeros((1, tree.boxes.shape[2]))
    for count in range(len(rows)):
        place = nodes[0].farthest
        rows[count], gains[count], tree.least[place] = tree.rows[place], nodes[0].square, -1.0
        if gains[count] < floor:
            return count + 1, pairs
        for axis in range(len(tree.coordinates)):
            pick[0, axis] = tree.coordinates[axis, place]
        pairs += _lower(tree, pick, place, reached)
    return len(rows), pairs
