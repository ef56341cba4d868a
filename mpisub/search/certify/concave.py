"""The bounds for logdet, which is concave in weights on the rows. All of it is float64.

With G = K/σ², D = diag(√w) and B = I + D G_PP D on a pool P, the tangent plane at w has the
constant ½ (log det B + tr B⁻¹ − |P|) and the scores ½ v_i, where v_i = G_ii − G_iP D B⁻¹ D G_Pi.

To see this, write G = ΦᵀΦ, so that f(T) = ½ log det(I + Σ_{i∈T} φ_i φ_iᵀ). Log det lies below its
tangent at any M ≻ 0: log det X ≤ log det M + tr M⁻¹(X − M). Take M = I + Σ_{i∈P} w_i φ_i φ_iᵀ, and
apply Woodbury's identity.

Initial rows join P with weight 1. Their scores are added to the constant, and their value is
subtracted. The bound is loose where rows hardly overlap or σ is small, so it is mixed with that of
`prefixes`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from mpisub.objectives.support.marginals import Marginals
from mpisub.objectives.support.protocols import HasGram
from mpisub.rows import Rows, concatenate
from mpisub.search.certify.base import Bound
from mpisub.search.certify.prefixes import Prefixes

ROUNDING = 2.0**-38
"""Of G_ij, as a share of √(G_ii G_jj): the kernel's twelve digits, and the factorization's."""

PIECE_VALUES = 2**15


class Posterior(NamedTuple):
    """What some weighted rows tell of others. B = L Lᵀ."""

    whitener: np.ndarray  # L⁻¹ D
    logs: np.ndarray  # of L's diagonal
    doubts: np.ndarray  # 2 · ROUNDING · tr B, for the first 0, 1, 2 … of those rows

    @classmethod
    def of(cls, gram: np.ndarray, weights: np.ndarray) -> "Posterior":
        roots = np.sqrt(weights)
        matrix = gram * roots * roots[:, None]
        # Within the allowance for rounding, and it keeps B definite for equal rows.
        diagonal = 1 + matrix.diagonal() * (1 + ROUNDING / 4)
        np.fill_diagonal(matrix, diagonal)
        factor = np.linalg.cholesky(matrix)
        doubts = 2 * ROUNDING * np.append(0, diagonal.cumsum())
        return cls(_inverse(factor) * roots, np.log(factor.diagonal()), doubts)

    def slack(self, count: Any) -> Any:
        """Bounds the error of log det B + tr B⁻¹ for the first ``count`` rows."""
        return self.doubts[count] * np.sqrt(count)

    def variances(self, priors: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """At least v, given the rows of ``whitener`` · G_Pi for the first few of P."""
        doubt = self.doubts[len(whitened)]
        if doubt > 0.5:
            return priors
        left = priors * (1 + 2 * ROUNDING) - np.einsum("ij,ij->j", whitened, whitened)
        return np.asarray(left / (1 - doubt))


def _inverse(lower: np.ndarray) -> np.ndarray:
    """Of a triangle, by halves: a general inverse takes several times as long."""
    if len(lower) <= 32:
        return np.tril(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = top = _inverse(lower[:half, :half])
    inverse[half:, half:] = bottom = _inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


Known = tuple[Rows, Posterior]


def _variances(objective: HasGram, known: Known, ends: Any, rows: Rows) -> np.ndarray:
    """At least the v of each of ``rows``, given the first ``end`` known rows, for each end."""
    support, posterior = known

    def pieces(last: int) -> Iterator[np.ndarray]:
        step, whitener = max(128, PIECE_VALUES // (last + 1)), posterior.whitener[:last, :last]
        for first in range(0, len(rows), step):
            piece = rows[first : first + step]
            links = objective.gram(support[:last], piece) if last else np.empty((0, len(piece)))
            priors, whitened = objective.diagonal(piece), whitener @ links
            yield np.array([posterior.variances(priors, whitened[:end]) for end in ends])

    return np.hstack([np.empty((len(ends), 0)), *pieces(max(ends))])


class Concave(Bound):
    """The initial rows come first in every pool, with a weight of 1."""

    def __init__(self, function: Marginals) -> None:
        self.objective = cast(HasGram, function.objective)
        self.initial, self.given = function.initial, len(function.initial)

    def start_from(self, chosen: Rows) -> None:
        pass

    def set_pool(self, pool: Rows) -> None:
        self.pool = concatenate([self.initial, pool])
        self.gram = self.objective.gram(self.pool, self.pool)

    def _at(self, weights: np.ndarray) -> tuple[np.ndarray, Posterior, float, np.ndarray]:
        """The support, its posterior, ½ log det B less that of the initial rows, and each v."""
        weights = np.concatenate([np.ones(self.given), weights])
        support = np.flatnonzero(weights > 1e-9)
        links = self.gram[support]
        posterior = Posterior.of(links[:, support], weights[support])
        relaxation = posterior.logs[self.given :].sum() + 2 * posterior.slack(len(support))
        variances = posterior.variances(self.gram.diagonal(), posterior.whitener @ links)
        return support, posterior, float(relaxation), variances

    def relaxation(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        _, _, relaxation, variances = self._at(weights)
        return relaxation, variances[self.given :] / 2

    def tangent(self, weights: np.ndarray) -> tuple[float, Known]:
        support, posterior, relaxation, variances = self._at(weights)
        weights = np.concatenate([np.ones(self.given), weights])[support]
        trace = ((posterior.whitener**2).sum(axis=0) / weights).sum()  # of B⁻¹
        constant = relaxation + (trace - len(support) + variances[: self.given].sum()) / 2
        return float(constant), (self.pool[support], posterior)

    def scores(self, multipliers: Known, rows: Rows) -> np.ndarray:
        ends = [len(multipliers[0])]
        return np.asarray(_variances(self.objective, multipliers, ends, rows)[0] / 2)


class LogDetPrefixes(Prefixes):
    """The general bound, which is the lower where rows hardly overlap. A gain is ½ log(1 + v)."""

    def start_from(self, chosen: Rows) -> None:
        super().start_from(chosen)
        objective = cast(HasGram, self.function.objective)
        rows = self.taken
        posterior = Posterior.of(objective.gram(rows, rows), np.ones(len(rows)))
        self.values += 2 * posterior.slack(self.given + self.lengths) * (self.lengths > 0)
        self.taken = rows, posterior

    def gains_after(self, taken: Known, ends: np.ndarray, rows: Rows) -> np.ndarray:
        gains = (
            np.log1p(
                _variances(cast(HasGram, self.function.objective), taken, ends, rows).clip(min=0)
            )
            / 2
        )
        for row, end in zip(gains, ends, strict=True):
            row[np.isin(rows.positions, taken[0].positions[:end])] = 0
        return np.asarray(gains)
