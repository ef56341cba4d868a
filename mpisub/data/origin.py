"""Where a data set came from, so that chosen rows can be fetched again with all their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpisub.data.options import ReadOptions

TYPED_FORMATS = ("parquet", "arrow", "jsonl")  # they hold more than a `Table` keeps


@dataclass(frozen=True)
class Origin:
    format: str = ""  # as in --format; empty for a Python object
    paths: Sequence[str] = ()  # the shards, in order
    partitions: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    member: str | None = None  # the array named after a colon
    options: ReadOptions = field(default_factory=ReadOptions)
    source: Any = None  # the Python object
