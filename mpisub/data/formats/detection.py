"""Telling a file's format, and calling its reader."""

import os
import re
from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType

from mpisub.compat import LATER_FORMATS
from mpisub.data.compression import (
    COMPRESSED_EXTENSIONS,
    ZSTD_BYTES,
    ZipMember,
    open_stream,
    open_zip,
)
from mpisub.data.formats import FORMATS, Format
from mpisub.data.formats.unsupported import refuse_file, refuse_zip
from mpisub.data.origin import Origin, stamp_of
from mpisub.data.paths import find_all_files, shards_among
from mpisub.data.pipes import open_file
from mpisub.data.reader import Request
from mpisub.data.store import Table
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError

_ZIP = b"PK\x03\x04"


def read_path(sources: Sequence[str], request: Request) -> Table:
    """Read a pipe, or as one data set some files, ``file:member``, folders and globs."""
    source = request.name
    try:
        found = find_all_files(sources, request)
        paths = [each for path in found for each in _unzipped(path, request)]
        form = _choose(paths, request.options.format)
        if request.read_as_before and form.name in LATER_FORMATS and not request.options.format:
            request.as_before(f"it is read as delimited text, and not as {form.name}")
            form = FORMATS["csv"]
        request.format = form.name
        request.origin = Origin(
            form.name, paths, request.partitions, request.member, request.options,
            stamps=[*map(stamp_of, paths)],
        )  # fmt: skip
        if request.pipe and not form.piped:
            raise InputError(
                f"{request.name} holds a file of the format {form.name}, which cannot be read "
                "from a pipe; save it, and give the file's name"
            )
        if len(paths) > 1:
            request.note(f"{len(paths):,} shards")
        if request.member is not None and not (form.named_arrays or paths != found):
            raise InputError(f"{source}: {form.name} files hold no named arrays")
        with open_stream(paths[0]) as stream:
            if stream.compressed and not form.streamed:
                raise InputError(f"{paths[0]} is a packed {form.name} file; unpack it first")
        table = module_of(form).read(paths, request)
        _notice_short_shards(table, paths, request)
        if request.comments:
            request.note(f"skipped {counted(request.comments, 'comment line')}")
        request.needs(request.working_bytes + ZSTD_BYTES * (stream.codec == "zstd"))
        return table
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot read {error.filename or source}: {reason}") from None


def _notice_short_shards(table: Table, paths: list[str], request: Request) -> None:
    """Of formats other than .npy, which may hold one vector a file too."""
    nameless_column = table.kind == "table" and table.schema.count == 1 and not table.schema.names
    several = 1 < len(paths) < table.numbers.n and table.numbers.n % len(paths) == 0
    if nameless_column and several and request.format != "npy":
        request.guess("joined the files as one column; if each holds a vector, save them as .npy")


def module_of(form: Format) -> ModuleType:
    return import_module(f"mpisub.data.formats.{form.module}")


def _unzipped(path: str, request: Request) -> list[str]:
    """The data files in a zip file that is no format of its own. Any other file is itself."""
    with open_file(path) as file:
        head = file.read(64)
    if not head.startswith(_ZIP) or _by_magic(head) or _by_member(path):
        return [path]
    members = _members(path)
    refuse_zip(path, members)
    members = shards_among(name for name in members if not name.endswith("/"))
    if request.member is not None:
        if request.member not in members:
            raise InputError(f"{path} has no file {request.member}; it has {listing(members)}")
        members = [request.member]
    if not members:
        raise InputError(f"{path} holds no data files")
    if len(members) > 1:
        request.guess(
            f"joined {listing(members)}; name one to read it alone, as in {path}:{members[0]}"
        )
    return [ZipMember.of(path, member) for member in members]


def _choose(paths: list[str], asked: str | None) -> Format:
    head = _head(paths[0])
    form = _by_magic(head) or (_by_member(paths[0]) if head.startswith(_ZIP) else None)
    if form and (form.final or (form.graph and asked == "edges")):
        return form
    if asked:
        return FORMATS[asked]
    form = _detect(paths[0])
    for path in paths[1:]:
        if (other := _detect(path)) != form:
            raise InputError(
                f"shards must have one format, but {paths[0]} is {form.name} and {path} is "
                f"{other.name}; pick the files with a quoted glob"
            )
    return form


def _head(path: str) -> bytes:
    with open_stream(path) as stream:
        return stream.read(2**14)


def _members(path: str) -> list[str]:
    with open_zip(path) as archive:
        return archive.namelist()


def _last(matches: Callable[[Format], object]) -> Format | None:
    return next(filter(matches, reversed(FORMATS.values())), None)


def _by_magic(head: bytes) -> Format | None:
    return _last(lambda form: form.magic and re.match(form.magic, head, re.DOTALL))


def _by_member(path: str) -> Format | None:
    with open_stream(path) as stream:
        if stream.compressed:
            raise InputError(f"{path} is a zip file that was packed again; unpack it first")
    members = _members(path)
    return _last(lambda form: form.member and any(re.fullmatch(form.member, m) for m in members))


def _detect(path: str) -> Format:
    stem, extension = os.path.splitext(path.lower())
    if extension in COMPRESSED_EXTENSIONS:
        extension = os.path.splitext(stem)[1]
    head = _head(path)
    known = _by_magic(head) or (_by_member(path) if head.startswith(_ZIP) else None)
    named = _last(lambda form: extension in form.extensions)
    if known and named and known.magic and (named.magic or b"").startswith(known.magic):
        return named  # a special case, whose own marks may lie deeper in the file
    if known:
        return known
    sniffed = named or _last(lambda form: form.sniffed and module_of(form).sniff(head, extension))
    if not sniffed or head.startswith((b"version https://git-lfs", b"\xd0\xcf\x11\xe0")):
        refuse_file(path, head, extension)
    return sniffed or FORMATS["csv"]
