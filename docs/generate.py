"""Write mpisub/__init__.pyi and the manual's generated sections, from what the code declares."""

import inspect
import re
import textwrap
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import click

import mpisub
from mpisub.cli import COMMANDS
from mpisub.cli import mpisub as commands
from mpisub.job.checks import check_settings
from mpisub.keywords import KEYWORDS
from mpisub.methods.registry import METHODS
from mpisub.objectives import build_objective
from mpisub.settings import METHOD_OPTIONS, Settings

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


def declaration(name: str, function: object) -> str:
    signature, lines = inspect.signature(function), []
    for each in signature.parameters.values():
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


# The rows of the table of methods, each with keywords that ask for it.
ASKED = {
    "`-k`": {"k": 5},
    "`--capacity`": {"capacity": 100},
    "`--stratify`": {"stratify": "c"},
    "`--score-column`": {"score_column": "c"},
    "`--weight-column`": {"sample_weight": "c"},
    "`--initial`": {"initial": "file"},
    "`--avoid`": {"avoid": "file"},
    "`--query`": {"query": "file"},
    "`--represent`": {"represent": "file"},
    "`--budget`": {"cost_column": "c", "budget": 1},
    "`--per-group`": {"group_column": "c", "per_group": 1},
    "`constraint=`": {"constraint": bool},
    "`--eval-sample N`": {"eval_sample": 100},
    "`--eval-sample all`": {"eval_sample": "all"},
    "`--optimizer`": {"optimizer": "threshold"},
    "`--refine`": {"refine": True},
    "`--certify`": {"certify": True},
}


def table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |".replace("  ", " ") for line in cells)


def listing(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def takes(method: str, keywords: dict) -> bool:
    """By the checks that a run makes."""
    objective = METHODS[method].objective or "exemplar"
    if objective == "dedup":
        keywords = keywords | {"radius": 1}
    elif "score_column" in keywords:
        keywords = keywords | {"score_share": 0.5}
    try:
        settings = Settings.from_keywords(algorithm=method, objective=objective, **keywords)
        check_settings(settings, build_objective(settings.objective))
    except mpisub.InputError:
        return False
    return True


def methods() -> str:
    """Methods that take the same options share a column."""
    assert {name for keywords in ASKED.values() for name in keywords} >= METHOD_OPTIONS
    columns: dict[tuple[str, ...], list[str]] = {}
    for method in sorted(METHODS, key=lambda name: name != "tree"):
        cells = tuple("yes" * takes(method, keywords) for keywords in ASKED.values())
        columns.setdefault(cells, []).append(f"`{METHODS[method].objective or method}`")
    header = ["Option", *(names[0] for names in columns.values())]
    alike = [
        f"The column of {first} also stands for {listing(others)}."
        for first, *others in columns.values()
        if others
    ]
    return table(header, zip(ASKED, *columns, strict=True)) + "\n\n" + "\n".join(alike)


def sections_of(name: str) -> dict[str, list[tuple[str, str]]]:
    command = commands.get_command(None, name)
    return command.sections(click.Context(command, help_option_names=[]))


def listed(records: Iterable[tuple[str, str]]) -> str:
    """Options as a list, from the texts of --help."""
    lines = []
    for spelling, meaning in records:
        meaning = re.sub(r" +\[default: (.*)\]", r" Default: \1.", meaning).replace("*", "\\*")
        meaning = re.sub(r"--[a-z-]+(?![a-z=-])", r"`\g<0>`", meaning)
        lines.append(f"- `{spelling}`: {meaning}")
    return "\n".join(lines)


def options() -> str:
    sections = sections_of("select").items()
    return "\n\n".join(f"### {heading}\n\n{listed(records)}" for heading, records in sections)


def other_options() -> str:
    def records_of(name: str) -> dict[str, tuple[str, str]]:
        return {each[0].split()[0]: each for part in sections_of(name).values() for each in part}

    shared, parts = records_of("select"), []
    for name in COMMANDS:
        if own := [record for flag, record in records_of(name).items() if flag not in shared]:
            parts.append(f"### `mpisub {name}`\n\n{listed(own)}")
    return "\n\n".join(parts)


def summary(name: str, thing: object) -> str:
    """A line of a list: the call, and the docstring's first paragraph."""
    if inspect.isroutine(thing) or name == "SubsetSelector":
        parameters = inspect.signature(thing).parameters.values()
        words = [
            "**options"
            if each.kind == each.VAR_KEYWORD
            or (each.kind == each.KEYWORD_ONLY and each.name in KEYWORDS)
            else each.name + f"={each.default!r}" * (each.default is not each.empty)
            for each in parameters
            if each.name != "self"
        ]
        name += f"({', '.join(dict.fromkeys(words))})"
    paragraph = (inspect.getdoc(thing) or "").partition("\n\n")[0].replace("``", "`")
    return f"- `{name}`: {' '.join(paragraph.split())}"


def names() -> str:
    assert sorted(ORDER.split()) == sorted(mpisub.__all__)
    return "\n".join(summary(name, getattr(mpisub, name)) for name in ORDER.split())


def estimator() -> str:
    selector = mpisub.SubsetSelector
    public = [name for name in vars(selector) if not re.match("_|[gs]et_params", name)]
    members = {name: getattr(selector, name) for name in public}
    return "\n".join(summary(*pair) for pair in members.items() if inspect.isroutine(pair[1]))


SECTIONS = {
    "methods": methods,
    "options": options,
    "other options": other_options,
    "names": names,
    "estimator": estimator,
}


def filled(page: Path) -> str:
    """The page, with each section between its two marks written afresh."""
    return re.sub(
        r"(<!-- generated: ([a-z ]+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{SECTIONS[found[2]]()}\n\n{found[3]}",
        page.read_text(encoding="utf-8"),
        flags=re.S,
    )


PAGES = [ROOT / "docs" / "options.md", ROOT / "docs" / "python.md"]
FILES = {ROOT / "mpisub" / "__init__.pyi": stub} | {page: partial(filled, page) for page in PAGES}

if __name__ == "__main__":
    for path, make in FILES.items():
        path.write_text(make(), encoding="utf-8")
