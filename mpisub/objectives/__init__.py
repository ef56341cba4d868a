"""One file per objective. None knows of MPI, files or optimizers.

An objective's file is imported only when it is chosen, so this one loads no heavy library.
"""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from mpisub.objectives.registry import REGISTRY
from mpisub.objectives.support.option_rules import BY_NEAREST, check_options
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.terms import Term, describe_objective, is_builtin, terms_in

if TYPE_CHECKING:
    from mpisub.objectives.support.base import Objective


def build_objective(options: ObjectiveOptions) -> Objective:
    """The objective that ``options`` name, not yet prepared."""
    check_options(options)
    terms = terms_in(options)
    # Objectives are pickled with their options, and a user's class may not pickle.
    options = replace(options, objective=describe_objective(options))
    parts = [(_build(term, options, at), weight) for at, (term, weight) in enumerate(terms)]
    parts = [(part, weight) for part, weight in parts if weight]
    if len(parts) == 1 and parts[0][1] == 1:
        return parts[0][0]

    from mpisub.objectives.weighted_sum import WeightedSum

    return WeightedSum(options, parts)


def _build(term: Term, options: ObjectiveOptions, place: int) -> Objective:
    if is_builtin(term):
        module, name = REGISTRY[term][:2]
        if options.on_distances and term in BY_NEAREST:
            module, name = "k_medoids", "KMedoids"
        built: Objective = getattr(import_module(f"{__name__}.{module}"), name)(options)
        return built

    from mpisub.objectives.user import UserObjective

    return UserObjective(options, term, place)
