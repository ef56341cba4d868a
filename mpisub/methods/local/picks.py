"""What rank 0 keeps between rounds: a few numbers for each pick, and a file of records."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from mpisub.cluster.records import records_of
from mpisub.methods.local.memory import part_size
from mpisub.methods.local.placement import record_file
from mpisub.methods.local.steps import GAINED, OWNED
from mpisub.runtime.largest import Largest
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset

LEAST_SCORED, MOST_SCORED = 2048, 2**15  # rows from which the value may be estimated


@dataclass(frozen=True)
class Clustering:
    """The picks, and what is known of each row's cost and benefit with the pick of its cluster.

    They are close to those with its nearest pick, so a sample need only estimate the difference.
    """

    picks: np.ndarray
    pairs: int  # distances that the selection computed
    by_pick: np.ndarray  # the sum of the benefits of each pick's rows
    sample: np.ndarray  # positions
    costs: np.ndarray  # of the sample's rows. These and the means are 0 if only some rows took part
    benefits: np.ndarray
    mean_cost: float  # over all rows
    mean_benefit: float


class Ranking:
    """All rows with their gains, from the first round."""

    def __init__(self, run: Run, count: int) -> None:
        self._largest = Largest(run.k)
        with run.comm.agreeing():
            self._file = run.cleanup.enter_context(closing(record_file(run, GAINED, count)))

    def add(self, records: np.ndarray) -> None:
        self._file.add(records)
        self._largest.add(records["gain"], records["position"])

    def keep_largest_gains(self, clusters: Clusters) -> None:
        """Give ``clusters`` all rows, with the k of largest gain as its picks.

        Each part's first pick is one of them, and for now it owns the whole part. Greedy went on
        until the part cost nothing, so its cost is the sum of the gains that are not kept.
        """
        picks = np.sort(self._largest.kept()[1])
        del self._largest
        for ranked in self._file:
            positions = ranked["position"]
            numbers = np.searchsorted(picks[:-1], positions)
            kept = picks[numbers] == positions
            costs = np.where(kept, 0, ranked["gain"])
            firsts, which = np.unique(ranked["first"], return_inverse=True)
            owned = records_of(
                position=positions,
                owner=np.searchsorted(picks, firsts)[which],
                pick=np.where(kept, numbers, -1),
                cost=costs,
                benefit=ranked["ceiling"] - costs,
            )
            clusters.add(owned)


class Clusters:
    """The picks by their numbers, with the rows that each owns.

    A pick's rows come from one machine, in order, so its sums do not depend on the ranks.
    """

    def __init__(self, run: Run, count: int) -> None:
        self.count, k = count, run.k * run.comm.root
        self.picks, self.sizes = np.zeros(k, np.int64), np.zeros(k, np.int64)
        self.costs, self.benefits = np.zeros(k), np.zeros(k)
        with run.comm.agreeing():
            self.rows = run.cleanup.enter_context(closing(record_file(run, OWNED, count)))

    def add(self, records: np.ndarray) -> None:
        self.rows.add(records)
        owners, picked = records["owner"].copy(), records["pick"] >= 0
        self.picks[records["pick"][picked]] = records["position"][picked]
        np.add.at(self.sizes, owners, 1)
        np.add.at(self.costs, owners, records["cost"])
        np.add.at(self.benefits, owners, records["benefit"])

    @property
    def loss(self) -> float:
        """The mean cost of a row to its owner, which is not always its nearest pick."""
        return float(self.costs.sum()) / self.count

    @property
    def value(self) -> float:
        return float(self.benefits.sum()) / self.count


def clustering_of(run: Run, clusters: Clusters) -> Clustering:
    """The picks, with what scoring needs to estimate their value. It reads the last records."""
    n, count = run.source.shape.n, clusters.count
    pairs = run.turn * count * part_size(run.capacity) // 3  # half of a usual part, a row
    size = min(max(pairs // (16 * run.k), LEAST_SCORED), MOST_SCORED)
    sample = random_subset(n, size, run.seed, Purpose.SCORING)

    def owned() -> Clustering:
        costs, benefits = np.zeros(len(sample)), np.zeros(len(sample))
        if count < n:
            return Clustering(
                clusters.picks, pairs, clusters.benefits, sample, costs, benefits, 0.0, 0.0
            )
        done = 0
        for records in filter(len, clusters.rows):
            here = slice(done, done := int(sample.searchsorted(records["position"][-1], "right")))
            found = records[sample[here] - records["position"][0]]
            costs[here], benefits[here] = found["cost"], found["benefit"]
        loss, value = clusters.loss, clusters.value
        return Clustering(
            clusters.picks, pairs, clusters.benefits, sample, costs, benefits, loss, value
        )

    known = run.comm.on_root(owned)
    clusters.rows.close()
    return known
