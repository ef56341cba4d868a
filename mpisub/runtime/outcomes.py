"""The checkpoint of machines whose work stays on their ranks: each rank saves its own.

A machine's work follows from the run's identity, so a saved outcome only spares its repetition.
One that is missing, torn or on another host is computed again, and any rank may load any other.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from mpisub.runtime.checkpoint import Record, cannot_write, encoded, next_record
from mpisub.runtime.run import Run

_VERSION = 2  # raise it when a machine's work changes, so that older outcomes are computed again


@dataclass
class SavedOutcomes:
    folder: Path | None  # None if this rank saves nothing
    _seen: list[Path] = field(default_factory=list)

    def _path(self, step: str, machine: int) -> Path:
        assert self.folder is not None
        return self.folder / f"{step.replace(' ', '-')}.v{_VERSION}.{machine}"

    def load(self, step: str, machine: int) -> Record | None:
        if self.folder is None:
            return None
        self._seen.append(self._path(step, machine))
        try:
            with open(self._path(step, machine), "rb") as file:
                return next_record(file)
        except OSError:
            return None

    def save(self, step: str, machine: int, outcome: Record) -> None:
        if self.folder is None:
            return
        try:
            self._path(step, machine).write_bytes(encoded(outcome))
        except OSError as error:
            raise cannot_write(str(self.folder.parent), error) from None

    def remove_own(self) -> None:
        for path in self._seen:
            with suppress(OSError):
                path.unlink()


@contextmanager
def saved_outcomes(run: Run) -> Iterator[SavedOutcomes]:
    """For a step that ends by saving its result in the journal. The outcomes are then removed."""
    comm, name = run.comm, run.comm.on_root(run.journal.folder_for_machines)
    if name is None:
        yield SavedOutcomes(None)
        return
    saved = SavedOutcomes(Path(name))
    apart = not Path(name).with_name("checkpoint.json").exists()
    _tell_of_other_hosts(run, comm.allreduce(int(apart), int.__add__))
    with comm.agreeing():
        try:
            os.makedirs(name, exist_ok=True)
        except OSError as error:
            if not apart:
                raise cannot_write(os.path.dirname(name), error) from None
            saved.folder = None
    yield saved
    saved.remove_own()
    comm.barrier()
    if comm.root or apart:
        shutil.rmtree(name, ignore_errors=True)
    if apart:
        with suppress(OSError):
            os.rmdir(os.path.dirname(name))


def _tell_of_other_hosts(run: Run, apart: int) -> None:
    text = (
        f"{apart} of the ranks cannot see rank 0's --checkpoint folder, so they save to a folder "
        "of that name on their own host, if they may. A resumed run repeats the work that it does "
        "not find; a folder that all hosts share loses none"
    )
    if apart:
        run.console.notice(text)
