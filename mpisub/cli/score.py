"""mpisub score"""

from typing import Any

import click

from mpisub.cli.flags import flags_for, one_or_paths
from mpisub.cli.help import ByTopic
from mpisub.cli.ranks import launched
from mpisub.report.console import Console
from mpisub.report.tables import certificate
from mpisub.settings import GROUPS, SEARCH_OPTIONS

_LOSSES = ("loss", "random_loss", "loss_bound", "radius")
_DISTANCES = ("energy_distance", "energy_distance_error", "random_energy_distance")


@click.command(
    cls=ByTopic,
    usual=("certify", "objective", "id_column", "out"),
    examples=[
        "mpisub score points.npy result.json --certify",
        "mpisub score points.npy rows.txt --objective energy",
    ],
)
@click.argument("data")
@click.argument("result", nargs=-1, required=True, callback=one_or_paths)
@flags_for(*GROUPS, omit=SEARCH_OPTIONS)
def score(data: str, result: Any, **options: Any) -> None:
    """Recompute the value of chosen rows on all of DATA.

    RESULT is a result file, whose settings apply unless an option overrides them, or a list of
    row numbers or ids, one a line, from any tool. Of several, the first gives the settings.
    """
    with launched(options) as comm:
        from mpisub.job import commands

        scored = commands.score(comm, data, result, options)
    if comm.root:
        for key in ("value", "full_value", "upper_bound", "certified_ratio", *_LOSSES, *_DISTANCES):
            if scored[key] is not None:
                click.echo(f"{key}\t{scored[key]:.10g}")
        if scored.certified_ratio is not None:
            Console(not options["quiet"]).say(certificate(scored))
