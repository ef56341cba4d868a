"""mpisub select"""

import os
import sys
import threading
from contextlib import suppress
from typing import Any

import click

from mpisub.cli.flags import flags_for
from mpisub.cli.help import ByTopic
from mpisub.cli.ranks import launched
from mpisub.cluster.launcher import SRUN, find_launcher
from mpisub.data import ReadOnce
from mpisub.report.tables import write_picks
from mpisub.settings import GROUPS


@click.command(
    cls=ByTopic,
    usual=("k", "objective", "save_rows", "out", "id_column", "memory"),
    examples=[
        "mpisub select shards -k 10% --objective energy --save-rows train.parquet",
        "mpisub select points.npy -k 30 --refine --certify --out result.json",
        "mpirun -n 8 mpisub select points.npy -k 100 --memory 1G --checkpoint saved",
    ],
)
@click.argument("data", type=ReadOnce)
@flags_for(*GROUPS)
def select(data: str, **options: Any) -> None:
    """Pick the K most valuable rows of DATA.

    Prints each pick's row number and gain. Start it with mpirun or srun to use several ranks.
    DATA may be a pipe, or - for standard input.
    """
    print_picks(data, options)


def print_picks(data: str, options: dict[str, Any]) -> None:
    with launched(options) as comm:
        from mpisub.data.pipes import STANDARD_INPUT
        from mpisub.job import commands

        launcher = None if comm.root else find_launcher()
        if data in STANDARD_INPUT and launcher and launcher.name.startswith(SRUN):
            threading.Thread(target=_discard_input, daemon=True).start()
        result = commands.select(comm, data, options, picks_for_all=False)
    if comm.root:
        write_picks(result, sys.stdout)


def _discard_input() -> None:
    """srun sends its input to every task, and stalls if one does not read it, even if it closes."""
    with suppress(OSError):
        while sys.stdin is not None and os.read(sys.stdin.fileno(), 2**16):
            pass
