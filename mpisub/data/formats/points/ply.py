"""The vertices of a PLY file, in text or binary."""

import re
from collections.abc import Sequence

import numpy as np

from mpisub.data.formats.points.cloud import PointLayout, header_of, read_points
from mpisub.data.reader import Request
from mpisub.data.store import Table
from mpisub.errors import InputError

_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in _TYPES.values()}


def read(paths: Sequence[str], request: Request) -> Table:
    return read_points(paths, request, _layout)


def _layout(path: str) -> PointLayout:
    (header,) = re.findall(rb"\Aply.*?[\r\n]end_header[ \t]*(?:\r\n|\n|\r)", header_of(path), re.S)
    lines = [line.decode("latin-1").split() for line in header.splitlines() if line.strip()]
    (order,) = (_ORDERS[line[1]] for line in lines if line[0] == "format")
    starts = [at for at, line in enumerate(lines) if line[0] in ("element", "end_header")]
    _, element, count = lines[starts[0]]
    properties = [line[1:] for line in lines[starts[0] : starts[1]] if line[0] == "property"]
    if element != "vertex" or any(each[0] == "list" for each in properties):
        raise InputError(
            f"{path} is a PLY file that does not start with vertices of plain numbers; save the "
            "points as .npy"
        )
    record = np.dtype([("", f"{order or '='}{_TYPES[kind]}") for kind, _ in properties])
    names = [name for _, name in properties]
    return PointLayout(names, int(count), header, record if order else None)
