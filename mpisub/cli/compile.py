"""mpisub compile"""

import time
import warnings

import click

from mpisub.cli.help import ByTopic
from mpisub.errors import InputError, Notice
from mpisub.objectives.registry import REGISTRY


@click.command(
    cls=ByTopic,
    examples=[
        "mpisub compile exemplar logdet",
    ],
)
@click.argument("objectives", nargs=-1, type=click.Choice(list(REGISTRY)), metavar="[OBJECTIVE]...")
def compile(objectives: tuple[str, ...]) -> None:
    """Fill the kernel cache, so that first runs start at once.

    The default is every objective. Run it without a launcher, on the kind of processor that the
    runs will have.
    """
    from mpisub.job.hosts.precompile import precompile
    from mpisub.kernels.jit import cache_folder

    if (folder := cache_folder()) is None:
        raise InputError(
            "the kernel cache is not writable; set NUMBA_CACHE_DIR to a folder that is"
        )
    warnings.simplefilter("ignore", Notice)  # they would be about the generated data
    for name in objectives or REGISTRY:
        start = time.perf_counter()
        precompile(name)
        click.echo(f"{name}: ready after {time.perf_counter() - start:.1f} s", err=True)
    click.echo(folder)
