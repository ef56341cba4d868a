"""--help: its order, and the defaults that it states."""

import re

import click
import pytest
from click.testing import CliRunner

from mpisub.cli import COMMANDS, mpisub
from mpisub.options import size
from mpisub.plan.memory import DEFAULT_MEMORY, LEAST_DEFAULT_CAPACITY


def help_of(name):
    return CliRunner().invoke(mpisub, [name, "--help"]).output


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_is_listed_once_and_the_examples_come_last(name):
    text, command = help_of(name), mpisub.get_command(None, name)
    flags = [each.opts[0] for each in command.params if isinstance(each, click.Option)]
    assert sorted(re.findall(r"^  (?!-h|--help)(-[a-z-]+)", text, re.M)) == sorted(flags)
    assert text.partition("\nExamples:\n")[2].split() == " ".join(command.examples).split() != []
    assert set(command.usual) <= {each.name for each in command.params}


def test_select_starts_with_a_few_usual_options():
    usual = help_of("select").partition("\nUsual options:\n")[2].partition("\n\n")[0]
    flags = re.findall(r"^  (-[a-z-]+)", usual, re.M)
    assert flags[:2] == ["-k", "--objective"] and len(flags) < 10


def test_the_defaults_that_are_written_out_are_the_planners():
    text = " ".join(help_of("select").split())
    assert size(re.search(r"--memory SIZE [^[]*\[default: (\w+)\]", text)[1]) == DEFAULT_MEMORY
    assert f"at least {LEAST_DEFAULT_CAPACITY}," in text
    assert "default: False" not in text
