"""Active set selection: f(S) = ½ log det(I + K_SS / σ²), the information gain of a GP."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mpisub.errors import InputError
from mpisub.objectives.support import distances
from mpisub.objectives.support.base import Footprint, GroundSet, Objective
from mpisub.objectives.support.protocols import CostModel, HasGram
from mpisub.rows import Rows, Shape

if TYPE_CHECKING:
    from mpisub.kernels.logdet.covariances import Covariance
    from mpisub.kernels.logdet.exact import ExactOracle

# float32 leaves about 5e-7 of error in a variance, and so 5e-7/σ² in a gain.
_FLOAT32_NOISES = 0.03, 1e3
_FLOAT32_SPREAD = 1e3  # bandwidths from the centre, beyond which float32 blurs neighbours
_FLOAT32_SCALE = 1e15  # its square is a float32
_LARGEST = 1e50  # of σ, 1/σ and a row's norm under the linear kernel; ratios then stay finite
_FEW_PICKS = 128  # whose whole Gram matrix, in several copies, is still small
_FEW_COLUMNS = 32  # up to which differences are faster than a matrix product
_WIDENED_VALUES = 2**15  # at a time, on their way to float32


class LogDet(Objective, HasGram):
    """Dense rows take a float32 kernel where that is precise enough; all else is float64."""

    cost_model = CostModel("cholesky", steady=True)
    _bandwidth = 1.0
    _centre: np.ndarray | None = None  # of the float32 coordinates, if they are used
    _unit = 1.0  # their unit of length, a power of two

    def footprint(self, shape: Shape, sample: int, picks: int) -> Footprint:
        triangle = picks * (picks + 1) // 2
        row = -(-shape.values_in(shape.n) // max(shape.n, 1))
        links = 40 * picks * shape.longest_row
        exact = 8 * triangle + 32 * picks + links + 2**12
        scoring = exact + 12 * shape.values_in(picks)
        shared = max(distances.median_bytes(shape), scoring) + 8 * shape.d * (not shape.sparse)
        if not self._may_narrow(shape):
            return Footprint(shared, exact, 24 + (24 if shape.sparse else 8) * row, 8 * picks + 16)
        block = 4 * (shape.d + max(picks, 15) + 2)  # per item
        lanes = 4 * (triangle + picks * shape.d) + 128 * block + 8 * (_WIDENED_VALUES + shape.d)
        return Footprint(shared, max(lanes, exact), 4 * shape.d + 8, block)

    def prepare(self, ground_set: GroundSet) -> None:
        options = self.options
        if not 1 / _LARGEST <= options.noise <= _LARGEST:
            raise InputError(
                f"--noise must be between {1 / _LARGEST:g} and {_LARGEST:g}, not {options.noise:g}"
            )
        if options.kernel == "linear":
            return
        given = options.bandwidth
        self._bandwidth = distances.median_distance(ground_set) if given == "auto" else float(given)
        self._centre = None
        shape = ground_set.shape
        if not self._may_narrow(shape):
            return
        if ground_set.all_float32 and _is_moderate(self._bandwidth):
            self._centre = np.zeros(shape.d)  # the rows serve as they are
        else:
            self._place_coordinates(ground_set.draw(distances.drawn_rows(shape)).features)

    def oracle(self, rows: Rows, picks: int, caching: bool = False) -> Any:
        if self._centre is None or rows.sparse:
            # The footprint of rows that might have been narrowed has no room for float64.
            caching = caching and (rows.sparse or not self._narrow_options())
            return self._exact_oracle(rows, picks, caching)
        from mpisub.kernels.logdet.float32 import float32_oracle

        if rows.features.dtype == np.float32 and _is_moderate(self._bandwidth):
            points, unit = np.ascontiguousarray(rows.features), 1.0
        else:
            points, unit = self._narrowed(rows.features, self._centre), self._unit
        width = min(max(self._bandwidth / unit, 1 / _FLOAT32_SCALE), _FLOAT32_SCALE)
        return float32_oracle(points, self._covariance(width), picks, caching)

    def exact_gains(self, chosen: Rows, points: Rows | None) -> np.ndarray:
        if self._centre is not None and not chosen.sparse and 0 < len(chosen) <= _FEW_PICKS:
            return self._gains_by_lapack(chosen.features)
        from mpisub.kernels.logdet.exact import gains_in_order

        gains = np.empty(len(chosen))
        gains_in_order(self._exact_oracle(chosen, len(chosen), caching=False), gains)
        return gains

    def _gains_by_lapack(self, points: np.ndarray) -> np.ndarray:
        """Where float32 is precise enough, I + G is far from singular, and no kernel is needed."""
        form, points = self._covariance(self._bandwidth), points.astype(np.float64)
        columns = points.T.copy()
        squares, step = np.empty((len(points), len(points))), _WIDENED_VALUES // points.size + 1
        with np.errstate(over="ignore"):
            for at in range(0, len(points), step):
                gaps = (points[at : at + step, :, None] - columns) * form.scale
                squares[at : at + step] = np.einsum("ijk,ijk->ik", gaps, gaps)
        matrix = _gram_at(squares, form)
        lower = np.linalg.cholesky(matrix + np.eye(len(points)))
        lower.flat[:: len(points) + 1] = 0
        return np.asarray(np.log1p((matrix.diagonal() - (lower**2).sum(axis=1)).clip(min=0)) / 2)

    def settled(self) -> dict[str, Any]:
        return {} if self.options.kernel == "linear" else {"bandwidth": self._bandwidth}

    def gram(self, a: Rows, b: Rows) -> np.ndarray:
        """G = K/σ²."""
        form = self._covariance(self._bandwidth)
        if form.linear:
            return distances.products(a.features, b.features) / form.noise
        return _gram_at(_scaled_squares(a, b, form.scale), form)

    def diagonal(self, rows: Rows) -> np.ndarray:
        linear = self.options.kernel == "linear"
        priors = distances.squared_norms(rows.features) if linear else np.ones(len(rows))
        return priors / self.options.noise**2

    def _covariance(self, width: float) -> Covariance:
        from mpisub.kernels.logdet.covariances import covariance_for

        return covariance_for(self.options.kernel, width, self.options.noise)

    def _exact_oracle(self, rows: Rows, picks: int, caching: bool) -> ExactOracle:
        from mpisub.kernels.logdet.exact import exact_oracle, row_arrays

        table, form = row_arrays(rows.features), self._covariance(self._bandwidth)
        if form.linear and table.norms.max(initial=0) > _LARGEST**2:
            raise InputError(
                f"row {rows.numbers[table.norms.argmax()]} has a norm above {_LARGEST:g}, too "
                "large for --kernel linear; rescale the data or use --normalize"
            )
        return exact_oracle(table, form, picks, caching)

    def _narrow_options(self) -> bool:
        least, most = _FLOAT32_NOISES
        return self.options.kernel != "linear" and least <= self.options.noise <= most

    def _may_narrow(self, shape: Shape) -> bool:
        return self._narrow_options() and not shape.sparse

    def _place_coordinates(self, drawn: np.ndarray) -> None:
        centre = np.sort(drawn, axis=0)[len(drawn) // 2].astype(np.float64)
        spread = float(np.abs(drawn - centre).max(initial=0))
        if drawn.dtype != np.float64 or spread <= _FLOAT32_SPREAD * self._bandwidth:
            length = max(self._bandwidth, spread / _FLOAT32_SCALE, 1e-300)
            self._centre, self._unit = centre, math.ldexp(0.5, math.frexp(length)[1])

    def _narrowed(self, features: np.ndarray, centre: np.ndarray) -> np.ndarray:
        from mpisub.kernels.logdet.float32 import narrow

        points = np.empty(features.shape, np.float32)
        step = _WIDENED_VALUES // max(features.shape[1], 1) + 1
        for at in range(0, len(points), step):
            wide = np.require(features[at : at + step], np.float64, ["C", "W"])
            narrow(wide, centre, 1 / self._unit, points[at : at + step])
        return points


def _gram_at(squares: np.ndarray, form: Covariance) -> np.ndarray:
    """K/σ² at these squared distances in bandwidths, which it may overwrite."""
    if form.gaussian:  # the cap keeps out slow subnormal numbers
        np.exp(np.negative(np.minimum(squares, 200, out=squares), out=squares), out=squares)
        return np.asarray(np.multiply(squares, 1 / form.noise, out=squares))
    reach = np.minimum(np.sqrt(squares), 200)
    polynomial = 1 + reach * (form.slope + reach * form.bend)
    return np.asarray(polynomial * np.exp(-reach) / form.noise)


def _scaled_squares(a: Rows, b: Rows, scale: float) -> np.ndarray:
    if a.sparse or a.features.shape[1] > _FEW_COLUMNS:
        with np.errstate(over="ignore"):
            return np.asarray(distances.squared_distances(a.features, b.features) * scale * scale)
    from mpisub.kernels.logdet.gram import scaled_squares

    rows, columns = (np.array(each, np.float64, order="C") for each in (a.features, b.features.T))
    return scaled_squares(rows, columns, scale)


def _is_moderate(length: float) -> bool:
    return 1 / _FLOAT32_SCALE <= length <= _FLOAT32_SCALE
