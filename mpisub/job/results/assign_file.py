"""The file of ``--assign``. Each rank makes the lines of its own rows, and rank 0 joins them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisub import files
from mpisub.cluster.communicator import Communicator
from mpisub.csv_files import csv_text
from mpisub.data.ids import RowIds
from mpisub.data.shares import table_shares
from mpisub.data.store import spans
from mpisub.errors import MpisubError
from mpisub.job.results.assign import LABELLED, held_by_root
from mpisub.job.setup import Job
from mpisub.runtime.row_state import RowState

_LINES_AT_ONCE = 2**14


@dataclass(frozen=True)
class AssignLines:
    exemplars: np.ndarray  # the picks' row numbers
    details: bool
    ids: RowIds | None = None  # of the rows that are assigned
    exemplar_ids: Sequence[str] | None = None

    def columns(self, records: np.ndarray) -> dict[str, list[Any]]:
        numbers, labels = records["row"], records["label"]
        columns = {"row": numbers.tolist(), "exemplar": self.exemplars[labels].tolist()}
        if self.details:
            columns["distance"] = [*map("{:.9g}".format, records["distance"].tolist())]
        if self.ids is not None:
            columns["id"] = self.ids.of(self.ids.table.positions_from(numbers))
        if self.exemplar_ids is not None:
            columns["exemplar_id"] = [self.exemplar_ids[label] for label in labels.tolist()]
        return columns

    def text(self, records: np.ndarray) -> np.ndarray:
        parts = []
        for start, stop in spans(len(records), _LINES_AT_ONCE):
            columns = self.columns(records[start:stop]).values()
            if self.details:
                parts.append(csv_text(zip(*columns, strict=True)))
            else:  # numbers need no quoting, which is slow
                parts.append("".join(map("{},{}\n".format, *columns)).encode())
        return np.frombuffer(b"".join(parts), np.uint8)


def write_assignment(job: Job, positions: np.ndarray, labelled: RowState, path: str) -> None:
    run, comm = job.run, job.run.comm
    with comm.agreeing():
        on_root = _lines(job, positions) if comm.root else None
        names = on_root.columns(np.empty(0, LABELLED)) if on_root else {}
    header = csv_text([[*names]])
    shared = job.team.lead(lambda: on_root if _is_shared(job, on_root) else None)
    with ExitStack() as stack:
        if shared is None:  # the records go to rank 0, which alone can read the ids
            labelled = stack.enter_context(held_by_root(run, labelled.in_order(LABELLED)))
        lines = shared or on_root
        texts = stack.enter_context(RowState(comm, run.plan.scratch))
        with comm.agreeing(), comm.clock.phase("io"):
            for block in labelled:
                assert lines is not None
                texts[block] = lines.text(labelled[block])
        _write(comm, path, header, texts.in_order(np.dtype(np.uint8)))


def _lines(job: Job, positions: np.ndarray) -> AssignLines:
    items, points = job.run.source.dataset, job.run.points.dataset
    exemplars = items.row_numbers(positions)
    if not job.settings.run.assign_details:
        return AssignLines(exemplars, False)
    exemplar_ids = items.row_ids.of(positions) if items.row_ids else None
    return AssignLines(exemplars, True, points.row_ids, exemplar_ids)


def _is_shared(job: Job, lines: AssignLines | None) -> bool:
    """Whether every rank can read the ids."""
    if lines is None or lines.ids is None:
        return True
    with job.run.points.dataset.request(job.team) as request:
        return len(table_shares(lines.ids.table, request)) > 1


def _write(comm: Communicator, path: str, header: bytes, blocks: Iterator[np.ndarray]) -> None:
    """All ranks go through ``blocks`` together, also after rank 0 has failed to write."""
    failure = None
    try:
        if comm.root:
            with files.whole(path) as draft, open(draft, "wb") as file:
                file.write(header)
                file.writelines(block.data for block in blocks)
    except MpisubError as error:
        failure = error
    for _ in blocks:
        pass
    comm.agree(failure)
