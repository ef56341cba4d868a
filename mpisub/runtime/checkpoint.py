"""A checkpoint: a folder with the run's identity and an append-only journal of its steps.

``checkpoint.json`` holds ``format`` and ``identity``. ``journal`` is a sequence of records: the
payload's length (8 bytes) and CRC-32 (4 bytes), little-endian, then the payload, an ``.npz`` of
plain arrays whose ``step`` names the step. A record that is torn or damaged ends the journal.

While a step is under way whose machines save their own work, a folder ``machines-*`` holds a file
with one such record for each of them. See `outcomes`.
"""

import contextlib
import errno
import fcntl
import hashlib
import io
import json
import os
import struct
import threading
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mpisub import files
from mpisub.errors import InputError, MpisubError, Suspended
from mpisub.options import flag

FORMAT = 1
LEAST_INTERVAL = 0.2  # seconds between saves within a round ...
TIME_SHARE = 0.01  # ... and more, where saving would take over this share of the time
LOCK_PATIENCE = 5.0  # seconds for the ranks of a killed run to go

Record = Mapping[str, Any]  # of arrays and numbers

_HEADER = struct.Struct("<QI")

stop_requested = threading.Event()
"""Set on rank 0, it makes the run save after the current wave or step and raise `Suspended`."""


def encoded(record: Record) -> bytes:
    payload = io.BytesIO()
    np.savez(payload, **record)
    data = payload.getbuffer()
    return _HEADER.pack(len(data), zlib.crc32(data)) + data


def next_record(file: BinaryIO) -> dict[str, Any] | None:
    """The one at the file's position, unless it is torn or damaged."""
    left = os.fstat(file.fileno()).st_size - file.tell() - _HEADER.size
    if left <= 0:
        return None
    length, crc = _HEADER.unpack(file.read(_HEADER.size))
    if not 0 < length <= left or zlib.crc32(payload := file.read(length)) != crc:
        return None
    return dict(np.load(io.BytesIO(payload), allow_pickle=False))


def cannot_write(folder: str, error: OSError) -> MpisubError:
    return MpisubError(
        f"cannot write to --checkpoint {folder}: {error.strerror}; what it held is intact, so "
        "mend that and run the same command again"
    )


class Journal:
    """The journal of a run without a checkpoint, and of every rank but 0: it keeps nothing."""

    saves = False

    @property
    def due(self) -> bool:
        """Whether a step that is under way should save now."""
        return stop_requested.is_set()

    @property
    def stopping(self) -> bool:
        """Whether `obey_stop` would end the run."""
        return False

    def folder_for_machines(self) -> str | None:
        """One that belongs to this run, and to the step that is saved next."""
        return None

    def upcoming(self) -> str | None:
        """The step of the next saved record."""
        return None

    def replay(self, step: str) -> Record | None:
        """The next saved record, if it belongs to this step."""
        return None

    def has_replayed(self, step: str) -> bool:
        return False

    def save(self, step: str, record: Record) -> None:
        pass

    def obey_stop(self) -> None:
        """Call after a `save`."""

    def close(self) -> None:
        pass


def check_folder(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use --checkpoint {folder}: {error.strerror}") from None
    files.check_writable(os.path.join(folder, "journal"), "--checkpoint")


_UNREADABLE = OSError, ValueError, KeyError, TypeError, RecursionError  # the last for deep JSON


def saved_identity(folder: str) -> dict[str, Any] | None:
    """Of the run that the folder holds, if any. `Checkpoint` reports what cannot be read."""
    try:
        return dict(json.loads(Path(folder, "checkpoint.json").read_bytes())["identity"])
    except _UNREADABLE:
        return None


class Checkpoint(Journal):
    saves = True

    def __init__(self, folder: str, identity: dict[str, Any]) -> None:
        self._folder = folder
        text = json.dumps(identity, sort_keys=True)
        self._digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        self._claim(json.loads(json.dumps(identity)))
        self._file = open(os.path.join(folder, "journal"), "a+b")  # noqa: SIM115
        self._lock()
        self._replayed = 0  # bytes
        self._replayed_steps: set[str] = set()
        self._next_save = time.perf_counter() + LEAST_INTERVAL

    @property
    def resuming(self) -> bool:
        return os.fstat(self._file.fileno()).st_size > self._replayed

    def _claim(self, identity: dict[str, Any]) -> None:
        path = Path(self._folder, "checkpoint.json")
        way_out = "name another folder, or delete this one to start afresh"
        if not path.exists():
            if path.with_name("journal").exists():
                raise InputError(f"{self._folder} has a journal but no {path.name}; {way_out}")
            with files.whole(path) as draft:
                Path(draft).write_text(json.dumps({"format": FORMAT, "identity": identity}))
            return
        try:
            saved = json.loads(path.read_bytes())
            version, theirs = saved["format"], dict(saved["identity"])
        except _UNREADABLE:
            raise InputError(f"{path} is not a readable mpisub checkpoint; {way_out}") from None
        if version != FORMAT:
            raise InputError(f"{path} has format {version}; upgrade mpisub to resume it")
        # Options that a checkpoint does not list were at their defaults, so new ones do no harm.
        differences = [
            _difference(name, theirs.get(name), identity.get(name))
            for name in {**theirs, **identity}
            if not _alike(theirs.get(name), identity.get(name))
        ]
        if differences:
            raise InputError(
                f"the checkpoint in {self._folder} is of another run ({'; '.join(differences)}); "
                + way_out
            )

    def _lock(self) -> None:
        deadline = time.monotonic() + LOCK_PATIENCE
        while True:
            try:
                return fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return None  # some cluster file systems have no locks
            if time.monotonic() > deadline:
                self.close()
                raise InputError(
                    f"another run is using --checkpoint {self._folder}; give each run its own"
                )
            time.sleep(0.05)

    @property
    def due(self) -> bool:
        return super().due or time.perf_counter() >= self._next_save

    @property
    def stopping(self) -> bool:
        return stop_requested.is_set()

    def folder_for_machines(self) -> str:
        return os.path.join(self._folder, f"machines-{self._digest}-{self._replayed}")

    def upcoming(self) -> str | None:
        self._file.seek(self._replayed)
        record = next_record(self._file)
        return None if record is None else str(record["step"])

    def replay(self, step: str) -> Record | None:
        self._file.seek(self._replayed)
        record = next_record(self._file)
        if record is None or record.pop("step") != step:
            return None
        self._replayed = self._file.tell()
        self._replayed_steps.add(step)
        return record

    def has_replayed(self, step: str) -> bool:
        return step in self._replayed_steps

    def save(self, step: str, record: Record) -> None:
        started, data = time.perf_counter(), encoded({"step": step, **record})
        try:
            self._file.truncate(self._replayed)  # drops a torn record
            self._file.write(data)
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise cannot_write(self._folder, error) from None
        self._replayed += len(data)
        now = time.perf_counter()
        self._next_save = now + max(LEAST_INTERVAL, (now - started) / TIME_SHARE)

    def obey_stop(self) -> None:
        if stop_requested.is_set():
            stop_requested.clear()
            raise Suspended(f"saved to {self._folder}; run the same command again to resume")

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a failed write has been reported
            self._file.close()


def _alike(theirs: Any, ours: Any) -> bool:
    """A column's number is text on the command line. The data's checksum covers its values."""
    return bool(theirs == ours or str(theirs) == str(ours))


def _difference(name: str, theirs: Any, ours: Any) -> str:
    if name in ("small_sample", "in_bytes", "rare_rows"):
        return "other sizes of samples, which follow from --memory and --eval-sample"
    if name == "mends_rounding":
        return "another precision, which follows from the algorithm, --eval-sample and --refine"
    if name in ("data", "represent", "initial", "element_weights"):
        return "other data" if name == "data" else f"another {flag(name)}"
    there, here = ("the default" if value is None else value for value in (theirs, ours))
    cause = ", and by default follows from --memory" * (name == "capacity")
    return f"{flag(name):.40} is {there!s:.200} there and {here!s:.200} here{cause}"
