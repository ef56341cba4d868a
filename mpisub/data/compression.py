"""Compressed files, read as streams and watched for damage and runaway growth."""

import importlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from mpisub.data import limits
from mpisub.data.pipes import PipeCopy, open_file, path_or_file
from mpisub.errors import InputError

COMPRESSED_EXTENSIONS = (".gz", ".bz2", ".xz", ".zst", ".zstd")
ZSTD_BYTES = 64 * 2**20  # Arrow, which unpacks it, and a window of the usual size
_CODECS = {
    rb"\x1f\x8b\x08": "gzip",
    rb"\xfd7zXZ\0": "lzma",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
}


class ZipMember(str):
    """The name of a file inside a zip file, for `open_stream`."""

    archive: str
    member: str

    @classmethod
    def of(cls, archive: str, member: str) -> "ZipMember":
        name = cls(f"{archive}:{member}")
        name.archive, name.member = archive, member
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def outer_file(path: str) -> str:
    """The zip file of a member. Any other file is itself."""
    return path.archive if isinstance(path, ZipMember) else path


def file_size(path: str) -> int:
    path = outer_file(path)
    return path.spool.size if isinstance(path, PipeCopy) else os.path.getsize(path)


def check_expansion(name: str, compressed: int, unpacked: int) -> None:
    if unpacked > max(limits.FREE_EXPANSION_BYTES, limits.EXPANSION * compressed):
        raise InputError(
            f"{name} unpacks to more than {limits.EXPANSION} times its size; "
            "if that is right, unpack it or save it without compression"
        )


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        known = type(error).__module__ in ("_lzma", "zipfile", "pyarrow.lib")
        if not known and not isinstance(error, OSError | EOFError | zlib.error):
            raise
        if "requires too much memory" in str(error):
            raise InputError(
                f"{name} was packed with zstd's --long and a window of more than 128 MB; unpack it "
                "with zstd -d --long=31, or pipe it through that"
            ) from None
        raise InputError(
            f"{name} is truncated or damaged ({error}); copy or write it again"
        ) from None


class Stream:
    """The unpacked bytes of a file, or of a member of an archive."""

    def __init__(
        self, file: IO[bytes], name: str, compressed_size: int | None, codec: str | None = None
    ) -> None:
        self.name, self.compressed, self.codec = name, compressed_size is not None, codec
        self.position = 0
        self._file, self._compressed_size = file, compressed_size

    def read(self, count: int) -> bytes:
        with _unpacking(self.name):
            data = self._file.read(count)
        self.position += len(data)
        if self._compressed_size is not None:
            check_expansion(self.name, self._compressed_size, self.position)
        return data


def open_zip(path: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path_or_file(path))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(f"{path} is truncated or damaged; copy or write it again") from None


def open_member(archive: zipfile.ZipFile, member: str, name: str) -> IO[bytes]:
    try:
        info = archive.getinfo(member)
        check_expansion(name, info.compress_size, info.file_size)
        return archive.open(info)
    except InputError:
        raise
    except (KeyError, RuntimeError, zipfile.BadZipFile, ValueError):
        raise InputError(
            f"{name} is absent, encrypted, damaged or packed by a rare method; unpack it first"
        ) from None


@contextmanager
def open_stream(path: str) -> Iterator[Stream]:
    with ExitStack() as stack:
        file: Any
        if isinstance(path, ZipMember):
            archive = stack.enter_context(open_zip(path.archive))
            file = stack.enter_context(open_member(archive, path.member, path))
        else:
            file = stack.enter_context(open_file(path))
        with _unpacking(path):
            head = file.peek(16)
        codec = next((name for magic, name in _CODECS.items() if re.match(magic, head)), None)
        if codec == "zstd":
            import pyarrow

            file = stack.enter_context(pyarrow.CompressedInputStream(file, "zstd"))
        elif codec:
            file = stack.enter_context(importlib.import_module(codec).open(file))
        packed = codec or isinstance(path, ZipMember)
        yield Stream(file, path, file_size(path) if packed else None, codec)
