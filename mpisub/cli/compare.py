"""mpisub compare"""

import os
from dataclasses import asdict
from typing import Any

import click

from mpisub import files
from mpisub.cli.flags import OUTPUTS, flags_for
from mpisub.cli.help import ByTopic
from mpisub.cli.ranks import launched
from mpisub.errors import InputError
from mpisub.methods.registry import CENTRALIZED, METHODS, RANDOM, TABLE_1
from mpisub.options import Parser, checked, choice, integer
from mpisub.report.console import Console
from mpisub.report.trials import Case, Trial, trials_table, write_trials
from mpisub.settings import GROUPS, Settings

_PER_RUN = ("algorithm", "capacity", "refine", "refine_passes", "certify")
_INPUTS = ("represent", "avoid", "query", "initial", "element_weights", "sample_weight")


def _listed(name: str, parse: Parser, text: str) -> list[Any]:
    return list(dict.fromkeys(checked(name, parse, each.strip()) for each in text.split(",")))


@click.command(
    cls=ByTopic,
    usual=("k", "objective", "out"),
    examples=[
        "mpisub compare points.npy -k 50 --out runs.csv",
        "mpisub compare points.npy -k 50 --algorithms tree,random --capacities 100,400",
    ],
)
@click.argument("data")
@click.option(
    "--algorithms",
    metavar="LIST",
    help=f"Some of {', '.join(METHODS)}.  [default: those of the paper that serve the objective]",
)
@click.option("--capacities", metavar="LIST", help="Such as 100,400.  [default: doubling from 2k]")
@click.option("--seeds", metavar="N", default="3", help="How many, from --seed up.  [default: 3]")
@click.option("--out", metavar="FILE", help="Write a line for each run, as CSV.")
@flags_for(*GROUPS, omit=_PER_RUN + OUTPUTS)
def compare(
    data: str, algorithms: str | None, capacities: str | None, seeds: str, out: str | None,
    **options: Any,
) -> None:  # fmt: skip
    """Run algorithms side by side on DATA.

    It prints how far each falls short of centralized greedy, or for k-center of the exact
    traversal. `mpisub plot` draws the file that --out writes. Start it with mpirun to use several
    ranks.
    """

    def save(trials: list[Trial]) -> None:
        if out is not None:
            write_trials(out, trials)

    with launched(options) as comm:
        from mpisub.methods.auto import own_method
        from mpisub.studies.compare import ComparisonStudy, cases_of, default_capacities

        with comm.agreeing():
            settings = Settings.from_keywords(**options)
            own = own_method(settings)
            names = [own, RANDOM] if own else [name for name in TABLE_1 if name != CENTRALIZED]
            if algorithms is not None:
                names = _listed("algorithms", choice(*METHODS), algorithms)
            sizes = None if capacities is None else _listed("capacities", integer(1), capacities)
            first, count = settings.task.seed, checked("seeds", integer(1, 10**6), seeds)
            if comm.root and out is not None:
                _check_out(out, data, options)
        console = Console(comm.root and not options["quiet"])
        reference = Case(own or CENTRALIZED)
        comparison = ComparisonStudy(comm, data, options, console, save, reference=reference)
        greedy = comparison.trial(comparison.reference, first)
        sizes = sizes or default_capacities(greedy.n, greedy.k)
        cases = cases_of(names, sizes, **asdict(settings.optimizer))
        comparison.run(cases, range(first, first + count))
    if comm.root:
        click.echo(trials_table(comparison.trials))


def _check_out(out: str, data: str, options: dict[str, Any]) -> None:
    from mpisub.data.paths import files_behind

    inputs = [data]
    for given in filter(None, (options[name] for name in _INPUTS)):
        inputs += map(str, given) if isinstance(given, list) else [given]
    read = {os.path.realpath(path) for each in inputs for path in files_behind(each)}
    if os.path.realpath(out) in read:
        raise InputError(f"--out {out} would overwrite an input; name another file")
    files.check_writable(out, "--out")
