"""What an objective becomes beside the outside rows of ``--avoid`` and ``--query``.

Avoided rows P give the conditional gain f(S ∪ P) − f(P), and a query Q the mutual information
I(S; Q) = f(S) + f(Q) − f(S ∪ Q). Both give I(S ∪ P; Q) − I(P; Q). A score term stays as it is.

For facility location, I is the mean over the points w of min(max_{i∈S} s_iw, max_{q∈Q} s_qw). With
--relevance η it is instead (Σ_{q∈Q} max_{i∈S} s_iq + η Σ_{i∈S} max_{q∈Q} s_iq) / |Q|. For graph cut
it is (2λ/n) Σ s_iq, which does not reward diversity. Where I may not be submodular, a gain can
grow, so each machine evaluates every gain at every step.
"""

from collections.abc import Iterator

from mpisub.objectives.graph_cut import GraphCut
from mpisub.objectives.score_column import Score
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.information import MutualInformation
from mpisub.objectives.support.relevance import Relevance
from mpisub.objectives.weighted_sum import sum_of


def beside_outside_rows(objective: Objective, queries: int) -> Objective:
    """Avoided rows need no objective of their own: they are chosen beforehand, as --initial is."""
    terms = [
        (part, weight * factor)
        for term, weight in objective.terms
        for part, factor in _parts(term, queries)
    ]
    return sum_of(objective.options, terms)


def _parts(term: Objective, queries: int) -> Iterator[tuple[Objective, float]]:
    options = term.options
    if not queries or isinstance(term, Score):  # a score has no information in common with Q
        if isinstance(term, GraphCut) and options.redundancy:
            term.monotone = False  # an item's degree holds no edges to outside rows
        yield term, 1.0
    elif isinstance(term, GraphCut):
        yield Relevance(options, queries, nearest=False), 1.0
    elif options.relevance is not None:  # facility location, whose points are now the query rows
        yield term, 1.0
        yield Relevance(options, queries, nearest=True), options.relevance
    else:
        yield MutualInformation(term, queries), 1.0
