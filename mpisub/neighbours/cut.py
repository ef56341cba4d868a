"""Cutting points into parts by place: recursive k-means on samples, then packing the leaves."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpisub.kernels.local.kmeans import chain, lloyd, nearest_centres
from mpisub.kernels.rows.counting_sort import group
from mpisub.neighbours.frame import Frame, as_floats, panels_of
from mpisub.plan.memory import KMEANS_VALUES

Coordinates = Callable[[np.ndarray], np.ndarray]
"""The coordinates of the points with these indices."""

_MOST_SAMPLED = 3200  # points
_FILL = 0.6  # a way's planned share of the usual weight; k-means makes some larger
_DEEPEST = 24  # levels; deeper ones would only peel off outliers
_BLOCK_VALUES = 2**17  # coordinates that are labelled at once


class Fit(NamedTuple):
    """How a tree is fitted. By default its leaves are round and even."""

    most_ways: int = 32
    sample_per_way: int = 100
    lloyd_steps: int = 6
    usual: float = math.inf  # the weight that a part should have, if that is below the limit


def quick_fit(usual: int) -> Fit:
    """For a cut that is soon made afresh. One level of many rough centres serves it as well."""
    return Fit(most_ways=256, sample_per_way=16, lloyd_steps=1, usual=usual)


_CAREFUL = Fit()


@dataclass(frozen=True)
class Node:
    """Centres, and below each a further node or the number of a leaf."""

    frame: Frame
    centres: np.ndarray
    children: list[Node | int]

    def split(self, coordinates: Coordinates, members: np.ndarray) -> list[np.ndarray]:
        """The members that are nearest to each centre."""
        labels, step = np.empty(len(members), np.int64), _BLOCK_VALUES // len(self.frame.centre) + 1
        for start in range(0, len(members), step):
            items = self.frame.items(coordinates(members[start : start + step]))
            nearest_centres(self.centres, panels_of(items), labels[start : start + step])
        order, bounds = group(labels, len(self.centres))
        return [members[order[start:stop]] for start, stop in pairwise(bounds.tolist())]


def kmeans_tree(
    coordinates: Coordinates,
    weights: np.ndarray,
    limit: float,
    random: np.random.Generator,
    fit: Fit = _CAREFUL,
) -> tuple[Node | int, list[np.ndarray]]:
    """A tree, and the points in each of its leaves.

    A leaf weighs at most ``limit``, unless k-means cannot tell its points apart.
    """
    leaves: list[np.ndarray] = []
    top: list[Node | int] = []
    waiting = [(top, np.arange(len(weights)), 0)]
    while waiting:  # depth first, so that leaves with near numbers lie near each other
        siblings, members, depth = waiting.pop()
        ends = weights[members].cumsum()
        if len(members) > 1 and ends[-1] > limit and depth < _DEEPEST:
            ways = max(2, round(ends[-1] / (_FILL * min(limit, fit.usual))))
            node = _fitted(coordinates, members, ends, ways, random, fit)
            parts = node.split(coordinates, members)
            if max(map(len, parts)) < len(members):
                siblings.append(node)
                waiting += [(node.children, part, depth + 1) for part in reversed(parts)]
                continue
        siblings.append(len(leaves))
        leaves.append(members)
    return top[0], leaves


def _fitted(
    coordinates: Coordinates,
    members: np.ndarray,
    ends: np.ndarray,
    ways: int,
    random: np.random.Generator,
    fit: Fit,
) -> Node:
    """K-means on a sample that is drawn in proportion to the weights, whose sums are ``ends``."""
    room = min(_MOST_SAMPLED, KMEANS_VALUES // coordinates(members[:1]).shape[1])
    ways = min(ways, len(members), fit.most_ways, max(_CAREFUL.most_ways, room // 4))
    count = max(ways, min(fit.sample_per_way * ways, len(members), room))
    marks = (random.permutation(count) + random.random()) * (ends[-1] / count)
    points = as_floats(coordinates(members[np.searchsorted(ends[:-1], marks, "right")]))
    frame = Frame.of(points)
    items = frame.items(points)
    centres, order = items[:ways].copy(), np.arange(ways)
    lloyd(items, panels_of(items), centres, fit.lloyd_steps)
    chain(centres, order)  # so that leaves which are packed together lie together
    return Node(frame, centres[order], [])


def leaves_of(tree: Node | int, points: np.ndarray) -> np.ndarray:
    """The leaf that each point falls in."""
    labels, waiting = np.empty(len(points), np.int64), [(tree, np.arange(len(points)))]
    while waiting:
        node, members = waiting.pop()
        if isinstance(node, int):
            labels[members] = node
        elif len(members):
            parts = node.split(lambda some: points.take(some, axis=0), members)
            waiting += zip(node.children, parts, strict=True)
    return labels


def _last_within(ends: Sequence[int] | np.ndarray, most: float) -> int:
    fitting = bisect_right(ends, most)
    return int(ends[fitting - 1]) if fitting else 0


def packed(
    leaf_ends: np.ndarray, limit: int, point_ends: np.ndarray | None = None, usual: float = math.inf
) -> np.ndarray:
    """The bounds of parts that weigh at most ``limit``, in the running sum of the weights.

    A part takes a whole leaf, and as many more as leave it within the ``usual`` weight. A leaf over
    the limit is cut between its points, whose own running sum is ``point_ends``. If each weighs 1,
    as by default, then two parts in a row exceed the limit or the usual weight.
    """
    bounds, ends = [0], leaf_ends.tolist()
    while (start := bounds[-1]) < ends[-1]:
        next_leaf = ends[bisect_right(ends, start)]
        if next_leaf <= start + limit:
            end = max(next_leaf, _last_within(ends, start + min(usual, limit)))
        elif point_ends is not None and _last_within(point_ends, start + limit) > start:
            end = _last_within(point_ends, start + limit)
        else:
            end = start + limit
        bounds.append(int(end))
    return np.array(bounds)


def parts_by_leaf(
    leaves: np.ndarray, weights: np.ndarray, limit: int, usual: float = math.inf
) -> np.ndarray:
    """Each point's part, given its leaf and its whole weight, which is from 1 to ``limit``."""
    order, starts = group(leaves, int(leaves.max()) + 1)
    ends = weights[order].cumsum()
    bounds = packed(np.concatenate([[0], ends])[starts], limit, ends, usual)
    parts = np.empty(len(leaves), np.int64)
    parts[order] = np.searchsorted(bounds[1:], ends)
    return parts


def cut(
    coordinates: Coordinates,
    weights: np.ndarray,
    limit: int,
    random: np.random.Generator,
    fit: Fit = _CAREFUL,
) -> np.ndarray:
    """Each point's part. No part weighs more than ``limit``."""
    leaves = np.empty(len(weights), np.int64)
    for leaf, members in enumerate(kmeans_tree(coordinates, weights, limit, random, fit)[1]):
        leaves[members] = leaf
    return parts_by_leaf(leaves, weights, limit, fit.usual)
