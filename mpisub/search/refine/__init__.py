"""``--refine``: local search, with a file for each kind of swap. Only `passes` knows of ranks."""

from mpisub.objectives.support.marginals import Marginals
from mpisub.objectives.support.protocols import HasGram, MaxOfBenefits
from mpisub.search.refine.base import Swaps
from mpisub.search.refine.nearest import Nearest
from mpisub.search.refine.rank_one import RankOne
from mpisub.search.refine.replay import Replay


def swaps_for(function: Marginals, by_loss: bool = False) -> Swaps:
    """``by_loss`` is for an objective whose value is too large to show changes in its loss."""
    if isinstance(function.objective, MaxOfBenefits):
        return Nearest(function, by_loss)
    return RankOne(function) if isinstance(function.objective, HasGram) else Replay(function)
