"""The options as keywords of Python: in signatures and docstrings, made from their one definition.

``make docs`` writes the same into ``__init__.pyi``, for editors.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from dataclasses import fields
from inspect import Parameter
from typing import Any, NamedTuple, TypeVar

from mpisub.settings import COLUMN_OPTIONS, GROUPS

Function = TypeVar("Function", bound=Callable[..., Any])


class Keyword(NamedTuple):
    type: str
    default: Any
    meaning: str


def _keyword(field: Any) -> Keyword:
    kind = field.metadata["parse"].__annotations__["value"]
    kind = field.type if kind in (Any, "Any") else kind
    text = kind if isinstance(kind, str) else inspect.formatannotation(kind)
    text = re.sub(r"collections\.abc\.|typing\.|os\.| \| None", "", text)
    optional = field.default is None and text != "Any"
    meaning = field.metadata["help"] + " It may also be an array." * (field.name in COLUMN_OPTIONS)
    return Keyword(text + " | None" * optional, field.default, meaning)


KEYWORDS = {each.name: _keyword(each) for group in GROUPS for each in fields(group)}
KEYWORDS["quiet"] = Keyword("bool", True, "Show no progress, and raise notices as warnings.")
KEYWORDS["comm"] = Keyword(
    "Any", None, "An mpi4py communicator, whose ranks must all make this call. By default, all."
)
KEYWORDS["distributed"] = Keyword(
    "bool",
    False,
    "Each rank passes its own rows, and its own part of any array with a value for each row. "
    "Rows are numbered in rank order.",
)


def takes_options(omit: Collection[str] = (), **defaults: Any) -> Callable[[Function], Function]:
    """Show the keywords that a function takes as ``**options``, in place of that word."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        parameters, lines = {each.name: each for each in own}, []
        for name, (kind, default, meaning) in KEYWORDS.items():
            if name in omit:
                continue
            if name in defaults:
                kind, default = f"{kind} | None", defaults[name]
            given = parameters.get(name, Parameter(name, Parameter.KEYWORD_ONLY, default=default))
            parameters[name] = given.replace(annotation=kind)
            lines += [f"{name} : {kind}, default {given.default!r}"]
            lines += textwrap.wrap(meaning, 88, initial_indent="    ", subsequent_indent="    ")
        vars(function)["__signature__"] = signature.replace(parameters=list(parameters.values()))
        heading = "Other Parameters\n----------------"
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", heading, *lines])
        return function

    return decorate
