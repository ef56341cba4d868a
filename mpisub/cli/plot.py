"""mpisub plot"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mpisub import files
from mpisub.cli.help import ByTopic
from mpisub.errors import InputError
from mpisub.report import figures
from mpisub.report.console import Console

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@click.command(
    cls=ByTopic,
    examples=[
        "mpisub plot result.json",
        "mpisub plot runs.csv --out runs.pdf",
    ],
)
@click.argument("file")
@click.option("--out", metavar="IMAGE", help="A .png, .pdf or .svg.  [default: FILE's name, .png]")
@click.option("--data", metavar="DATA", help="A result's data, if it is not where the run read it.")
def plot(file: str, out: str | None, data: str | None) -> None:
    """Draw a result, or the CSV of `mpisub compare`.

    A comparison shows the ratio to centralized greedy at each capacity. A result shows its gains,
    its rounds, and its picks on a 2-D projection. That of dedup shows the share dropped by radius.
    """
    try:
        with open(file, "rb") as opened:
            is_result = opened.read(64).lstrip().startswith(b"{")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    out = out or str(Path(file).with_suffix(".png"))
    figures.image_format(out)
    if os.path.realpath(out) == os.path.realpath(file):
        raise InputError(f"--out {out} would overwrite FILE; name another file")
    files.check_writable(out, "--out")
    figures.save(_of_result(file, data) if is_result else _of_comparison(file), out)
    Console(True).say(f"wrote {out}")


def _of_comparison(file: str) -> "Figure":
    from mpisub.report.plot_comparison import comparison_figure
    from mpisub.report.trials import read_trials

    return comparison_figure(read_trials(file))


def _of_result(file: str, data: str | None) -> "Figure":
    from mpisub.report.plot_result import duplicates_figure, projection, result_figure
    from mpisub.report.result import Result

    result = Result.load(file)
    if result.duplicates is not None:
        if data is not None:
            Console(True).notice("--data has no effect here: a result of dedup holds all it shows")
        return duplicates_figure(result)
    try:
        projected = projection(result, data or result.settings.get("data", ""))
    except InputError as error:
        if data is not None:
            raise
        Console(True).notice(f"the picks are not drawn without their data (see --data): {error}")
        projected = None
    return result_figure(result, projected)
