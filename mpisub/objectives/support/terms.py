"""The ways to spell an objective, all read as a list of weighted terms."""

from __future__ import annotations

import hashlib
import pickle
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

from mpisub.errors import InputError
from mpisub.options import real

if TYPE_CHECKING:
    from mpisub.objectives.score_column import Score
    from mpisub.objectives.support.base import Objective
    from mpisub.objectives.support.options import ObjectiveOptions

Term = Any
"""A built-in name, the text ``module:Class``, or a user's class or instance."""

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(
    rf"\s*(?:(?P<before>{_NUMBER})\s*\*\s*)?"
    r"(?P<name>[^\s+*]+)"
    rf"\s*(?:\*\s*(?P<after>{_NUMBER})\s*)?(?:\+(?!\s*$)|$)"
)


def terms_of(objective: Any) -> list[tuple[Term, float]]:
    """The terms and their weights, of which none is negative and one at least is positive."""
    terms = _flattened(objective)
    if not any(weight for _, weight in terms):
        raise InputError("--objective needs at least one term with a weight above 0")
    return terms


def describe_objective(options: ObjectiveOptions) -> str:
    """The objective as text: what ``--objective`` takes, unless a term is a Python instance."""
    return "+".join(
        label_of(term) if weight == 1 else f"{weight!r}*{label_of(term)}"
        for term, weight in terms_of(options.objective)
    )


def terms_in(options: ObjectiveOptions) -> list[tuple[Term, float]]:
    """With the term that --score-share adds. The run finds its weight."""
    return terms_of(options.objective) + [("score", 1.0)] * bool(options.score_share)


def apart_from_score(objective: Objective) -> list[tuple[Objective, float]]:
    return [(term, weight) for term, weight in objective.terms if not term.is_score]


def score_in(objective: Objective) -> tuple[Score | None, float]:
    """The score among its terms, and its weight."""
    scores = [(term, weight) for term, weight in objective.terms if term.is_score]
    return cast("Score", scores[0][0]) if scores else None, sum(weight for _, weight in scores)


def is_builtin(term: Term) -> bool:
    return isinstance(term, str) and ":" not in term


def label_of(term: Term) -> str:
    """A term as text. An instance's label follows its attributes, so checkpoints tell two apart."""
    if isinstance(term, str):
        return term
    if isinstance(term, type):
        return f"{term.__module__}:{term.__qualname__}"
    digest = hashlib.sha256()
    for name, value in sorted(getattr(term, "__dict__", {}).items()):
        digest.update(pickled((name, value)) or name.encode())
    return f"<{label_of(type(term))} {digest.hexdigest()[:12]}>"


def pickled(anything: Any) -> bytes | None:
    """None for what cannot be pickled, such as a lambda or a class made inside a function."""
    try:
        return pickle.dumps(anything, protocol=4)
    except Exception:  # an object's own __reduce__ may raise anything
        return None


def _flattened(objective: Any) -> list[tuple[Term, float]]:
    if isinstance(objective, str):
        return list(_parsed(objective))
    if hasattr(objective, "value") or not isinstance(objective, Mapping | list | tuple):
        return [(objective, 1.0)]
    terms = []
    for entry in objective.items() if isinstance(objective, Mapping) else objective:
        part, weight = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, 1)
        terms += [(term, inner * _weight(term, weight)) for term, inner in _flattened(part)]
    return terms


@lru_cache(maxsize=16)
def _parsed(text: str) -> list[tuple[Term, float]]:
    if "<" in text:  # from `label_of`, by way of a result file
        raise InputError(f"the objective {text} was a Python object; give it again")
    terms, at = [], 0
    while at < len(text):
        match = _TERM.match(text, at)
        if not match:
            raise InputError(
                f"cannot read --objective {text!r} from {text[at:]!r} on; "
                "write a name, or a sum such as 'exemplar+0.1*score'"
            )
        name = match["name"]
        terms.append(
            (name, _weight(name, match["before"] or 1) * _weight(name, match["after"] or 1))
        )
        at = match.end()
    return terms


def _weight(term: Term, value: Any) -> float:
    try:
        return float(real(closed=True)(value))
    except ValueError as expected:
        raise InputError(
            f"the weight of {label_of(term)} in --objective must be {expected}, not {value!r}: "
            "only such sums are sure to be monotone and submodular"
        ) from None
