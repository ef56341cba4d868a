"""``--certify``: upper bounds on the optimum, one to a file. Only `passes` knows of ranks.

Each bound is a plane above f: a constant c and a score s_i for each row, such that for every set T

    f(T) ≤ c + Σ_{i∈T} s_i,   and so   OPT ≤ c + the k largest s_i.

A plane has multipliers, and any choice of them is valid, so a poor search makes the bound loose but
never wrong. A sum of objectives gets the sum of its terms' planes. These modules derive them:

    lagrangian   exemplar, facility location, coverage and influence
    concave      logdet
    tangents     feature-based
    prefixes     any monotone submodular f
    feasible     what replaces the k largest scores under a constraint

`mpisub.search.rounding` has the allowances for float32, and `mpisub.methods.local.certify` the
bound of selection by locality.
"""

from dataclasses import replace

from mpisub.objectives.support.marginals import Marginals
from mpisub.objectives.support.protocols import ConcaveOfTotals, HasGram, MaxOfBenefits
from mpisub.objectives.support.relevance import Relevance
from mpisub.search.certify.base import Bound
from mpisub.search.certify.concave import Concave, LogDetPrefixes
from mpisub.search.certify.lagrangian import Lagrangian
from mpisub.search.certify.minimum import MinimumOfBounds
from mpisub.search.certify.prefixes import Modular, Prefixes
from mpisub.search.certify.tangents import Tangents


def _bound_for(function: Marginals) -> Bound:
    if isinstance(function.objective, MaxOfBenefits):
        return Lagrangian(function)
    if isinstance(function.objective, HasGram):
        return MinimumOfBounds(Concave(function), LogDetPrefixes(function))
    if isinstance(function.objective, ConcaveOfTotals):
        return MinimumOfBounds(Tangents(function), Prefixes(function))
    return Modular(function) if isinstance(function.objective, Relevance) else Prefixes(function)


def bounds_for(function: Marginals) -> list[tuple[Bound, float]]:
    terms = function.objective.terms
    return [(_bound_for(replace(function, objective=term)), weight) for term, weight in terms]
