"""The manual's examples. The tests run them, and `make docs` refreshes what the pages show of them.

``sh`` and ``python`` blocks run in order, in one empty folder for each page. A ``text`` block shows
some lines of the output of the block before it. ``bash`` blocks need Slurm, and run in its tests.
``console`` blocks need a network, a cluster or minutes, so only their options are checked.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


class Block(NamedTuple):
    language: str
    code: str
    shown: str


def blocks_of(page: Path, languages: str = "sh|python") -> list[Block]:
    example = rf"^```({languages})\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return [Block(*parts) for parts in re.findall(example, page.read_text(), re.M | re.S)]


def output_of(block: Block, folder: Path, environment: Mapping[str, str] = os.environ) -> str:
    """Standard error and then standard output, with this Python's programs first on the path."""
    if named := re.match(r"# (\w+\.py)\n", block.code):
        (folder / named[1]).write_text(block.code)
    program = [sys.executable] if block.language == "python" else ["bash", "-eo", "pipefail"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    done = subprocess.run(
        [*program, "-c", block.code], cwd=folder, env={**environment, "PATH": path},
        stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    if done.returncode:
        raise RuntimeError(block.code + done.stderr)
    return done.stderr + done.stdout


def steady(line: str) -> str:
    """Without a round's seconds, and with fractions cut to five digits."""
    line = re.sub(r" +\d+\.\d\d$", "", line)
    return " ".join(re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.5g}", line).split())


def refreshed(shown: str, output: str) -> str:
    """Each shown line that was not printed gives way to the next that differs only in numbers."""

    def shape(line: str) -> str:
        return re.sub(r"-?\d[\d,.]*( (s|min|h)\b)?", "#", " ".join(line.split()))

    printed, lines, after = output.splitlines(), [], 0
    for line in shown.splitlines():
        alike = [at for at in range(after, len(printed)) if shape(printed[at]) == shape(line)]
        same = [at for at in alike if steady(printed[at]) == steady(line)]
        labelled = [at for at in alike if printed[at].split()[:1] == line.split()[:1]]
        if line and alike:
            at = (same or labelled or alike)[0]
            line, after = line if same else printed[at], at + 1
        lines.append(line + "\n")
    return "".join(lines)


def refresh(page: Path) -> None:
    """Rewrite the page's outputs, and those of its pictures that its examples draw."""
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder:
        for block in blocks_of(page):
            now = refreshed(block.shown, output_of(block, Path(folder)))
            text = text.replace(f"```text\n{block.shown}```", f"```text\n{now}```")
        for picture in Path(folder).glob("*.png"):
            if f"(img/{picture.name})" in text:
                shutil.copyfile(picture, page.parent / "img" / picture.name)
    page.write_text(text)


if __name__ == "__main__":
    for page in [*map(Path, sys.argv[1:])] or PAGES:
        if any(block.shown for block in blocks_of(page)):
            refresh(page)
