"""``--weight-column`` with results: their picks' weights, for data that holds those picks."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpisub.data.dataset import Dataset
from mpisub.data.ids import RowIds, ValuesById
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError
from mpisub.job.inputs.locating import picks_checksum
from mpisub.job.inputs.row_lists import several
from mpisub.report.result import Result
from mpisub.settings import Settings


def with_result_weights(settings: Settings) -> Settings:
    """`ResultWeights` in place of the results, if the weights are those of results."""

    def is_result(given: Any) -> bool:
        return isinstance(given, Result) or str(given).lower().endswith(".json")

    given = settings.task.sample_weight
    sources = several(given)
    if sources[0] is given and not (isinstance(given, str | Result) and is_result(given)):
        return settings
    if not all(map(is_result, sources)):
        raise InputError("--weight-column takes one column, or several results")
    results = [each if isinstance(each, Result) else Result.load(each) for each in sources]
    return settings.with_task(sample_weight=ResultWeights(results))


class ResultWeights(ValuesById):
    """As an array, the weights of all picks in order."""

    def __init__(self, results: Sequence[Result]) -> None:
        weights = [result.weights for result in results if result.weights is not None]
        if len(weights) < len(results):
            raise InputError(
                "--weight-column names a result that has no weights; --assign gives them"
            )
        self._results, self._weights = results, np.concatenate(weights)
        self._ids = [str(each) for result in results for each in result.ids or ()]
        self._by_id = False
        self._absent: list[str] = []

    def __len__(self) -> int:
        return len(self._weights)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self._weights, dtype)

    def for_rows(self, ids: RowIds, name: str) -> np.ndarray:
        """The weight of each row of data that has ids. A pick of several results gets their sum."""
        table, n = ids.table, ids.table.numbers.n
        if len(self._ids) < len(self):
            return self._weights
        cells = ids.of(np.arange(min(n, len(self) + 1)))  # with one more, some row has no weight
        if n == len(self) and (cells == self._ids or not {*cells} & {*self._ids}):
            self._by_id = cells == self._ids
            return self._weights
        weight_of = dict.fromkeys(self._ids, 0)
        for cell, weight in zip(self._ids, self._weights.tolist(), strict=True):
            weight_of[cell] += weight
        for cell, count in Counter(cells).items():
            if count > 1 or cell not in weight_of:
                fault = "is in several rows" if count > 1 else "is not among the result's picks"
                raise InputError(
                    f"--weight-column goes by id, and the id {cell[:60]!r} of {name} {fault}; give "
                    "the rows that --save-rows wrote"
                )
        numbers = table.numbered(np.arange(n))
        weights = np.zeros(numbers[-1] + 1, self._weights.dtype)
        weights[numbers] = [weight_of.pop(cell) for cell in cells]
        self._by_id, self._absent = True, list(weight_of)
        return weights

    def report(self, dataset: Dataset, alert: Callable[[str], None]) -> None:
        """Once the data is open."""
        if self._absent:
            alert(
                f"{dataset.name} lacks {counted(len(self._absent), 'pick')} of --weight-column's "
                f"result, whose weight is left out: {listing(self._absent, 3)}"
            )
        if self._by_id or dataset.shape.n != len(self):
            return
        first = 0
        for result in self._results:
            positions = first + np.arange(len(result.indices))
            first += len(positions)
            if result.picks_checksum not in (None, picks_checksum(dataset, positions)):
                alert(
                    f"the rows of {dataset.name} differ from the picks of --weight-column's "
                    "result, and get its weights in order; with --id-column in both runs they go "
                    "by id"
                )
                return
