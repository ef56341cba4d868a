"""Notices and progress on standard error."""

from __future__ import annotations

import shutil
import sys
import time
import traceback
import warnings
from functools import cache
from itertools import takewhile
from typing import Any

from mpisub.errors import Notice

BAR_DELAY = 0.5  # seconds before a step is worth showing
FIRST_LINE = 5.0  # off a terminal: seconds to the first line; the gaps then grow ...
LONGEST_GAP = 300.0  # ... up to this


def _on_command_line() -> bool:
    click = sys.modules.get("click")
    context = click and click.get_current_context(silent=True)
    return bool(context and context.find_root().command.name == "mpisub")


def _caller_level() -> int:
    """The ``stacklevel`` of the line that called mpisub, so that a warning names that line."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    packages = (frame.f_globals.get("__name__", "").split(".")[0] for frame in frames)
    inside = takewhile(lambda package: package in ("mpisub", "contextlib"), packages)
    return 1 + len([*inside])


@cache
def _print_once(line: str) -> None:
    """A study opens its data for every run."""
    print(line, file=sys.stderr, flush=True)


class Console:
    """Silent on every rank but 0. With --quiet it is silent but for `alert`."""

    def __init__(self, speaks: bool, warns: bool = False) -> None:
        self.speaks, self._warns = speaks, warns
        self.notices: list[str] = []  # for the result file

    def say(self, text: str) -> None:
        if self.speaks:
            print(text, file=sys.stderr, flush=True)

    def notice(self, text: str) -> None:
        """Something that the user may not expect. A run says it once."""
        if text in self.notices:
            return
        self.notices.append(text)
        self.say(f"note: {text}")
        self.warn(text)

    def alert(self, text: str) -> None:
        """A notice of a guess that changes the answer, which even --quiet does not hide."""
        if self.speaks or not self._warns or not _on_command_line():
            self.notice(text)
        elif text not in self.notices:
            self.notices.append(text)
            _print_once(f"note: {text}")

    def warn(self, text: str) -> None:
        """Tell a Python caller what the console did not say."""
        if self._warns and not self.speaks:
            warnings.warn(text, Notice, stacklevel=_caller_level())

    def progress(self, label: str, total: int) -> Progress:
        if not self.speaks:
            return Progress()
        return _Bar(label, total) if sys.stderr.isatty() else _Lines(label, total)


class Progress:
    """Use in a ``with`` block, and say how many items are done."""

    def reach(self, done: int) -> None:
        pass

    def close(self) -> None:
        pass

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Shown(Progress):
    """Appears only for a step that takes a while, so short runs never load tqdm."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total = label, total
        self._born = time.perf_counter()
        self._first_done = 0
        self._first_time: float | None = None

    def reach(self, done: int) -> None:
        now = time.perf_counter()
        # The pace counts from the first report: before it lie compiling and shuffling.
        if self._first_time is None:
            self._first_time, self._first_done = now, done
        if done >= self._total:
            self.close()
        else:
            self._show(done, now - self._born, now - self._first_time)

    def _meter(self, done: int, seconds: float, layout: str, **more: Any) -> str:
        from tqdm import tqdm

        meter: str = tqdm.format_meter(
            done, self._total, seconds, prefix=self._label, initial=self._first_done,
            unit_scale=True, bar_format=layout, **more,
        )  # fmt: skip
        return meter

    def _show(self, done: int, age: float, seconds: float) -> None:
        raise NotImplementedError


class _Lines(_Shown):
    _next = FIRST_LINE

    def _show(self, done: int, age: float, seconds: float) -> None:
        if age >= self._next and done > self._first_done:
            self._next = age + min(max(age / 2, FIRST_LINE), LONGEST_GAP)
            layout = "{desc}: {percentage:.0f}% of {total_fmt} rows, {remaining} left"
            print(self._meter(done, seconds, layout), file=sys.stderr, flush=True)


class _Bar(_Shown):
    _next = BAR_DELAY

    def _show(self, done: int, age: float, seconds: float) -> None:
        if age >= self._next:
            self._next = age + 0.1
            layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} rows, {remaining} left"
            width = shutil.get_terminal_size().columns
            plain = "utf" not in sys.stderr.encoding.lower()
            meter = self._meter(done, seconds, layout, ncols=width - 1, ascii=plain)
            print("\r" + meter, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._next > BAR_DELAY:
            self._next = BAR_DELAY
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
