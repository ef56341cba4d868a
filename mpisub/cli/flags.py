"""Command-line flags made from the fields of option groups."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from mpisub.options import Options, flag

OUTPUTS = ("checkpoint", "out", "save_rows", "assign", "assign_details")
_REPEATED = ("initial", "sample_weight")  # flags that may be given once for each of several files


def one_or_paths(_: Any, __: Any, values: Sequence[str]) -> str | list[Path] | None:
    """A callback for click."""
    return [*map(Path, values)] if len(values) > 1 else next(iter(values), None)


def flags_for(
    *groups: type[Options], omit: Collection[str] = (), **helps: str
) -> Callable[[Any], Any]:
    """Decorate a command to receive each field as a keyword: its text, or None when not given.

    ``helps`` has the options that mean something narrower to this command.
    """

    def decorate(command: Any) -> Any:
        for each in reversed([each for group in groups for each in fields(group)]):
            metavar, text = each.metadata["metavar"], helps.get(each.name, each.metadata["help"])
            if each.name in omit or metavar is None:
                continue
            if metavar and each.default is not None and each.default is not False:
                text += f"  [default: {each.default}]"
            kind: dict[str, Any] = {"metavar": metavar} if metavar else {"is_flag": True}
            if each.name in _REPEATED:
                kind |= {"multiple": True, "callback": one_or_paths}
            add_flag = click.option(flag(each.name), each.name, default=None, help=text, **kind)
            command = add_flag(command)
        return command

    return decorate
