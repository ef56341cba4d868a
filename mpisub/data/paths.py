"""From a path, folder, glob or pipe to the files of a data set."""

import glob
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import islice, takewhile
from pathlib import PurePath
from urllib.parse import unquote

from mpisub.compat import was_hidden
from mpisub.data.options import ReadOptions
from mpisub.data.pipes import STANDARD_INPUT, copy_pipe, is_pipe
from mpisub.data.reader import Request
from mpisub.data.shard_names import absent_shards, several_data_sets
from mpisub.data.store import Scratch
from mpisub.data.wording import listing
from mpisub.errors import InputError

_HUGGING_FACE_NOTES = ("dataset_info.json", "dataset_infos.json")
_MOST_NOTICES = 5
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def _natural(path: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], path


def _is_hidden(name: str) -> bool:
    """As in Spark: a hidden file, a marker such as _SUCCESS, or a copy that is not yet whole.

    A partition's key may start with an underscore.
    """
    marker = name.startswith("_") and "=" not in name
    return marker or name.startswith(".") or name.lower().endswith(("._copying_", "_$folder$"))


def shards_among(paths: Iterable[str], is_hidden: Callable[[str], bool] = _is_hidden) -> list[str]:
    """In natural order, without what is hidden or describes the data."""
    names = {path: os.path.basename(path).lower() for path in paths}
    names = {p: n for p, n in names.items() if not is_hidden(n) and n not in _HUGGING_FACE_NOTES}
    notes = {path for path, name in names.items() if name.startswith(("readme", "license"))}
    # license_plates.csv is data if its neighbours are CSV files too.
    kinds = {os.path.splitext(names[path])[1] for path in names.keys() - notes} - {"", ".txt"}
    kept = (p for p in names if p not in notes or os.path.splitext(names[p])[1] in kinds)
    return sorted(kept, key=_natural)


def _saved_data_set(folder: str, names: Sequence[str]) -> list[str] | None:
    """The files that Hugging Face's ``save_to_disk`` lists, if it wrote this folder."""
    try:
        if "dataset_dict.json" in names:
            with open(os.path.join(folder, "dataset_dict.json"), "rb") as file:
                splits = json.load(file)["splits"]
            first = os.path.join(folder, splits[0])
            if len(splits) > 1:
                raise InputError(
                    f"{folder} holds several splits; name one of {listing(splits)}, as in {first}"
                )
            return _saved_data_set(first, ["state.json", "dataset_info.json"])
        if {"state.json", "dataset_info.json"} <= set(names):
            with open(os.path.join(folder, "state.json"), "rb") as file:
                listed = json.load(file)["_data_files"]
            return [os.path.join(folder, each["filename"]) for each in listed]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{folder} is a damaged Hugging Face data set; save it again") from None
    return None


def _raise(error: OSError) -> None:
    raise error


def _in_folder(top: str, request: Request) -> list[str]:
    found: list[str] = []
    seen = set()
    for folder, inner, names in os.walk(top, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            request.note(f"read {real} once, although several links lead to it")
            inner.clear()
            continue
        seen.add(real)
        if {".zgroup", ".zarray", "zarr.json"} & set(names):
            raise InputError(f"{folder} is a Zarr store; save it as .npy, HDF5 or .h5ad")
        if "_delta_log" in inner:
            request.guess("read every file of a Delta table, those of deleted rows included")
        if (listed := _saved_data_set(folder, names)) is not None:
            found += listed
            inner.clear()
            continue
        inner[:] = sorted((name for name in inner if not _is_hidden(name)), key=_natural)
        if "dataset_info.json" in names:  # Hugging Face keeps the results of `map` beside the data
            names = [name for name in names if not re.fullmatch(r"cache-\w+\.arrow", name)]
        found += [os.path.join(folder, name) for name in names]
    shards = shards_among(found)
    if request.read_as_before:
        shards = _as_before(shards_among(found, was_hidden), shards, request)
    if not shards:
        raise InputError(f"the folder {top} holds no data files")
    _report_hidden(found, shards, request)
    for text in several_data_sets(shards, top):
        request.guess(text)
    return shards


def _as_before(earlier: list[str], today: Sequence[str], request: Request) -> list[str]:
    if added := sorted(set(earlier) - set(today)):
        request.as_before(f"the shards include {listing(added, 3)}")
    return earlier


def _report_hidden(found: Iterable[str], shards: Sequence[str], request: Request) -> None:
    """A file that is named like its neighbours but for a first underscore may be data."""
    kinds = {(os.path.dirname(path), os.path.splitext(path)[1]) for path in shards}
    skipped = [
        os.path.basename(path)
        for path in sorted(set(found) - set(shards))
        if re.match(r"_.*\.", os.path.basename(path))
        and (os.path.dirname(path), os.path.splitext(path)[1]) in kinds
    ]
    if skipped:
        request.guess(f"skipped {listing(skipped)}, as Spark skips names that start with _")


def _fixed_parts(pattern: str) -> list[str]:
    return list(takewhile(lambda part: not glob.has_magic(part), PurePath(pattern).parts))


def _shards_matched(pattern: str, paths: Sequence[str], request: Request) -> list[str]:
    """Without what a folder would skip, unless the pattern spells its first character out."""
    fixed = _fixed_parts(pattern)
    spelled = [part for part in PurePath(pattern).parts[len(fixed) :] if _is_hidden(part)]

    def is_asked_for(name: str) -> bool:
        return any(fnmatchcase(name, part) for part in spelled)

    def is_visible(path: str) -> bool:
        names = PurePath(path).parts[len(fixed) :]
        return all(is_asked_for(name) for name in names if _is_hidden(name))

    if not (visible := [*filter(is_visible, paths)]):
        request.guess(f"only files that Spark would skip match, such as {paths[0]}")
        return list(paths)
    data = set(shards_among(visible))
    shards = [path for path in visible if path in data or is_asked_for(os.path.basename(path))]
    shards = shards or visible
    _report_hidden(paths, shards, request)
    if "**" in pattern:
        for text in several_data_sets(shards, os.path.join(os.curdir, *fixed)):
            request.guess(text)
    return shards


def _matches(pattern: str, request: Request) -> list[str]:
    if pattern == "-" and (request.once or not os.path.exists(pattern)):
        return [pattern]
    if os.path.isdir(pattern):
        return _in_folder(pattern, request)
    if os.path.exists(pattern):
        return [pattern]
    matched = sorted(set(glob.glob(pattern, recursive=True)), key=_natural)
    paths = [path for path in matched if not os.path.isdir(path)]
    folders = [path for path in matched if os.path.isdir(path) and "**" not in pattern]
    folders = [folder for folder in folders if not _is_hidden(PurePath(folder).name)]
    only_markers = all(_is_hidden(os.path.basename(path)) for path in paths)
    if not paths or (folders and only_markers and not request.read_as_before):
        return [path for folder in folders for path in _in_folder(folder, request)]
    if folders:
        request.guess(f"left out the folders that match too: {listing(folders)}")
    if request.read_as_before:
        return _as_before(paths, _shards_matched(pattern, paths, request.blank()), request)
    return _shards_matched(pattern, paths, request)


def _partitions(pattern: str, paths: Sequence[str]) -> dict[str, dict[str, str]]:
    """The folders named ``key=value`` that lead to each shard from where the user pointed."""
    if paths == [pattern]:
        return {}
    fixed, found = len(_fixed_parts(pattern)), {}
    for path in paths:
        pairs = (part.split("=", 1) for part in PurePath(path).parts[fixed:-1] if "=" in part[1:])
        found[path] = {unquote(k): "" if v == _HIVE_NULL else unquote(v) for k, v in pairs}
    return found


def find_files(source: str, request: Request) -> list[str]:
    """The files in natural order. The request gets their partitions and the name after a colon."""
    source = os.path.expanduser(source)
    colons = [match.start() for match in re.finditer(":", source)]
    for at in [len(source), *reversed(colons)]:
        if paths := _matches(source[:at], request):
            break
    else:
        problem = "no file matches" if re.search(r"[*?\[]", source) else "no such file or folder:"
        raise InputError(f"{problem} {source}")
    request.member, request.partitions = source[at + 1 :] or None, _partitions(source[:at], paths)
    if request.once and paths == [source[:at]] and is_pipe(paths[0]):
        request.pipe = copy_pipe(paths[0], request.scratch)
        request.name = str(request.pipe)
        return [request.pipe]
    for path in paths:
        if is_pipe(path) and not os.path.isfile(path):
            raise InputError(
                f"{'standard input' if path in STANDARD_INPUT else 'the pipe ' + path} can only be "
                "the DATA of `mpisub select`; save its content to a file first"
            )
        if not os.path.exists(path):
            raise InputError(f"the shard {path} is missing, or is a link that leads nowhere")
        if not os.path.isfile(path):
            raise InputError(f"{path} is not a regular file; save its content to one first")
    if not (filled := [path for path in paths if os.path.getsize(path)]):
        raise InputError(f"{source} is empty")
    if len(filled) < len(paths):
        empty = min(set(paths) - set(filled))
        raise InputError(f"the shard {empty} is empty; write it again or remove it")
    if paths != [source[:at]]:
        for text in islice(absent_shards(paths), _MOST_NOTICES):
            request.guess(text)
    return paths


def find_all_files(sources: Sequence[str], request: Request) -> list[str]:
    """`find_files` of each source, in the caller's order."""
    paths, members, partitions = [], set(), dict[str, Mapping[str, str]]()
    for source in sources:
        found = find_files(source, request)
        paths += found
        members.add(request.member)
        partitions |= {path: request.partitions.get(path, {}) for path in found}
    if len(sources) == 1:
        return paths
    if len(members) > 1:
        raise InputError(f"{request.name}: name the same array after the colon of every path")
    ((path, count),) = Counter(map(os.path.realpath, paths)).most_common(1)
    if count > 1:
        raise InputError(f"the list of paths gives {path} twice; list each file once")
    request.partitions = partitions if any(partitions.values()) else {}
    return paths


def files_behind(source: str) -> list[str]:
    """What reading ``source`` would open. One that cannot be read stands for itself."""
    try:
        return find_files(source, Request(source, ReadOptions(), {}, Scratch(None)))
    except (InputError, OSError):
        return [source]
