"""mpisub dedup"""

from typing import Any

import click

from mpisub.cli.flags import flags_for
from mpisub.cli.help import ByTopic
from mpisub.cli.select import print_picks
from mpisub.data import ReadOnce
from mpisub.settings import GROUPS, NOT_FOR_DEDUP


@click.command(
    cls=ByTopic,
    usual=(
        "radius",
        "metric",
        "approximate",
        "avoid",
        "score_column",
        "save_rows",
        "assign",
        "out",
        "id_column",
    ),
    examples=[
        "mpisub dedup shards --metric cosine --radius 0.02 --save-rows kept.parquet",
        "mpirun -n 8 mpisub dedup points.npy --radius 0.5 --avoid test.npy",
    ],
)
@click.argument("data", type=ReadOnce)
@flags_for(
    *GROUPS,
    omit=NOT_FOR_DEDUP,
    radius="Rows within R of each other are near-duplicates. It must be given.",
    metric="Under cosine, the rows' lengths do not count, and a distance is 1 - cos.",
    avoid="Also drop the rows that are near these, such as a test set.",
    score_column="Of near-duplicates, keep the one with the highest score.",
    save_rows="Write the kept rows, in the format of the extension.",
    assign="Write a CSV line for each dropped row, with the row that it is near.",
    approximate="Compare rows only within a few cuts by place, in linear time.",
    capacity="Rows in a block, or with --approximate on a machine.",
    seed="Seed of the cuts of --approximate.",
)
def dedup(data: str, **options: Any) -> None:
    """Drop near-duplicates, and leaks of a test set.

    It goes through the rows by falling score, or in their order. A row is kept unless a kept row
    or a row of --avoid lies within --radius. Prints each kept row's number and its group's size.
    """
    print_picks(data, options | {"objective": "dedup"})
