"""mpisub scaling"""

import shlex
import signal
from pathlib import Path
from typing import Any

import click

from mpisub.cli.flags import OUTPUTS, flags_for
from mpisub.cli.help import ByTopic
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.launcher import find_launcher, nearest_mpirun
from mpisub.cluster.resources import resources_of
from mpisub.cluster.world import GET_MPI
from mpisub.errors import InputError
from mpisub.options import checked, integer, path
from mpisub.report.console import Console
from mpisub.report.figures import new_figure
from mpisub.settings import GROUPS, Settings


@click.command(
    cls=ByTopic,
    usual=("k", "objective", "threads", "out"),
    examples=[
        "mpisub scaling strong points.npy -k 50 --ranks 1,2,4",
        "mpisub scaling weak --n 1000000 --d 32 -k 50",
        "mpisub scaling strong --collect scaling",
    ],
)
@click.argument("kind", type=click.Choice(["strong", "weak"]))
@click.argument("data", nargs=-1)
@click.option(
    "--ranks", metavar="LIST", help="Such as 1,2,6, or 8..64 to double them.  [default: 1..cores]"
)
@click.option(
    "--repeats", metavar="N", default="3", help="Runs for each number of ranks.  [default: 3]"
)
@click.option("--launcher", metavar="COMMAND", help="Such as 'srun --mpi=pmi2'.  [default: mpirun]")
@click.option("--n", metavar="N", help="Rows to generate, or to take from DATA; if weak, per rank.")
@click.option("--d", metavar="D", help="Columns to generate.")
@click.option(
    "--collect", is_flag=True, help="Run nothing: DATA are result files or their folders."
)
@click.option("--out", metavar="DIR", default="scaling", help="For all output.  [default: scaling]")
@flags_for(*GROUPS, omit=(*OUTPUTS, "threads"))
@click.option("--threads", metavar="N", default="1", help="Threads per rank.  [default: 1]")
def scaling(
    kind: str, data: tuple[str, ...], ranks: str | None, repeats: str, launcher: str | None,
    n: str | None, d: str | None, collect: bool, out: str, **options: Any,
) -> None:  # fmt: skip
    """Time select on more and more ranks, and plot the times.

    strong keeps the data. weak grows it with the ranks: a sample of DATA, or the files that DATA
    names with {ranks} in it. Without DATA, --n and --d generate rows. Start it without mpirun.
    """
    from mpisub.report.scaling import points_table
    from mpisub.studies import scaling as study

    if (started := find_launcher()) and started.tasks != 1:
        raise InputError(f"scaling launches its own ranks; start it without {started.name}")
    settings = Settings.from_keywords(**options)
    folder = Path(checked("out", path, out))
    console = Console(not settings.run.quiet)
    new_figure()  # refuses now if matplotlib is missing
    if collect:
        if not data:
            raise InputError("--collect needs result files, or the folders that hold them")
        results = study.collect(kind, data)
        study.make_folder(folder, kind)
    else:
        if len(data) > 1 or (data and data[0].endswith(".json") and options["k"] is None):
            raise InputError("give one DATA; to gather result files, add --collect")
        if (d is not None) if data else (None in (n, d)):
            raise InputError("give either DATA, or --n and --d to generate rows")
        rows, columns = (t and checked(name, integer(1), t) for name, t in (("n", n), ("d", d)))
        cores = max(1, resources_of(Communicator()).node_cores // (settings.run.threads or 1))
        planned = study.Study(
            kind,
            checked("ranks", study.rank_counts, ranks or f"..{cores}"),
            checked("repeats", integer(1), repeats),
            _launcher(launcher),
            folder,
            console,
        )
        study.make_folder(folder, kind)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinding removes the data
        results = planned.run(data[0] if data else None, rows or None, columns or None, options)
    click.echo(points_table(study.publish(kind, results, folder)))
    console.say(f"wrote {folder / kind}.csv and {folder / kind}.png")


def _launcher(command: str | None) -> list[str]:
    if command and command.strip():
        try:
            return shlex.split(command)
        except ValueError as error:
            raise InputError(f"cannot read --launcher {command}: {error}") from None
    if (mpirun := nearest_mpirun()) is None:
        raise InputError(f"no mpirun was found; name a --launcher, or get one: {GET_MPI}")
    return [mpirun]
