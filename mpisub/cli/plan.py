"""mpisub plan"""

import json
from decimal import Decimal
from typing import Any

import click

from mpisub.cli.flags import OUTPUTS, flags_for
from mpisub.cli.help import ByTopic
from mpisub.errors import InputError
from mpisub.options import checked, integer
from mpisub.plan.site import SITES
from mpisub.report.forecast import plan_text
from mpisub.report.result import Result
from mpisub.rows import Shape
from mpisub.settings import GROUPS, Settings

_NOT_PLANNED = ("stratify", "refine", "refine_passes", "certify", "threads", "quiet")
_DTYPES = ("float32", "float64", "float16", "uint8")


def _count(text: str) -> int:
    """A whole number, which may be written as 1e10."""
    try:
        number = Decimal(text)
        if number < 2**63 and number == int(number):
            text = str(int(number))
    except ArithmeticError:
        pass
    return int(integer(1, 10**15)(text))


@click.command(
    cls=ByTopic,
    usual=("k", "objective", "memory", "threads"),
    examples=[
        "mpisub plan points.npy -k 100",
        "mpisub plan --n 1e9 --d 32 -k 10% --ranks 1000 --memory 7G",
    ],
)
@click.argument("data", required=False)
@click.option("--n", metavar="N", help="Rows, such as 1e9, if there is no DATA yet.")
@click.option("--d", metavar="D", help="Columns, if there is no DATA yet.")
@click.option("--dtype", type=click.Choice(_DTYPES), help="Their type.  [default: float32]")
@click.option(
    "--ranks", metavar="P", help="Ranks to plan for.  [default: as many as stay efficient]"
)
@click.option("--threads", metavar="N", help="Threads per rank.  [default: 1]")
@click.option("--like", metavar="RESULT", help="Take the kernel's speed from this smaller run.")
@click.option(
    "--storage",
    type=click.Choice(list(SITES)),
    help="Assume the page cache, or a parallel file system.  [default: cached up to 8G]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the plan as JSON.")
@flags_for(*GROUPS, omit=_NOT_PLANNED + OUTPUTS)
def plan(
    data: str | None, n: str | None, d: str | None, dtype: str | None, ranks: str | None,
    like: str | None, storage: str | None, as_json: bool, **options: Any,
) -> None:  # fmt: skip
    """Predict a run's rounds, memory and time.

    It also says what to ask Slurm for. Give DATA, or --n and --d. It starts no MPI, so it is safe
    on a login node.
    """
    from mpisub.job.forecast import forecast
    from mpisub.job.workload import DataFacts, notices_of

    settings = Settings.from_keywords(**options)
    count = None if ranks is None else checked("ranks", _count, ranks)
    pilot = None if like is None else Result.load(like)
    if data is not None and (n, d, dtype) == (None, None, None):
        facts = DataFacts.of_file(data, settings)
    elif data is None and n is not None and d is not None:
        if any(options[name] for name in ("initial", "represent", "avoid", "query")):
            raise InputError("--avoid, --query, --initial and --represent need DATA")
        sizes = checked("n", _count, n), checked("d", _count, d)
        shape = Shape(*sizes, dtype or _DTYPES[0], extras=tuple(settings.extras))
        facts = DataFacts(shape)
    else:
        raise InputError("give either DATA, or --n and --d")
    planned = forecast(facts, settings, count, SITES.get(storage or ""), pilot)
    for notice in notices_of(facts, settings, planned["ranks"]):
        click.echo(f"note: {notice}", err=True)
    click.echo(json.dumps(planned, indent=1) if as_json else plan_text(planned))
