"""The combinations of options that mean nothing. Each is refused, or else reported."""

from collections.abc import Iterable

from mpisub.errors import InputError
from mpisub.methods.auto import method_asked_for
from mpisub.methods.base import Method
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.option_rules import unread_options
from mpisub.objectives.support.protocols import TakesWeights
from mpisub.objectives.support.terms import apart_from_score, terms_of
from mpisub.options import flag
from mpisub.rows import Shape
from mpisub.settings import Settings


def check_settings(settings: Settings, objective: Objective) -> None:
    """``objective`` is as the options name it, before any outside rows change it."""
    method = method_asked_for(settings)
    if obstacle := method.obstacle(settings.changed, objective):
        raise InputError(method.refusal(obstacle))
    _check_values(settings, objective)
    _check_points(settings, objective, method)
    _check_outside_rows(settings)
    if settings.task.stratify is not None:
        _check_stratified(settings)


def final_objective(
    objective: Objective, settings: Settings, others: dict[str, Shape]
) -> Objective:
    """The objective beside these other data sets, checked against the method."""
    if others.keys() & {"avoid", "query"}:
        from mpisub.objectives.outside import beside_outside_rows  # loads other objectives' kernels

        objective = beside_outside_rows(objective, others["query"].n if "query" in others else 0)
    method_asked_for(settings).check(objective)
    return objective


def unread_notices(
    settings: Settings, unread: dict[str, str], among: Iterable[str] | None = None
) -> list[str]:
    """One for each option that was given and that nothing reads. ``unread`` is the method's.

    ``among`` names the user's own options, if the others come from an earlier result.
    """
    reasons = unread_options(settings.objective) | unread
    names = sorted(settings.given.intersection(reasons, reasons if among is None else among))
    return [f"{flag(name)} has no effect here: {reasons[name]}" for name in names]


def _first_changed(settings: Settings, *names: str) -> str | None:
    return next((flag(name) for name in names if name in settings.changed), None)


def _check_values(settings: Settings, objective: Objective) -> None:
    mode = settings.task.normalize
    if settings.objective.on_distances and settings.objective.metric != "euclidean":
        raise InputError("--metric is for features, and not for distances; leave it out")
    if mode == "none":
        return
    if objective.reads_zeros:
        raise InputError(
            "--normalize fills in the zeros that say what a row does not cover; leave it out"
        )
    if settings.objective.on_distances:
        raise InputError("--normalize is for features, and not for distances; leave it out")
    if objective.nonnegative:
        raise InputError(
            f"--normalize {mode} makes some values negative, and this "
            "objective needs values of zero or more; leave it out"
        )


def _check_points(settings: Settings, objective: Objective, method: Method) -> None:
    if settings.task.represent is not None and not objective.sampled:
        raise InputError(
            "--represent needs an objective that compares items with points, such as exemplar "
            "or facility-location"
        )
    (first, _), *others = apart_from_score(objective) or objective.terms
    if settings.run.assign and (others or not method.assigns(first) or "query" in settings.changed):
        raise InputError(
            "--assign needs --objective exemplar, energy or k-center, or facility-location on "
            "features or distances, and no --query"
        )
    if settings.run.assign_details and not isinstance(settings.run.assign, str):
        raise InputError("--assign-details adds columns to a file; name one with --assign")
    if settings.task.sample_weight is None:
        return
    terms = [term for term, _ in objective.terms]
    weighs = [isinstance(term, TakesWeights) for term in terms]
    if not any(weighs) or any(t.sampled and not w for t, w in zip(terms, weighs, strict=True)):
        raise InputError(
            "--weight-column weighs the points of exemplar, energy or facility-location; use one "
            "of those, or for the coverages --element-weights"
        )


def _check_outside_rows(settings: Settings) -> None:
    options, name = settings.objective, _first_changed(settings, "query", "avoid")
    if name is None and options.relevance is None:
        return
    listed = terms_of(options.objective)
    terms = {term for term, _ in listed if isinstance(term, str)}
    if name and "graph-cut" in terms and options.similarity == "precomputed":
        raise InputError(f"graph-cut with {name} needs features, and not --similarity precomputed")
    if name and terms == {"score"} and len(listed) == 1:
        raise InputError(f"{name} has no effect on --objective score; leave it out")
    if options.relevance is None:
        return
    if settings.task.query is None:
        raise InputError("--relevance weighs the similarity to the rows of --query; give those")
    others = len(listed) - len(terms & {"facility-location", "score"})
    if others or options.similarity in ("precomputed", "distance"):
        raise InputError("--relevance is for facility-location on features, alone or with a score")
    if other := _first_changed(settings, "represent", "stratify", "sample_weight"):
        raise InputError(f"--relevance makes the query rows the points; leave {other} out")


def _check_stratified(settings: Settings) -> None:
    if name := _first_changed(settings, "represent", "budget", "per_group", "constraint"):
        raise InputError(
            f"--stratify makes a run for each class, and {name} concerns all classes at "
            "once; leave one of them out"
        )
    if (similarity := settings.objective.similarity) in ("precomputed", "distance"):
        raise InputError(f"--stratify needs features, and not --similarity {similarity}")
