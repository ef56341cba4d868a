"""The command line, saving after every small step, and slowly, so that a kill can tear a record.

Each rank writes its process id to RANK.pid. With MOST_BYTES set, the run waits for its kill once
the checkpoint SAVED has that size, or at its end, so a late kill does not miss it.
"""

import os
import time
from pathlib import Path

from mpisub.cli import main
from mpisub.cluster.launcher import find_launcher
from mpisub.job import commands
from mpisub.plan.memory import Plan
from mpisub.runtime import checkpoint, outcomes


class SlowFile:
    def __init__(self, file):
        self._file = file

    def __getattr__(self, name):
        return getattr(self._file, name)

    def write(self, data):
        self._file.write(data[: len(data) // 2])
        self._file.flush()
        saved = Path(os.environ["SAVED"])
        size = sum(
            file.stat().st_size
            for file in saved.rglob("*")
            if file.suffix != ".json" and file.is_file()
        )
        time.sleep(300 if size >= int(os.environ["MOST_BYTES"]) else 0.002)
        self._file.write(data[len(data) // 2 :])


def save_slowly(self, step, machine, outcome):
    with open(self._path(step, machine), "wb") as file:
        SlowFile(file).write(checkpoint.encoded(outcome))


checkpoint.Checkpoint.due = True
Plan.buffer_rows = lambda *_: 500
if "MOST_BYTES" in os.environ:
    checkpoint.open = lambda *arguments: SlowFile(open(*arguments))  # noqa: SIM115
    outcomes.SavedOutcomes.save = save_slowly
    outcomes.SavedOutcomes.remove_own = lambda _: time.sleep(300)
    commands.finish = lambda *_: time.sleep(300)
launcher = find_launcher()
Path(f"{launcher.task if launcher else 0}.pid").write_text(str(os.getpid()))
main()
