"""What the names of shards give away: one that is absent, or several data sets in one place."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from mpisub.data.wording import listing

_SPLIT = re.compile(r"(?<![a-z])(train|test|val|valid|validation|dev)(?![a-z])")
_ONE_OF = re.compile(r"(.*?)([0-9]{1,9})[-_]of[-_]([0-9]{1,9})(?![0-9])")
_NUMBER = re.compile(r"([0-9]+)")
_NUMBERED = re.compile(r"([A-Za-z_-]*[A-Za-z])[_-]?([0-9]+)\.[A-Za-z0-9.]+")
_MOST_NAMED = 8


def absent_shards(paths: Sequence[str]) -> Iterator[str]:
    """Notices of gaps in ``train-00000-of-00003`` and in ``part-0``, ``part-1``, ``part-3``."""
    counted: dict[tuple[str, str, str], list[str]] = {}
    alike: dict[tuple[str, ...], list[list[str]]] = {}
    for path in paths:
        folder, name = os.path.split(path)
        if match := _ONE_OF.match(name):
            counted.setdefault((folder, match[1], match[3]), []).append(match[2])
        elif "=" not in folder:  # a partition has files only from the tasks that held its rows
            parts = _NUMBER.split(name)
            alike.setdefault((folder, *parts[::2]), []).append(parts[1::2])
    for (folder, stem, total), numbers in counted.items():
        yield from _absent_of_total(os.path.join(folder, f"{stem}*"), numbers, total)
    for (folder, *_), rows in alike.items():
        varying = [column for column in zip(*rows, strict=True) if len(set(column)) > 1]
        if len(varying) == 1:
            yield from _skipped_numbers(folder or os.curdir, varying[0])


def _absent(numbers: Sequence[str], expected: range) -> str:
    present, digits = set(map(int, numbers)), min(map(len, numbers))
    absent = (f"{number:0{digits}}" for number in expected if number not in present)
    first = list(islice(absent, _MOST_NAMED + 1))
    return ", ".join(first[:_MOST_NAMED]) + ", ..." * (len(first) > _MOST_NAMED)


def _absent_of_total(name: str, numbers: Sequence[str], total: str) -> Iterator[str]:
    present, count = set(map(int, numbers)), int(total)
    if len(present) >= count:
        return
    found = f"read {len(present):,} of the {count:,} shards {name}"
    if 0 in present or count in present:  # else it is open whether they count from 0 or from 1
        first = int(0 not in present)
        found += f"; absent: {_absent(numbers, range(first, first + count))} of {total}"
    yield found


def _skipped_numbers(folder: str, numbers: Sequence[str]) -> Iterator[str]:
    """Numbers that start high, or that skip many, are years or ids and count nothing."""
    present = set(map(int, numbers))
    first, last = min(present), max(present)
    skipped = last + 1 - first - len(present)
    if first <= 1 and 0 < skipped <= len(present) / 2:
        absent = _absent(numbers, range(first, last))
        yield f"the numbers of the files in {folder} skip {absent}; check that none is missing"


def several_data_sets(paths: Sequence[str], top: str) -> Iterator[str]:
    """A notice if the files below ``top`` seem to be several data sets."""
    names = [os.path.relpath(path, top) for path in paths]
    splits = {match for name in names for match in _SPLIT.findall(name)}
    folders = sorted({_without_partitions(os.path.dirname(name)) for name in names})
    numbers: dict[str, set[str]] = {}
    for match in filter(None, (_NUMBERED.fullmatch(os.path.basename(name)) for name in names)):
        numbers.setdefault(match[1], set()).add(match[2])
    if "train" in splits and len(splits) > 1:
        yield f"joined the splits {listing(sorted(splits))}; pick one with a quoted glob"
    elif len({_NUMBER.sub("0", folder) for folder in folders}) > 1:
        yield f"stacked the rows of the folders {listing(folders)}; name one to read it alone"
    elif len(numbers) > 1 and len({*map(frozenset, numbers.values())}) == 1:
        sets = listing([f"{stem}*" for stem in sorted(numbers)])
        yield f"stacked the rows of the files {sets}; pick one set with a quoted glob"


def _without_partitions(folder: str) -> str:
    return os.sep.join(part for part in folder.split(os.sep) if "=" not in part) or os.curdir
