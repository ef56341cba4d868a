"""Standard output that ends a command with a plain error when it is full or closed."""

import io
import os
import sys
from typing import Any

from mpisub.errors import MpisubError


class _Output(io.FileIO):
    _failed = False

    def write(self, data: Any) -> int:
        if self._failed:  # Python flushes once more as it exits
            return len(data)
        try:
            return super().write(data)
        except OSError as error:
            self._failed = True
            if isinstance(error, BrokenPipeError):  # the reader has all that it wants, as `head`
                sys.exit(1)
            raise MpisubError(f"cannot write standard output: {error.strerror}") from None


def guard_output() -> None:
    usual: Any = sys.stdout
    if usual is not sys.__stdout__:
        return
    if usual is None:  # closed; a file that is opened later must not get its descriptor
        os.dup2(os.open(os.devnull, os.O_RDONLY), 1)
    sys.stdout = io.TextIOWrapper(
        io.BufferedWriter(_Output(1, "w", closefd=False)),
        getattr(usual, "encoding", None),
        getattr(usual, "errors", None),
        line_buffering=bool(usual and (usual.line_buffering or usual.write_through)),
    )
