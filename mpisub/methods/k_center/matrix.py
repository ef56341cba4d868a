"""Distances that the user computed. A pick's row holds all that the traversal needs of it."""

import numpy as np

from mpisub.methods.k_center.distances import Distances, Farthest
from mpisub.rows import BLOCK_BYTES, Rows
from mpisub.runtime.run import Run


class MatrixDistances(Distances):
    """Rank 0 reads one row for each pick."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._least = np.full(run.source.shape.n, np.inf)  # -1 for a chosen row

    def central_row(self) -> np.ndarray:
        def best(rows: Rows) -> tuple[float, int]:
            sums = np.einsum("ij,ij->i", rows.features, rows.features, dtype=np.float64)
            return float(sums.min()), int(rows.positions[sums.argmin()])

        return np.array([self._run.reduce_blocks("first pick", best, min)[1]])

    def _catch_up(self) -> None:
        for rows, positions in self._newly_chosen(self._run.source.shape.rows_in(BLOCK_BYTES)):
            np.minimum(self._least, rows.features.min(axis=0), out=self._least)
            self._least[positions] = -1

    def _take(self, position: int, least: np.ndarray) -> float:
        gain = float(least[position])
        np.minimum(
            least, self._run.source.dataset.read(position, position + 1).features[0], out=least
        )
        least[position] = -1
        return gain

    def farthest(self, most: int, enough: float) -> Farthest:
        def traverse() -> Farthest:
            least, picks, gains = self._least.copy(), list[int](), list[float]()
            for _ in range(min(most, int(np.count_nonzero(least >= 0)))):
                picks.append(int(least.argmax()))
                gains.append(self._take(picks[-1], least))
                if gains[-1] < enough:
                    break
            calls = len(picks) * len(least)
            return Farthest(np.array(picks, np.int64), np.array(gains), 1, calls, 1)

        self._catch_up()
        return self._run.comm.on_root(traverse)

    def in_order(self, positions: np.ndarray) -> np.ndarray:
        self._catch_up()
        least = self._least.copy()
        return self._run.comm.on_root(
            lambda: np.array([self._take(each, least) for each in positions.tolist()])
        )
