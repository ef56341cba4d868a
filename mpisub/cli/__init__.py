"""The command line: one thin file per command, loaded when it is asked for."""

import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from mpisub import __version__
from mpisub.cli.output import guard_output
from mpisub.cli.process import tune, with_deep_stack
from mpisub.errors import MpisubError, Suspended

COMMANDS = (
    "select", "dedup", "score", "plan", "convert", "compare", "plot", "scaling", "doctor", "compile"
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mpisub")
def mpisub() -> None:
    """Pick the k most valuable of n rows, in fixed memory, on one process or under mpirun.

    Each command has its own --help, with examples.
    """


def main() -> None:
    tune()
    guard_output()
    try:
        status = with_deep_stack(lambda: mpisub.main(prog_name="mpisub", standalone_mode=False))
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        _fail(error.format_message(), 2)
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f" See '{context.command_path} --help'." if context else ""
        _fail(f"mpisub: error: {error.format_message()}{hint}", 2)
    except Suspended as error:
        _fail(f"mpisub: {error}", error.status)
    except MpisubError as error:
        _fail(f"mpisub: error: {error}", error.status)
    except click.Abort:
        from mpisub.cluster.world import INTERRUPTED

        print("mpisub: interrupted", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # Python would wait for the kernels that are running
    gc.freeze()  # the exit need not search the heap for garbage
    sys.exit(status or 0)


def _fail(message: str, status: int) -> NoReturn:
    """Every rank gets here with the same message, and one prints it."""
    from mpisub.cluster.launcher import say_once

    say_once(message)
    sys.exit(status)
