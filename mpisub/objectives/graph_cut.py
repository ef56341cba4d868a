"""Graph cut: similarity to all points, less the similarity among the picks.

Let g_i be item i's mean similarity to the points. When those are only a sample, s_ij among the
picks is capped at min(g_i, g_j)/2λ, which keeps f monotone for λ ≤ ½.
"""

import zlib
from dataclasses import replace

import numpy as np

from mpisub.errors import InputError
from mpisub.kernels.similarity.graph_cut import ITEM, CutOracle
from mpisub.kernels.similarity.point_sum_oracle import PointSumOracle
from mpisub.objectives.support.base import Footprint, GroundSet, Points
from mpisub.objectives.support.comparisons.base import pieces
from mpisub.objectives.support.comparisons.matrix import own_columns
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.similarity import SimilarityObjective
from mpisub.rows import Rows, Shape


class GraphCut(SimilarityObjective):
    """f(S) = Σ over i in S of g_i - (λ/n) Σ over i, j in S of e_ij, where λ is ``--redundancy``.

    The degree g_i is item i's mean similarity to the points. The pairs are ordered, and include
    i = j. When the points are the items and s is symmetric, e = s and f is monotone for λ ≤ 1/2.
    On the same non-negative similarities, submodlib's ``GraphCutFunction(lambdaVal=λ)`` then
    reports n times f, and apricot's ``GraphCutSelection(alpha=1/λ)`` reports n/λ times f.

    Elsewhere an item's edges could outweigh its degree, so e is lowered:

    - a precomputed matrix has e_ij = min(s_ij, s_ji);
    - while f is meant to be monotone, any sample other than all items has e_ij = min(s_ij, g_i/2λ,
      g_j/2λ). Use ``--eval-sample all`` where k is a good share of n and the overlap must count
      in full.
    """

    _scored: tuple[Rows, np.ndarray] | None = None  # the last picks scored, and their overlaps

    def __init__(self, options: ObjectiveOptions) -> None:
        super().__init__(options)
        self.monotone = options.redundancy <= 0.5

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        sizes = super().footprint(shape, sample, picks)
        per_oracle, per_item = sizes.per_oracle + 8 * picks, sizes.per_item + ITEM.itemsize + 16
        return replace(sizes, per_oracle=per_oracle, per_item=per_item, optional_per_item=0)

    def prepare(self, ground_set: GroundSet) -> None:
        n, d = ground_set.shape.n, ground_set.shape.d
        if not self.sampled and (d < n or (d > n and "row" not in ground_set.shape.extras)):
            raise InputError(
                f"graph-cut needs a square similarity matrix, and this one is {n} × {d}. "
                "For rows of features, use --similarity cosine, dot or gaussian"
            )
        super().prepare(ground_set)
        self.start = self.comparison.states(np.zeros(self.comparison.count))
        self.weight = self.options.redundancy / (n if self.sampled else d)
        whole = not self.sampled or _same(ground_set.sample, ground_set.items)
        self.cap = 1 / (2 * n) if self.monotone and not whole else 0.0
        self.never_negative = whole and self.options.redundancy <= 1
        self._scored = None

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> CutOracle:
        if not self.sampled:
            own_columns(rows, self.comparison.count)
        degrees = self.comparison.oracle(rows, self.start, 0, False)
        known = np.zeros(len(rows), ITEM)
        known["degree"] = known["run"] = -1
        return CutOracle(
            degrees=degrees,
            pairs=degrees.similarity if isinstance(degrees, PointSumOracle) else degrees,
            weight=self.weight * self.comparison.worth,
            cap=self.cap,
            least=0.0 if self.monotone else -np.inf,
            known=known,
            picks=np.empty(picks, np.int64),
            state=np.zeros(2, np.int64),
            batch=degrees.batch,
        )

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        scored = self._scored
        if scored is None or scored[0] is not chosen:  # the same picks come with every block
            scored = self._scored = chosen, self._overlaps(chosen)
        return self._degrees(chosen, points if self.sampled else None) - scored[1]

    def _degrees(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        sums = np.zeros(len(chosen))
        for _, group in self._groups(points):
            for where, _, values in self._similarities(chosen, group):
                sums[where] += values.sum(axis=1)
        return sums / max(self._count(points), 1)

    def _overlaps(self, chosen: Rows) -> np.ndarray:
        """What each pick loses to its own loop and to the picks before it."""
        step, exact = self.comparison.item_step, self.comparison.exact
        caps = self.cap * self.comparison.means(chosen, self.start) if self.cap else None
        overlaps = np.zeros(len(chosen))
        for own, late in pieces(chosen, step):
            for others, early in pieces(chosen, step):
                edges = exact(late, early)[1]
                if not self.sampled:
                    np.minimum(edges, exact(early, late)[1].T, out=edges)
                np.maximum(edges, 0, out=edges)
                edges *= self.weight
                if caps is not None:
                    np.minimum(edges, caps[own, None], out=edges)
                    np.minimum(edges, caps[others], out=edges)
                if others == own:
                    before = np.tri(len(late), k=-1, dtype=bool)
                    overlaps[own] += 2 * edges.sum(axis=1, where=before) + edges.diagonal()
                    break
                overlaps[own] += 2 * edges.sum(axis=1)
        return overlaps


def _same(sample: Points, items: Points) -> bool:
    """Whether the sample is the items, and not a part of them or another data set."""
    return sample.count == items.count and _checksums(sample) == _checksums(items)


def _checksums(points: Points) -> list[int]:
    """The same for the same rows, however they are cut into blocks."""
    sums = [0, 0, 0]
    for block in points.blocks():
        features = block.features
        arrays = [features]
        if block.sparse:
            places = features.indices, np.diff(features.indptr)
            arrays = [features.data, *(each.astype(np.int64) for each in places)]
        for at, array in enumerate(arrays):
            sums[at] = zlib.crc32(np.ascontiguousarray(array).data, sums[at])
    return sums
