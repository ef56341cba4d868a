"""Output that is written whole or not at all, and scratch files that cannot be left behind."""

import errno
import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from mpisub.errors import InputError, MpisubError

MEMORY_FILE_SYSTEMS = ("tmpfs", "ramfs", "rootfs")
NETWORK_FILE_SYSTEMS = ("nfs", "lustre", "gpfs", "beegfs", "ceph", "cifs", "panfs", "weka")

_LARGE_TMP = "/var/tmp"  # on a disk, by convention, where /tmp is in memory
_MOST_PARTS = 1024  # in one call of writev: IOV_MAX on Linux and macOS


class Tally:
    """A count of this process's bytes, which any thread may add to."""

    def __init__(self) -> None:
        self.total = 0
        self._lock = threading.Lock()

    def add(self, count: int) -> None:
        with self._lock:
            self.total += int(count)


INPUT_READ = Tally()
SCRATCH_WRITTEN = Tally()


def check_writable(path: str, option: str) -> None:
    """Refuse now a path that `whole` could not write after the work."""
    target = os.path.realpath(path)
    if os.path.isdir(target) or path.endswith(os.sep):
        raise InputError(f"{option} {path} is a folder; give a file's name")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{option} {path} is not a regular file; give a file's name")
    try:
        if os.path.exists(target) and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        draft = _draft_of(target)
        open(draft, "x").close()
        os.remove(draft)
    except OSError as error:
        raise InputError(
            f"cannot write {option} {path}: {error.strerror}; choose a folder you can write to"
        ) from None


def _draft_of(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{secrets.token_hex(4)}.{name}")  # keeps the extension


@contextmanager
def whole(path: str | os.PathLike[str]) -> Iterator[str]:
    """Yield a draft's name to write to. It becomes ``path`` only if the block succeeds."""
    target = os.path.realpath(path)
    draft = _draft_of(target)
    try:
        yield draft
        with open(draft, "rb") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise MpisubError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            os.remove(draft)


@cache
def file_system(folder: str, table: str = "/proc/self/mounts") -> str:
    """The type of the file system that holds ``folder``; empty where the system does not say."""
    try:
        mounts = [line.split()[1:3] for line in os.fsdecode(Path(table).read_bytes()).splitlines()]
    except OSError:
        return ""
    kinds = {Path(place.replace(r"\040", " ")): kind for place, kind in mounts}
    path = Path(folder).resolve()
    return next((kinds[place] for place in (path, *path.parents) if place in kinds), "")


def scratch_folder(given: str | None) -> str:
    return given or _preferring_a_disk(tempfile.gettempdir())


@cache
def _preferring_a_disk(usual: str) -> str:
    """A disk with less room is passed over, because a run that fits in ``usual`` could fill it."""
    if file_system(usual) not in MEMORY_FILE_SYSTEMS:
        return usual
    if not file_system(_LARGE_TMP).startswith(MEMORY_FILE_SYSTEMS + NETWORK_FILE_SYSTEMS):
        with suppress(OSError), tempfile.TemporaryFile(dir=_LARGE_TMP):
            if shutil.disk_usage(_LARGE_TMP).free >= shutil.disk_usage(usual).free:
                return _LARGE_TMP
    return usual


def scratch_file(folder: str | None) -> IO[bytes]:
    """An unbuffered file without a name, so the system frees it however the process ends."""
    try:
        return tempfile.TemporaryFile(dir=scratch_folder(folder), prefix="mpisub-", buffering=0)
    except OSError as error:
        raise InputError(
            f"cannot write to the scratch folder {scratch_folder(folder)}: {error.strerror}; "
            f"name one with --scratch that is writable on {os.uname().nodename}"
        ) from None


def append(file: IO[bytes], data: Any, folder: str | None) -> None:
    """Write all of a contiguous array to a `scratch_file` made in ``folder``."""
    append_all(file, [memoryview(data.reshape(-1).view("u1"))], folder)


def append_all(file: IO[bytes], parts: list[memoryview], folder: str | None) -> None:
    """`append` these runs of bytes one after another, without joining them first."""
    SCRATCH_WRITTEN.add(sum(map(len, parts)))
    try:
        for start in range(0, len(parts), _MOST_PARTS):
            some = parts[start : start + _MOST_PARTS]
            if (written := os.writev(file.fileno(), some)) < sum(map(len, some)):
                rest = memoryview(b"".join(some))[written:]
                while rest:
                    rest = rest[file.write(rest) :]
    except OSError as error:
        raise MpisubError(
            f"cannot write to the scratch folder {scratch_folder(folder)}: {error.strerror}; "
            f"free some space on {os.uname().nodename} or name another with --scratch"
        ) from None


def read_into(descriptor: int, data: Any, offset: int) -> None:
    """Fill a contiguous array from ``offset``. No pages are mapped, so none count as memory."""
    rest = memoryview(data.reshape(-1).view("u1"))
    while rest:
        count = os.preadv(descriptor, [rest], offset)
        if count == 0:
            raise InputError("a data file became shorter while it was being read; run again")
        rest, offset = rest[count:], offset + count
