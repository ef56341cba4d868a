"""A command's --help: its usual options, the others by topic, and then examples."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import click

from mpisub.constraints import ConstraintOptions
from mpisub.data import ReadOptions
from mpisub.objectives.support.options import ObjectiveOptions
from mpisub.optimizers.options import OptimizerOptions
from mpisub.settings import RunOptions, TaskOptions

_ABOUT_ROWS = (
    "stratify", "score_column", "score_share", "sample_weight",
    "initial", "avoid", "query", "represent",
)  # fmt: skip


def _names(*groups: Any) -> tuple[str, ...]:
    return tuple(each.name for group in groups for each in fields(group))


TOPICS = {
    "Classes, scores and other rows": _ABOUT_ROWS,
    "The objective": _names(ObjectiveOptions),
    "Constraints": _names(ConstraintOptions),
    "Input": ("normalize", *_names(ReadOptions)),
    "The search": _names(TaskOptions, OptimizerOptions),
    "Running and output": _names(RunOptions),
}
"""An option stands under the first topic that lists it."""


class ByTopic(click.Command):
    """The options that no topic lists are the command's own, and count as usual ones."""

    def __init__(
        self, *args: Any, usual: Sequence[str] = (), examples: Sequence[str] = (), **keywords: Any
    ) -> None:
        super().__init__(*args, **keywords)
        self.usual, self.examples = usual, examples

    def sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Under each heading, the options' spellings and meanings."""
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        records = ((each.name, each.get_help_record(ctx)) for each in options)
        left = {name: record for name, record in records if record}
        listed = {name for names in TOPICS.values() for name in names}
        first = [*self.usual, *(name for name in left if name not in listed)]
        sections = {
            heading: [left.pop(name) for name in names if name in left]
            for heading, names in {"Usual options": first, **TOPICS}.items()
        }
        return {heading: records for heading, records in sections.items() if records}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = self.sections(ctx)
        for heading, records in sections.items():
            with formatter.section(heading if len(sections) > 1 else "Options"):
                formatter.write_dl(records, col_max=24)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  {example}\n")  # unwrapped, so that it can be copied
