"""The check of every host's scratch folder, before a job writes to it."""

import socket
from collections.abc import Callable

from mpisub import files
from mpisub.cluster.communicator import Communicator
from mpisub.data.store.backing import MEMORY_BYTES
from mpisub.report.console import Console


def check_scratch(comm: Communicator, given: str | None, console: Console) -> Callable[[int], None]:
    """Refuse a folder that some rank cannot write to.

    Returns a function for rank 0 to call with the data's bytes, as soon as it has a figure. It
    gives one notice if the data is large and some host would keep its scratch files in memory.
    """
    with comm.agreeing():
        if given is not None:
            files.scratch_file(given).close()
    folder, place = files.scratch_folder(given), None
    if files.file_system(folder) in files.MEMORY_FILE_SYSTEMS:
        place = f"{folder} on {socket.gethostname()}"
    place = comm.allreduce(place, lambda first, second: first or second)
    notice = (
        f"the scratch folder {place} is in memory (a tmpfs). A large run puts a copy of the data "
        "there, which --memory does not count; name a folder on a disk with --scratch"
    )

    def expect(size: int) -> None:
        if place and size > MEMORY_BYTES:
            console.notice(notice)

    return expect
