"""The vertices of a Wavefront OBJ file."""

import re
from collections.abc import Sequence

from mpisub.data.formats.points.cloud import POSITION, PointLayout, header_of, read_points
from mpisub.data.formats.unsupported import refuse_file
from mpisub.data.reader import Request
from mpisub.data.store import Table

_START = rb"(\s*(#|mtllib |usemtl |[ogs] )[^\n]*\n)*\s*(v( +[-+.\deE]+){3,7} *\r?\n){3}"


def sniff(head: bytes, extension: str) -> bool:
    """Without an extension, as from a pipe."""
    return not extension and bool(re.match(_START, head))


def read(paths: Sequence[str], request: Request) -> Table:
    refuse_file(paths[0], header_of(paths[0]), "")  # pickles are named .obj too
    layout = PointLayout(POSITION, keyword=b"v", whole_lines=False)
    return read_points(paths, request, lambda _: layout)
