"""f(S) = the expected number of nodes that an independent cascade from S reaches.

A reverse-reachable set holds the nodes that reach one random node in one random cascade. S meets
such a set with probability f(S)/n, so over a sample of them f is a coverage function. Only
`prepare` holds the graph; machines get the index from nodes to sets.

Together the sets may hold R = max(2²³, 8n, 16N) nodes, where N is --eval-sample. A run is refused
if fewer than N fit, or by default fewer than 1,000. Every rank's index takes 8 bytes a node and at
most 4R bytes, and twice that while it is sent.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mpisub.errors import InputError
from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.sets.cascade import BY_DEGREE, reverse_reachable, transpose_into
from mpisub.kernels.sets.coverage import CoverageOracle
from mpisub.kernels.simd.arrays import plain
from mpisub.objectives.coverage import check_chances
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.columns import nonzeros
from mpisub.objectives.support.protocols import (
    BenefitCounts,
    CostModel,
    SparseBenefits,
)
from mpisub.rows import Rows, Shape

# By default, as many sets as fit, between these two. Large sets mean a large influence, which
# few sets estimate well.
MOST_SETS = 500_000
FEWEST_SETS = 1_000

_LIMIT = 2**31 - 1  # nodes and sets are numbered in 32 bits
_STREAM = 0x1CA5  # keeps these draws apart from others made from the same seed
_NO_VALUES = np.empty(0, np.float32)


def room_for_members(n: int, sets: int) -> int:
    """The most nodes that all sets together may hold."""
    return max(2**23, 8 * n, 16 * sets)


class Influence(Objective, SparseBenefits):
    cost_model = CostModel("columns")
    reads_zeros = True
    draws_own_sample = True
    set_count: int
    bounds: np.ndarray  # node v is in the sets ``sets[bounds[v]:bounds[v + 1]]``
    sets: np.ndarray

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        set_count = max(sample, MOST_SETS)
        graph = 20 * shape.n + 8 * (shape.entries or 0)
        # The index beside the sets it is made from, or beside its own pickle.
        index = 8 * room_for_members(shape.n, sample) + 8 * set_count + 16 * shape.n
        return Footprint(graph + index, per_oracle=set_count + 8 * picks, per_item=24)

    def prepare(self, ground_set: GroundSet) -> None:
        n, asked = ground_set.shape.n, ground_set.eval_sample
        _check_graph(ground_set)
        if isinstance(asked, str) or (asked or 0) > _LIMIT:
            raise InputError(
                f"--eval-sample {asked} does not suit influence, whose sample is of random "
                f"cascades; give their number (at most {_LIMIT:,}), or leave the option out"
            )
        bounds = np.empty((asked or MOST_SETS) + 1, np.int64)
        members = np.empty(room_for_members(n, asked or 0), np.uint32)
        probability = self.options.probability
        count = reverse_reachable(
            *_in_edges(ground_set, weighted=probability is None and _has_weights(ground_set)),
            BY_DEGREE if probability is None else probability,
            np.random.default_rng([_STREAM, ground_set.seed]),
            bounds,
            members,
        )
        if count < (asked or FEWEST_SETS):
            fitting = max(1, int(np.searchsorted(bounds[1 : count + 1], room_for_members(n, 0))))
            raise InputError(
                f"influence has room for {count:,} of the {asked or FEWEST_SETS:,} cascades it "
                f"requirements, as they reach {bounds[count] // count:,} nodes on average; "
                f"lower --probability, or give --eval-sample {fitting}"
            )

        self.set_count = count
        members = members[: bounds[count]]
        sizes = np.zeros(n + 1, np.int64)
        np.add.at(sizes[1:], members, np.int64(1))
        self.bounds = np.cumsum(sizes, out=sizes)
        self.sets = np.empty(len(members), np.uint32)
        transpose_into(
            self.bounds.copy(), self.sets, _NO_VALUES, 0, bounds[: count + 1], members, _NO_VALUES
        )

    @property
    def unit(self) -> float:
        """The nodes that one covered set stands for."""
        return (len(self.bounds) - 1) / self.set_count

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        return CoverageOracle(
            plain(self.bounds[rows.positions], np.uint64),
            plain(self.bounds[rows.positions + 1], np.uint64),
            plain(self.sets, np.uint32),
            np.empty(0),
            self.unit,
            covered=np.zeros(self.set_count, np.uint8),
            picks=np.zeros(1 + picks, np.int64),
        )

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        covered, gains = np.zeros(self.set_count, bool), np.zeros(len(chosen))
        for pick, sets in enumerate(self._sets_of(chosen)):
            gains[pick] = self.unit * np.count_nonzero(~covered[sets])
            covered[sets] = True
        return gains

    def benefits(self, items: Rows) -> csr_array:
        sets = np.concatenate([self.sets[:0], *self._sets_of(items)]).view(np.int32)
        sizes = self.bounds[items.positions + 1] - self.bounds[items.positions]
        bounds = np.concatenate([[0], np.cumsum(sizes)])
        return csr_array(
            (np.full(len(sets), self.unit), sets, bounds), (len(items), self.set_count)
        )

    def benefit_counts(self, shape: Shape, sample: int, k: int, pool: int) -> BenefitCounts:
        members = room_for_members(shape.n, sample)
        return BenefitCounts(max(sample, MOST_SETS), members, members)

    def settled(self) -> dict[str, Any]:
        return {"eval_sample": self.set_count}

    def _sets_of(self, nodes: Rows) -> Iterator[np.ndarray]:
        return (self.sets[self.bounds[node] : self.bounds[node + 1]] for node in nodes.positions)


def _check_graph(ground_set: GroundSet) -> None:
    shape = ground_set.shape
    if ground_set.kind == "sets" or not shape.sparse or shape.n != shape.d:
        found = "sets" if ground_set.kind == "sets" else "sparse" if shape.sparse else "dense"
        raise InputError(
            f"influence needs a graph, and the data is {found}, {shape.n} × {shape.d}; "
            "give an edge list with --format edges, or a square sparse matrix"
        )
    if shape.n > _LIMIT:
        raise InputError(f"influence takes at most {_LIMIT:,} nodes; the graph has {shape.n:,}")


def _has_weights(ground_set: GroundSet) -> bool:
    """A matrix of only zeros and ones is an unweighted graph."""
    if ground_set.kind == "graph":
        return ground_set.weighted
    return any((nonzeros(block.features).data != 1).any() for block in ground_set.items.blocks())


def _in_edges(ground_set: GroundSet, weighted: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The reversed graph, as `reverse_reachable` takes it, in two passes over the data."""
    first = np.zeros(ground_set.shape.n + 1, np.int64)
    for block in ground_set.items.blocks():
        if weighted:
            check_chances(
                block, ground_set, "influence", "rescale the weights, or give --probability"
            )
        np.add.at(first[1:], nonzeros(block.features).indices, np.int64(1))
    np.cumsum(first, out=first)

    cursors = first.copy()
    sources = np.empty(first[-1], np.uint32)
    chances = np.empty(first[-1], np.float32) if weighted else _NO_VALUES
    for block in filter(len, ground_set.items.blocks()):
        edges = nonzeros(block.features)
        transpose_into(
            cursors,
            sources,
            chances,
            int(block.positions[0]),
            plain(edges.indptr, np.int64),
            plain(edges.indices, np.uint32),
            plain(edges.data, np.float32) if weighted else _NO_VALUES,
        )
    return first, sources, chances
