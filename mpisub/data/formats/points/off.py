"""The vertices of an OFF file."""

import re
from collections.abc import Sequence

from mpisub.data.formats.points.cloud import POSITION, PointLayout, header_of, read_points
from mpisub.data.reader import Request
from mpisub.data.store import Table
from mpisub.errors import InputError

_GAP = rb"(?:\s|#[^\n]*\n)*"
_HEADER = _GAP + rb"(?:ST)?C?N?OFF" + _GAP + rb"(\d+)[ \t]+\d+[^\n]*\n"  # ModelNet has no gap


def read(paths: Sequence[str], request: Request) -> Table:
    return read_points(paths, request, _layout)


def _layout(path: str) -> PointLayout:
    if not (header := re.match(_HEADER, header_of(path))):
        raise InputError(f"{path} is no OFF file of text with three coordinates; save it as PLY")
    return PointLayout(POSITION, int(header[1]), header[0], whole_lines=False)
