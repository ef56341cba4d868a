"""mpisub dedup"""

from typing import Any

import click

from mpisub.cli.flags import flags_for
from mpisub.cli.select import print_picks
from mpisub.data import ReadOnce
from mpisub.settings import GROUPS, NOT_FOR_DEDUP


@click.command()
@click.argument("data", type=ReadOnce)
@flags_for(*GROUPS, omit=NOT_FOR_DEDUP)
def dedup(data: str, **options: Any) -> None:
    """Drop the near-duplicates in DATA, and the rows that are near those of --avoid.

    It goes through the rows by falling score, or in their order. A row is kept unless a kept or
    avoided row lies within --radius. Prints each kept row's number and the size of its group.
    """
    print_picks(data, options | {"objective": "dedup"})
