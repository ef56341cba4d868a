"""Which options the named objectives read, and which are refused. No objective is imported."""

from __future__ import annotations

from dataclasses import fields
from difflib import get_close_matches
from functools import cache

from mpisub.errors import InputError
from mpisub.methods.registry import METHODS
from mpisub.objectives.registry import REGISTRY
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.objectives.support.terms import (
    Term,
    describe_objective,
    is_builtin,
    terms_in,
    terms_of,
)
from mpisub.options import flag

BY_NEAREST = ("exemplar", "facility-location")  # on a matrix of distances, both are k-medoids


def check_options(options: ObjectiveOptions) -> None:
    terms = terms_in(options)
    if options.score_share is not None:
        _check_score_share(options)
    if len(terms) > 1 or terms[0][1] != 1:
        _refuse_in_a_sum([term for term, _ in terms])
    _check_names(options, [term for term, _ in terms if is_builtin(term)])


def _refuse_in_a_sum(terms: list[Term]) -> None:
    """An objective with a method of its own has no oracle to add to others."""
    names = [term for term in terms if is_builtin(term)]
    beside_score = len(terms) == 2 and names.count("score") == 1
    for entry in METHODS.values():
        if entry.objective in names and not (entry.takes_score and beside_score):
            raise InputError(
                f"{entry.objective} is not submodular and cannot be a term of a sum; use it alone"
                + ", or with a score" * entry.takes_score
            )


def _check_score_share(options: ObjectiveOptions) -> None:
    if options.score_column is None:
        raise InputError("--score-share needs scores; name their column with --score-column")
    if any(is_builtin(term) and term == "score" for term, _ in terms_of(options.objective)):
        raise InputError(
            "--score-share finds the score's weight itself; leave the score out of --objective"
        )


def unread_options(options: ObjectiveOptions) -> dict[str, str]:
    """The options that no term reads, each with advice. Only their defaults are accepted."""
    names = [term for term, _ in terms_of(options.objective) if is_builtin(term)]
    unread = _for_others(*_as_built(options, names))
    reasons = {name: f"it is for {readers}" for name, readers in unread.items()}
    if options.score_share is not None:
        del reasons["score_column"]
    if not _has_width(options, names):
        reasons["bandwidth"] = "it is for a kernel other than linear, and for gaussian similarity"
    if set(names) == {"score"} and len(terms_of(options.objective)) == 1:
        reasons["normalize"] = "it changes the features, and this objective reads only the score"
    by_distance = {"exemplar", "logdet"} | {entry.objective for entry in METHODS.values()}
    if options.similarity == "cosine" and set(names) & by_distance and not compares(options):
        way = "scale the rows to length 1 first" if "metric" in reasons else "use --metric cosine"
        reasons["similarity"] = f"the distances are Euclidean. For angles, {way}"
    return reasons


def has_automatic_width(options: ObjectiveOptions) -> bool:
    names = [term for term, _ in terms_of(options.objective) if is_builtin(term)]
    return options.bandwidth == "auto" and _has_width(options, names)


def compares(options: ObjectiveOptions) -> bool:
    """Whether a term compares features by ``options.similarity``."""
    names = (term for term, _ in terms_of(options.objective) if is_builtin(term))
    return any({"similarity", "bandwidth"} <= set(REGISTRY[name][2:]) for name in names)


@cache
def _for_others(*names: str) -> dict[str, str]:
    """The options that only other objectives than these read, each with a list of those."""
    listed = {}
    for each in fields(ObjectiveOptions):
        readers = [name for name, entry in REGISTRY.items() if each.name in entry[2:]]
        if readers and not set(readers) & set(names):
            listed[each.name] = " or ".join(readers)
    return listed


def _as_built(options: ObjectiveOptions, names: list[str]) -> list[str]:
    if not options.on_distances:
        return names
    return ["facility-location" if name in BY_NEAREST else name for name in names]


def _has_width(options: ObjectiveOptions, names: list[str]) -> bool:
    widths = {"kernel": options.kernel != "linear", "similarity": options.similarity == "gaussian"}
    return any(widths.get(read) for name in names for read in REGISTRY[name][2:])


def _check_names(options: ObjectiveOptions, names: list[str]) -> None:
    """Refuse unknown names, and options that would be ignored."""
    for name in names:
        if name not in REGISTRY:
            close = get_close_matches(name.lower(), REGISTRY, n=1)
            raise InputError(
                f"--objective {name!r} is unknown"
                + (f" (did you mean {close[0]}?)" if close else "")
                + f"; choose from {', '.join(REGISTRY)}, or give your own as module:Class"
            )
    if "score" in names and options.score_column is None:
        raise InputError("the objective's 'score' term needs a column; name it with --score-column")
    names = _as_built(options, names) + ["score"] * (options.score_share is not None)
    if options.on_distances:
        for name in {"saturated-coverage", "graph-cut"}.intersection(names):
            raise InputError(
                f"{name} adds up similarities, and cannot take --similarity distance; use "
                "exemplar or k-center, or turn the distances into precomputed similarities"
            )

    for name, readers in _for_others(*names).items():
        value, default = getattr(options, name), getattr(ObjectiveOptions, name)
        if value is not None and (default is None or value != default):
            raise InputError(
                f"{flag(name)} has no effect on --objective {describe_objective(options)}; "
                f"leave it out, or use {readers} as the objective or a term of it"
                + ", or give --score-share"
                * (name == "score_column")
            )

    if options.bandwidth != "auto" and not _has_width(options, names):
        raise InputError(
            "--bandwidth has no effect on a linear kernel or on a similarity other than gaussian; "
            "leave it out, or change --kernel or --similarity"
        )
