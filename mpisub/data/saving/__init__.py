"""``--save-rows``: the chosen rows, in the format that the file's extension names.

The store keeps numbers and text only. So the rows of Parquet, Arrow and JSON Lines are fetched
again from their files (`originals`), put in the order of the picks (`spool`), and then written.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from mpisub.data.dataset import Dataset
from mpisub.data.in_memory import CELL_NAMES, is_anndata, is_frame
from mpisub.data.origin import TYPED_FORMATS
from mpisub.data.reader import Distributed, Team
from mpisub.data.saving import plain
from mpisub.data.saving.chosen import ChosenRows
from mpisub.data.wording import listing
from mpisub.errors import InputError

if TYPE_CHECKING:
    from mpisub.data.saving.originals import Originals

WIDEST_DENSE = 10_000  # sparse rows with more columns are not written out in full
_DELIMITED = (".csv", ".tsv", ".txt")
_TYPED = {".parquet": "parquet", ".arrow": "arrow_file", ".feather": "arrow_file"}
_TYPED |= {".jsonl": "json_lines", ".ndjson": "json_lines"}  # each with its writer in `typed`

Writer = Callable[[ChosenRows, str], None]


class RowSaver:
    """Used on rank 0, with the other ranks of ``team`` at its call.

    One is made before the run too, to refuse a file that cannot be written.
    """

    def __init__(
        self, dataset: Dataset, path: str, scratch: str | None = None, team: Team | None = None
    ) -> None:
        self._dataset, self._path, self._scratch = dataset, path, scratch
        self._team = team or Team()
        self._extension = os.path.splitext(path)[1].lower()
        writers = _writers(dataset)
        if self._extension not in writers:
            raise InputError(
                f"--save-rows {path}: for the rows of {dataset.name}, the name must end in one of "
                + ", ".join(sorted(writers))
            )
        self._write = writers[self._extension]

    @cached_property
    def originals(self) -> "Originals | None":
        """What must be fetched again from the input, if anything."""
        origin = self._dataset.origin
        frames = is_frame(origin.source) or isinstance(origin.source, Distributed)
        typed = origin.format in TYPED_FORMATS or frames
        if not typed or self._extension not in (*_DELIMITED, *_TYPED, ".h5ad"):
            return None
        from mpisub.data.saving.originals import originals_of

        with self._dataset.request(self._team, self._scratch) as request:
            originals = originals_of(origin, request)
        if not originals or self._extension not in _DELIMITED:
            return originals
        return None if origin.format == "jsonl" else originals.beyond(self._dataset)

    def notices(self) -> list[str]:
        """Of the columns that the file cannot hold as they are."""
        found = []
        origin, unused = self._dataset.origin, self._dataset.table.schema.unused
        of_cells = origin.format == "anndata" or is_anndata(origin.source)
        if of_cells and self._extension in (*_DELIMITED, *_TYPED):
            found.append("it gets one matrix and the cells' names; an .h5ad file gets all")
        elif origin.format == "anndata" and self._extension == ".h5ad":
            from mpisub.data.saving.anndata import left_out

            found += left_out(origin)
        elif isinstance(origin.source, Distributed) and CELL_NAMES in unused.values():
            found.append("of the ranks' AnnData, it gets only X and the cells' names")
        elif origin.format == "mpisub" and self._extension not in (".npy", ".npz"):
            if emptied := self._dataset.emptied:
                found.append(
                    f"converted data has no values of {listing(emptied)}; to save those too, "
                    "select from the original files"
                )
        elif self.originals:
            from mpisub.data.saving.typed import changes

            with self._dataset.request(self._team, self._scratch) as request:
                found += changes(self.originals, self._extension, self._dataset, request)
        return self._worded(found)

    def save(self, positions: np.ndarray) -> list[str]:
        """Write these rows in this order, whole or not at all. Returns notices."""
        with self._dataset.request(self._team, self._scratch) as request:
            chosen = ChosenRows(self._dataset, np.asarray(positions, np.int64), request)
            if self.originals:
                fetched = self.originals.fetch(chosen.row_numbers, request)
                chosen = replace(chosen, originals=self.originals, fetched=fetched)
            self._write(chosen, self._path)
        return self._worded(chosen.notices)

    def _worded(self, notices: list[str]) -> list[str]:
        return [f"--save-rows {self._path}: {text}" for text in notices]


def _writers(dataset: Dataset) -> dict[str, Writer]:
    writers: dict[str, Writer] = {".npz": plain.npz}
    if dataset.kind != "table":
        writers |= dict.fromkeys((".csv", ".tsv"), plain.members)
        return writers | {".txt": plain.plain_members}
    writers[".h5ad"] = partial(_write_with, "anndata", "write")
    if dataset.shape.sparse:
        writers |= dict.fromkeys((".svm", ".svmlight", ".libsvm"), plain.svmlight)
    if not dataset.shape.sparse or dataset.table.numbers.width <= WIDEST_DENSE:
        writers |= dict.fromkeys(_DELIMITED, plain.delimited)
        writers[".npy"] = plain.npy
        for extension, function in _TYPED.items():
            writers[extension] = partial(_write_with, "typed", function)
    return writers


def _write_with(module: str, function: str, chosen: ChosenRows, path: str) -> None:
    """For the writers whose libraries are slow to load."""
    getattr(import_module(f"{__name__}.{module}"), function)(chosen, path)
