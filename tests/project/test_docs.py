"""The manual's examples run, and its links, paths and options exist. See docs/recipes.py."""

import os
import re
import runpy
import shlex

import click
import pytest
from launch import ENVIRONMENT
from recipes import PAGES, ROOT, blocks_of, output_of, refreshed, steady

from mpisub.cli import COMMANDS, mpisub
from mpisub.keywords import KEYWORDS
from mpisub.settings import Settings

MOST_WORDS = 22_000


@pytest.mark.mpi
@pytest.mark.parametrize("page", [*filter(blocks_of, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    for block in blocks_of(page):
        printed = output_of(block, tmp_path, os.environ | ENVIRONMENT).splitlines()
        shown = {*map(steady, block.shown.splitlines())}
        assert shown <= {*map(steady, printed)}, f"run `make docs` for\n{block.code}"


def test_shown_output_follows_the_numbers_and_keeps_its_choice_of_lines():
    shown = "value 2.5 from 10 rows\n\n   16  7.2 min  47%\ngone 1\n"
    output = "note\nvalue 3.25 from 10 rows\n\n    4  18.9 min  72%\n   16  81.8 s  16%\n"
    assert refreshed(shown, output) == "value 3.25 from 10 rows\n\n   16  81.8 s  16%\ngone 1\n"


def check_command(line):
    """Parse the line's mpisub command, or the one that its job script would run."""
    line = re.sub(r"slurm/(strong|weak)\.sbatch \S+", r"mpisub scaling \1", line)
    line = re.sub(r"slurm/\w+\.sbatch \S+", "mpisub select", line)
    name, *words = shlex.split(line.partition("mpisub ")[2].partition(";")[0], comments=True)
    given = mpisub.get_command(None, name).make_context(name, words).params
    Settings.from_keywords(**{key: value for key, value in given.items() if key in KEYWORDS})


def test_the_commands_that_are_not_run_have_valid_options():
    code = "".join(block.code for page in PAGES for block in blocks_of(page, "console"))
    lines = [line for line in code.splitlines() if re.search(r"mpisub |\.sbatch", line)]
    lines += [each for name in COMMANDS for each in mpisub.get_command(None, name).examples]
    assert len(lines) > 20
    for line in lines:
        check_command(line)
    with pytest.raises(click.NoSuchOption):
        check_command("sbatch slurm/weak.sbatch study --rows 5")


def test_the_manual_is_short():
    manual = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    assert sum(len(page.read_text().split()) for page in manual) <= MOST_WORDS


def test_every_picture_is_shown_once():
    shown = re.findall(r"img/([\w.]+)\)", "".join(page.read_text() for page in PAGES))
    assert sorted(shown) == sorted(path.name for path in ROOT.glob("docs/img/*"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def missing_paths(text):
    """The paths into the checkout that the text names, and that are not there."""
    folders = "mpisub|kernels|tests|docs|benchmarks|examples|slurm|\\.ci"
    paths = re.findall(rf"(?<![\w/.-])(?:{folders})/[\w/.-]*(?<!\.)", text)
    return [path for path in paths if "NAME" not in path and not (ROOT / path).exists()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_source_paths_exist(page):
    assert missing_paths(page.read_text()) == []


def test_the_pages_that_the_code_names_exist():
    folders = ("mpisub", "kernels", "benchmarks", "examples")
    files = [file for folder in folders for file in ROOT.glob(f"{folder}/**/*.py")]
    files += [ROOT / "Makefile", *ROOT.glob("slurm/*")]
    named = {page for file in files for page in re.findall(r"docs/[\w-]+\.md", file.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_a_moved_file_is_noticed():
    text = "See `mpisub/cost/work.py`, `~/.cache/mpisub/x`, `kernels/` and kernels/jit.py."
    assert missing_paths(text) == ["mpisub/cost/work.py"]


def undocumented(command, manual):
    """The flags that do not stand whole, as code, in the text of the manual."""
    spans = re.findall(r"`([^`]+)`", re.sub(r"^ *```.*?^ *```", "", manual, flags=re.M | re.S))
    named = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(spans)))
    options = [p for p in mpisub.get_command(None, command).params if isinstance(p, click.Option)]
    return [option.opts[-1] for option in options if option.opts[-1] not in named]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_documented(command):
    assert undocumented(command, "".join(page.read_text() for page in PAGES)) == []


def test_a_longer_flag_or_an_example_does_not_document_an_option():
    manual = "`--normalize`, `--dtype` and --ranks\n```sh\nmpisub plan --json\n```\n"
    missing = undocumented("plan", manual)
    assert {"--n", "--d", "--ranks", "--json"} < set(missing) and "--dtype" not in missing


def test_the_generated_files_are_current():
    for path, make in runpy.run_path(str(ROOT / "docs" / "generate.py"))["FILES"].items():
        assert path.read_text() == make(), "run `make docs`"
