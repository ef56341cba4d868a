"""Where a data set came from, so that chosen rows can be fetched again with all their columns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpisub.data.compression import COMPRESSED_EXTENSIONS, outer_file
from mpisub.data.options import ReadOptions
from mpisub.errors import InputError

TYPED_FORMATS = ("parquet", "arrow", "jsonl")  # they hold more than a `Table` keeps
_SHARED_FORMATS = (*TYPED_FORMATS, "csv", "svmlight", "hdf5", "anndata")


@dataclass(frozen=True)
class Origin:
    format: str = ""  # as in --format; empty for a Python object
    paths: Sequence[str] = ()  # the shards, in order
    partitions: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    member: str | None = None  # the array named after a colon
    options: ReadOptions = field(default_factory=ReadOptions)
    source: Any = None  # the Python object
    stamps: Sequence[tuple[int, int] | None] = ()  # of the shards, from before they were read

    def check_not_read(self, output: str, option: str) -> None:
        """Refuse an output that is one of the shards."""
        if not os.path.exists(output):
            return
        for path in {outer_file(each) for each in self.paths}:
            if os.path.isfile(path) and os.path.samefile(path, output):
                raise InputError(f"{option} {output} would overwrite the input; name another file")

    @property
    def parsed_in_shares(self) -> bool:
        """Whether several ranks would share the parsing, if they all saw the files."""
        packed = len(self.paths) == 1 and self.paths[0].endswith(COMPRESSED_EXTENSIONS)
        return self.format in _SHARED_FORMATS and all(self.stamps) and not packed

    def check_unchanged(self) -> None:
        for path, stamp in zip(self.paths, self.stamps, strict=True):
            if stamp_of(path) != stamp:
                raise InputError(f"{path} changed during the run, so its rows cannot be saved")


def stamp_of(path: str) -> tuple[int, int] | None:
    """A file's size and time. None if it is gone, or is a pipe."""
    path = outer_file(path)
    if type(path) is not str or not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns
