"""Finding listed rows in the data: by id where there are ids, and else by number."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from mpisub.compat import earlier_result_d
from mpisub.data.dataset import Dataset
from mpisub.data.ids import RowIds
from mpisub.data.reader import Request, Team
from mpisub.data.store import Scratch
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError
from mpisub.job.inputs.row_lists import RowList
from mpisub.report.result import Result

_CHECKED_PICKS = 64


def picks_checksum(dataset: Dataset, positions: np.ndarray) -> int:
    """Of the features of some of the picks. It is the same in every format, dense or sparse."""
    count, checksum = min(len(positions), _CHECKED_PICKS), 0
    checked = positions[np.arange(count) * (len(positions) - 1) // max(count - 1, 1)]
    for block in map(dataset.take, dataset.table.pieces(checked)):
        with np.errstate(over="ignore"):
            features = block.features.astype("<f4")
        rows, columns = features.nonzero()
        values = features.data[features.data != 0] if block.sparse else features[rows, columns]
        places, numbers = columns.astype("<i8").tobytes(), values.tobytes()
        spans = pairwise(rows.searchsorted(np.arange(len(block) + 1)).tolist())
        lines = [places[8 * a : 8 * b] + numbers[4 * a : 4 * b] + b";" for a, b in spans]
        checksum = zlib.crc32(b"".join(lines), checksum)
    return checksum


def holds_picks(dataset: Dataset, positions: np.ndarray, result: Result) -> bool:
    """Whether these rows are the result's picks, as far as the result can tell."""
    if result.picks_checksum is None:
        return (result.n, result.d) == (dataset.shape.n, dataset.shape.d)
    return result.picks_checksum == picks_checksum(dataset, positions)


class Locator:
    """Used on rank 0, with the other ranks of ``team`` at its call."""

    def __init__(self, dataset: Dataset, team: Team, alert: Callable[[str], None]) -> None:
        self._dataset, self._team, self._alert = dataset, team, alert

    def positions(self, lists: Sequence[RowList]) -> np.ndarray:
        """In the lists' order. A row that is in several comes once."""
        if not lists:
            return np.empty(0, np.int64)
        found = np.concatenate([*map(self._located, lists)], dtype=np.int64)
        return found[np.sort(np.unique(found, return_index=True)[1])]

    def _located(self, rows: RowList) -> np.ndarray:
        dataset, ids = self._dataset, self._ids_for(rows.result)
        if not len(rows.keys):
            return np.empty(0, np.int64)
        if ids is not None and rows.bare and rows.ids is None:
            rows = replace(rows, ids=[*map(str, rows.keys)])
        if ids is None or rows.ids is None or self._has_other_ids(rows):
            return self._by_number(rows)
        numbered = self._numbered(rows)
        in_place = numbered is not None and ids.of(numbered) == rows.ids
        positions, counts = self._find(ids, rows.ids)
        if rows.bare and (counts != 1).any() and (numbered is not None or not counts.any()):
            return self._by_number(rows)
        if rows.bare and numbered is not None and not _has_leading_zeros(rows.ids):
            if not in_place:
                self._alert(
                    f"{rows.name} lists row numbers, which are ids of {dataset.name} too; they "
                    "are taken as row numbers, unless they stand in a column named id"
                )
            return numbered
        if numbered is not None and not counts.any() and self._is_of_this_data(rows):
            self._alert(
                f"{dataset.name} has none of the ids of {rows.name}, but seems to hold the same "
                "rows, so they are taken by row number"
            )
            return numbered
        if absent := list(compress(rows.ids, counts == 0)):
            raise InputError(
                f"{rows.name} has {counted(len(absent), 'id')} that no row in use of "
                f"{dataset.name} has: {listing(absent, 3)}. Check --id-column; rows that are not "
                "in the data go in --avoid"
            )
        if repeated := list(dict.fromkeys(compress(rows.ids, counts > 1))):
            fault = f"several rows of {dataset.name} share an id of {rows.name}: "
            fault += listing(repeated, 3)
            if numbered is None or not in_place:
                raise InputError(f"{fault}. Name an --id-column whose values are distinct")
            self._alert(f"{fault}; the row numbers decide between them")
            return numbered
        return positions

    def _ids_for(self, result: Result | None) -> RowIds | None:
        """Release 0.2 took the ids of JSON Lines from id or _id, even beside a custom_id."""
        dataset, schema = self._dataset, self._dataset.table.schema
        guessed = result is not None and result.settings.get("id_column") is None
        if earlier_result_d(result) and guessed and dataset.origin.format == "jsonl":
            for column in schema.texts:
                if schema.names.get(column) in ("id", "_id"):
                    return RowIds(dataset.table, column)
        return dataset.row_ids

    def _find(self, ids: RowIds, wanted: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        dataset = self._dataset
        with closing(Scratch(None)) as scratch:
            request = Request(dataset.name, dataset.origin.options, {}, scratch, team=self._team)
            return ids.find(wanted, request)

    def _numbered(self, rows: RowList) -> np.ndarray | None:
        """The positions of its row numbers, if it has any and the data has them all."""
        try:
            return None if rows.numbers is None else self._dataset.positions_of(rows.numbers)
        except InputError:
            return None

    def _has_other_ids(self, rows: RowList) -> bool:
        """Whether it is a result from this data, in which another column gave the ids."""
        result, own = rows.result, self._dataset.origin.options.id_column
        if result is None or str(result.settings.get("id_column")) == str(own):
            return False
        return self._is_of_this_data(rows)

    def _is_of_this_data(self, rows: RowList) -> bool:
        """Whether it is a result whose picks stand at its row numbers, whatever their ids are."""
        result, numbered = rows.result, self._numbered(rows)
        if result is None or numbered is None or result.n != self._dataset.shape.n:
            return False
        return holds_picks(self._dataset, numbered, result)

    def _by_number(self, rows: RowList) -> np.ndarray:
        dataset = self._dataset
        if rows.numbers is None:
            word = next((cell for cell in rows.ids or () if not cell.isdigit()), rows.keys[0])
            raise InputError(
                f"{rows.name}: {str(word)[:40]!r} is not a row number, and {dataset.name} has no "
                "ids; give 0-based row numbers or a result, or name the ids with --id-column"
            )
        positions = dataset.positions_of(rows.numbers)
        if rows.result is not None and not holds_picks(dataset, positions, rows.result):
            self._alert(
                f"{rows.name} was made from other rows or features than those of {dataset.name}, "
                "and is taken by row number; with --id-column in both runs it goes by id"
            )
        return positions


def _has_leading_zeros(cells: Sequence[str]) -> bool:
    return any(cell != str(int(cell)) for cell in cells)
