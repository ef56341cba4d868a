"""``mpisub convert``: write any input once in the form that is fastest to read."""

import os
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from mpisub import files
from mpisub.cli.flags import flags_for
from mpisub.cli.help import ByTopic
from mpisub.cli.ranks import launched
from mpisub.data import ReadOptions, open_dataset
from mpisub.data.wording import listing
from mpisub.errors import InputError

if TYPE_CHECKING:
    from mpisub.data.reader import Team


@click.command(
    cls=ByTopic,
    usual=("id_column", "columns", "missing"),
    examples=[
        "mpisub convert table.csv.gz table.mpisub --id-column id",
        "mpirun -n 8 mpisub convert shards table.mpisub",
    ],
)
@click.argument("data")
@click.argument("out")
@flags_for(ReadOptions)
@click.option("--scratch", metavar="DIR", help="The folder for temporary files.")
@click.option("--quiet", is_flag=True, help="Print only errors, and guesses about the data.")
def convert(data: str, out: str, scratch: str | None, quiet: bool, **reading: Any) -> None:
    """Write DATA in the form that is fastest to read.

    Every rank reads OUT in place, with no parsing. OUT.mpisub keeps sparse rows, names, ids,
    text columns and row numbers, but no binary or nested values. OUT.npy keeps the features
    alone. Under mpirun or srun, the ranks share the work.
    """
    from mpisub.cluster.team import team_of

    options = ReadOptions(**reading)
    with launched({"quiet": True}) as comm, team_of(comm) as team:
        team.lead(partial(_convert, data, out, options, scratch, quiet, team))


def _convert(
    data: str, out: str, options: ReadOptions, scratch: str | None, quiet: bool, team: "Team"
) -> None:
    from mpisub.data.formats.arrays import converted
    from mpisub.data.unread import unread_read_options

    extension = os.path.splitext(out)[1].lower()
    if extension not in (".npy", ".mpisub", ""):
        raise InputError(f"convert does not write {extension} files; end OUT in .mpisub or .npy")
    files.check_writable(out, "OUT")
    if os.path.exists(data) and os.path.exists(out) and os.path.samefile(data, out):
        raise InputError(f"{out} is the input itself; give OUT another name")
    with closing(open_dataset(data, options, scratch=scratch, check=True, team=team)) as dataset:
        dataset.origin.check_not_read(out, "OUT")
        schema = dataset.table.schema
        (converted.write_plain if extension == ".npy" else converted.write)(dataset, out, team)
        for notice in (*dataset.notices, *unread_read_options([dataset])):
            click.echo(f"note: {notice}", err=True)
        if extension != ".npy" and dataset.emptied:
            click.echo(f"note: {out} has no values of {listing(dataset.emptied)}", err=True)
        if quiet:
            return
        click.echo(f"Read {dataset.summary}", err=True)
        if dataset.unseen:
            click.echo(f"Not every rank sees {dataset.name}, so rank 0 read it alone", err=True)
        click.echo(f"Wrote {out} ({os.path.getsize(out):,} bytes)", err=True)
        if extension == ".npy" and (schema.names or schema.count > dataset.shape.d):
            click.echo("It has the features alone; .mpisub keeps names and all columns", err=True)
