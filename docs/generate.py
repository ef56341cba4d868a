"""Write docs/api.md and mpisub/__init__.pyi from the public names' signatures and docstrings."""

import inspect
import re
import textwrap
from pathlib import Path

import mpisub
from mpisub.keywords import KEYWORDS

ROOT = Path(__file__).resolve().parents[1]
ORDER = "select dedup score SubsetSelector Result check_objective is_root InputError MpisubError"
MADE = "`make docs` writes this file from the docstrings and the options' definitions."

STUB = f'''"""The public names, with every keyword spelled out for editors.

{MADE}
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

from mpisub import selector
from mpisub.api import is_root as is_root
from mpisub.errors import InputError as InputError
from mpisub.errors import MpisubError as MpisubError
from mpisub.objectives.check import check_objective as check_objective
from mpisub.report.result import Result as Result

__version__: str
'''


def declaration(name: str, function: object, short: bool = False) -> str:
    """The function's ``def``. A short one has ``**options`` for the keywords that are options."""
    signature, lines = inspect.signature(function), []
    for each in signature.parameters.values():
        if short and each.kind == each.KEYWORD_ONLY and each.name in KEYWORDS:
            lines.append("**options")
            break
        if each.kind == each.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        kind = each.annotation
        kind = kind if isinstance(kind, str) else inspect.formatannotation(kind)
        line = "**" * (each.kind == each.VAR_KEYWORD) + each.name
        line += f": {kind}" * (each.annotation is not each.empty)
        lines.append(line + f" = {each.default!r}" * (each.default is not each.empty))
    returned = getattr(signature.return_annotation, "__name__", signature.return_annotation)
    text = f"def {name}({', '.join(lines)}) -> {returned}"
    if len(text) > 96:
        text = f"def {name}(\n" + "".join(f"    {line},\n" for line in lines) + f") -> {returned}"
    return text.replace("'", '"')


def stub() -> str:
    def defined(name: str, function: object) -> str:
        docstring = textwrap.indent(f'"""{inspect.getdoc(function)}\n"""\n', "    ")
        return f"{declaration(name, function)}:\n{docstring}"

    initializer = textwrap.indent(defined("__init__", mpisub.SubsetSelector.__init__), "    ")
    selector = f"class SubsetSelector(selector.SubsetSelector):\n{initializer}"
    functions = [defined(name, getattr(mpisub, name)) for name in ("select", "dedup", "score")]
    return "\n".join([STUB, *functions, selector])


def prose(thing: object) -> str:
    text = (inspect.getdoc(thing) or "").partition("\n\nOther Parameters")[0].replace("``", "`")
    text, _, attributes = text.partition("\n\nAttributes\n----------\n")
    pairs = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", attributes, re.M)
    rows = [f"| `{name}` | {' '.join(meaning.split())} |" for name, meaning in pairs]
    return (
        "\n".join([text, "", "| Attribute | Meaning |", "| --- | --- |", *rows]) if rows else text
    )


def entry(name: str, function: object) -> list[str]:
    return [f"```py\n{declaration(name, function, short=True)}\n```", prose(function)]


def reference() -> str:
    parts = [
        f"<!-- {MADE} -->",
        "# Python reference",
        "These names are the whole public interface, and the modules inside the package are not "
        "part of it.\n`**options` stands for [the keywords](#keywords) at the end of this page.",
    ]
    assert sorted(ORDER.split()) == sorted(mpisub.__all__)
    for name in ORDER.split():
        thing = getattr(mpisub, name)
        parts.append(f"## {name}")
        if not inspect.isclass(thing):
            parts += entry(name, thing)
            continue
        parts.append(prose(thing))
        for method in vars(thing):
            function = getattr(thing, method)
            shown = not method.startswith("_") or hasattr(function, "__signature__")
            if shown and inspect.isroutine(function) and method != "__class__":
                parts += entry(method, function)
    rows = [
        "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        for name, (kind, default, meaning) in KEYWORDS.items()
        for cells in [(f"`{name}`", f"`{kind}`", f"`{default!r}`", meaning.replace("*", "\\*"))]
    ]
    table = ["| Keyword | Type | Default | Meaning |", "| --- | --- | --- | --- |", *rows]
    return "\n\n".join(filter(None, [*parts, "## Keywords", "\n".join(table)])) + "\n"


FILES = {ROOT / "mpisub" / "__init__.pyi": stub, ROOT / "docs" / "api.md": reference}

if __name__ == "__main__":
    for path, make in FILES.items():
        path.write_text(make(), encoding="utf-8")
