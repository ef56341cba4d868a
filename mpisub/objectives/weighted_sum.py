"""f(S) = Σ weight · term(S), with weights above zero."""

from dataclasses import astuple
from typing import Any

import numpy as np

from mpisub.kernels.greedy.oracle import Oracle
from mpisub.kernels.greedy.sums import ScoreOracle, SumOracle
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.rows import Rows, Shape


class WeightedSum(Objective):
    _scored: tuple[Rows, np.ndarray] | None = None  # the last picks, and their unsampled gains

    def __init__(self, options: ObjectiveOptions, terms: list[tuple[Objective, float]]) -> None:
        super().__init__(options)
        self._terms = terms
        self.sampled = any(term.sampled for term, _ in terms)
        self.reads_zeros = any(term.reads_zeros for term, _ in terms)
        self.nonnegative = any(term.nonnegative for term, _ in terms)
        self.monotone = all(term.monotone for term, _ in terms)
        self.submodular = all(term.submodular for term, _ in terms)
        self._find_sign()

    def _find_sign(self) -> None:
        self.never_negative = all(term.monotone or term.never_negative for term, _ in self.terms)

    @property
    def terms(self) -> list[tuple[Objective, float]]:
        return self._terms

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        own = Footprint(0, 0, 8 * len(self.terms))
        parts = [own, *(term.footprint(shape, sample, picks) for term, _ in self.terms)]
        return Footprint(*map(sum, zip(*map(astuple, parts), strict=True)))

    def prepare(self, ground_set: GroundSet) -> None:
        self._scored = None
        for term, _ in self.terms:
            term.prepare(ground_set)
        self._find_sign()

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Oracle:
        parts = [(term.oracle(rows, picks, caching), weight) for term, weight in self.terms]
        if len(parts) == 1:
            parts.append((ScoreOracle(np.zeros(len(rows))), 0.0))
        total, scale = parts[0]
        for oracle, weight in parts[1:]:
            total = SumOracle(total, oracle, scale, weight, max(total.batch, oracle.batch))
            scale = 1.0
        return total

    def on_subsample(self, size: int, phase: float) -> Objective:
        terms = [(term.on_subsample(size, phase), weight) for term, weight in self.terms]
        return WeightedSum(self.options, terms)

    def after(self, rows: Rows) -> Objective | None:
        terms = [(later, weight) for term, weight in self.terms if (later := term.after(rows))]
        return WeightedSum(self.options, terms) if len(terms) == len(self.terms) else None

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        # The same picks come with every block of points, and some terms do not look at those.
        scored = self._scored
        if scored is None or scored[0] is not chosen:
            scored = self._scored = chosen, self._weighted(chosen, None, sampled=False)
        return scored[1] + self._weighted(chosen, points, sampled=True)

    def _weighted(self, chosen: Rows, points: Rows | None, sampled: bool) -> np.ndarray:
        gains = np.zeros(len(chosen))
        for term, weight in self.terms:
            if term.sampled == sampled:
                gains += weight * term.exact_gains(chosen, points)
        return gains

    def settled(self) -> dict[str, Any]:
        settled = {name: value for term, _ in self.terms for name, value in term.settled().items()}
        if self.sampled:  # influence's number of sets is not the size of the other terms' sample
            settled.pop("eval_sample", None)
        return settled


def sum_of(options: ObjectiveOptions, terms: list[tuple[Objective, float]]) -> Objective:
    """Without the terms that weigh nothing. One that weighs 1 needs no sum."""
    terms = [(term, weight) for term, weight in terms if weight]
    return terms[0][0] if len(terms) == 1 and terms[0][1] == 1 else WeightedSum(options, terms)
