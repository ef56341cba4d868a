"""The PCD files of the Point Cloud Library, in text or binary."""

import re
from collections.abc import Sequence

import numpy as np

from mpisub.data import limits
from mpisub.data.formats.points.cloud import PointLayout, header_of, read_points
from mpisub.data.reader import Request
from mpisub.data.store import Table
from mpisub.errors import InputError


def read(paths: Sequence[str], request: Request) -> Table:
    return read_points(paths, request, _layout)


def _layout(path: str) -> PointLayout:
    (header,) = re.findall(rb"\A.*?\nDATA \w+[ \r]*\n", header_of(path), re.S)
    lines = (line.decode("latin-1").split() for line in header.splitlines() if line.strip())
    entries = {key: values for key, *values in lines}
    if entries["DATA"] not in (["ascii"], ["binary"]):
        raise InputError(f"{path} is a compressed PCD file; save it as binary or ascii PCD")
    fields = entries["FIELDS"]
    counts = [*map(int, entries.get("COUNT", ["1"] * len(fields)))]
    if min(counts) < 0 or sum(counts) > limits.TEXT_COLUMNS:
        raise ValueError
    names, types = [], []
    for name, kind, size, count in zip(
        fields, entries["TYPE"], entries["SIZE"], counts, strict=True
    ):
        names += [name] if count == 1 else [f"{name}[{at}]" for at in range(count)]
        types += [("", "<" + {"F": "f", "I": "i", "U": "u"}[kind] + str(int(size)))] * count
    record = np.dtype(types) if entries["DATA"] == ["binary"] else None
    return PointLayout(names, int(entries["POINTS"][0]), header, record)
