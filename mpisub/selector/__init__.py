"""`select` as an estimator in the style of scikit-learn, which it does not need.

The modules beside this one load the compiler, so they are imported only by the methods.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

import mpisub
from mpisub.data import paths_in
from mpisub.errors import InputError, Notice
from mpisub.keywords import KEYWORDS, takes_options
from mpisub.selector.containers import (
    OUTPUTS,
    as_output,
    as_weights,
    check_array,
    length_of,
    names_of,
    rows_of,
    width_of,
)
from mpisub.settings import Settings

if TYPE_CHECKING:
    from mpisub.cluster.communicator import Communicator
    from mpisub.report.result import Result
    from mpisub.selector.nearest import FittedPicks
    from mpisub.selector.stream import RowStream

_DEFAULTS = {name: keyword.default for name, keyword in KEYWORDS.items()} | {"assign": None}
del _DEFAULTS["sample_weight"]  # it belongs to the rows, so the methods take it


def _check_resampled(X: Any, y: Any) -> None:
    if paths_in(X):
        raise InputError("fit_resample needs data in memory; for a file, fit with save_rows")
    if y is not None and length_of(y) != length_of(X):
        raise InputError(f"X has {length_of(X)} rows and y has {length_of(y)}; they must match")


class SubsetSelector:
    """Choose k rows. The parameters are the keywords of `mpisub.select`, but ``sample_weight``.

    After `fit`: ``indices_`` and ``gains_`` in pick order, ``value_``, ``n_features_in_``, a
    frame's ``feature_names_in_``, and the whole ``result_``. For exemplars also ``weights_``, the
    number of rows that each one stands for, and on rank 0 ``labels_``, each row's nearest exemplar
    as an index into ``indices_``.
    """

    _picks: FittedPicks | Callable[[], FittedPicks]
    _stream: RowStream | None  # on rank 0
    _stream_params: dict[str, Any]

    @takes_options(omit=["sample_weight"], assign=None)
    def __init__(
        self,
        k: int | float | str | Sequence[int | float | str] | None = None,
        objective: Any = "exemplar",
        **options: Any,
    ) -> None:
        """``assign=None`` assigns the rows if the objective is exemplar and has no query."""
        vars(self).update(_DEFAULTS)
        self.set_params(k=k, objective=objective, **options)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """All parameters by name, as scikit-learn's ``clone`` needs them."""
        return {name: getattr(self, name, default) for name, default in _DEFAULTS.items()}

    def set_params(self, **params: Any) -> Self:
        """Change some parameters. Their values are checked by `fit`."""
        if unknown := params.keys() - _DEFAULTS.keys():
            raise InputError(
                f"SubsetSelector has no parameter {min(unknown)}; it has {', '.join(_DEFAULTS)}"
            )
        vars(self).update(params)
        return self

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Select from ``X``, which is any data that `select` takes. ``y`` is not used.

        ``sample_weight`` is an array or a column. It says how much each row counts as a point to
        be represented.
        """
        from mpisub.job.inputs.arguments import agreed_arguments
        from mpisub.selector.nearest import FittedPicks, for_reading, refuse_sets

        keywords = self._keywords() | {"sample_weight": as_weights(sample_weight)}
        keywords["distributed"] = self._distributed
        # A score needs no features.
        self._on_root(lambda: check_array(X) if keywords["score_column"] is None else None)
        result = mpisub.select(X, comm=vars(self)["comm"], **keywords)
        with self._ranks() as comm:
            arguments = agreed_arguments(comm, X, keywords)
            reading = for_reading(Settings.from_keywords(**arguments.keywords))
            paths, width, names = self._columns_of(X, comm)
            if reading.read.format in ("sets", "edges"):
                return self._keep(result, refuse_sets, width, None)
            if paths:  # the files may be large, so they are read again only if that is needed
                later = comm.on_root(lambda: partial(FittedPicks.read, X, reading, result))
                return self._keep(result, later, None, None)
            picks = FittedPicks.read(arguments.data, reading, result, comm)
        picks = replace(picks, layout=replace(picks.layout, width=width))
        return self._keep(result, picks, width, names)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add the rows of ``X`` to a stream, and select from all its rows in fixed memory.

        ``indices_`` count over the whole stream. ``value_`` and ``weights_`` are estimated from a
        sample of it, and there are no ``labels_``.
        """
        from mpisub.job.inputs.arguments import unlike_root
        from mpisub.selector.stream import RowStream

        params, stream = self.get_params(), getattr(self, "_stream", None)
        weights = as_weights(sample_weight)
        if self._distributed:
            raise InputError(
                "partial_fit takes each batch from rank 0; leave out distributed=True, or use fit"
            )
        with self._ranks() as comm:
            for notice in unlike_root(comm, {"X": X}, "Give each batch whole on rank 0"):
                if comm.root:
                    warnings.warn(notice, Notice, stacklevel=2)
        for name, before in getattr(self, "_stream_params", {}).items():
            equal = np.isscalar(before) and np.array_equal(params[name], before)
            if params[name] is not before and not equal:
                raise InputError(
                    f"{name} has changed since the stream began; set it back, or begin another "
                    "stream with a new SubsetSelector"
                )

        def advance() -> tuple[Any, ...]:
            nonlocal stream
            if stream is None and hasattr(self, "result_"):
                message = "partial_fit begins a new stream, without the rows that fit was given"
                warnings.warn(message, Notice, stacklevel=5)
            names = names_of(X) if stream is None else getattr(self, "feature_names_in_", None)
            if stream is None:
                stream = RowStream(X, weights, Settings.from_keywords(**self._keywords()))
            stream = stream.plus(X, weights)
            return *stream.selection(), stream.reader.layout.width, names

        self._keep(*self._on_root(advance))
        self._stream, self._stream_params = stream, params
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Each row's nearest pick, as an index into ``indices_``."""
        picks = self._fitted_picks()
        return np.empty(0, np.int64) if self._is_empty_part(X) else picks.predict(X)

    def transform(self, X: Any) -> Any:
        """Each row's distance to each pick, by the objective's measure, after normalizing."""
        picks = self._fitted_picks()
        empty = self._is_empty_part(X)
        distances = np.empty((0, len(self.indices_))) if empty else picks.transform(X)
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        return as_output(distances, self.get_feature_names_out(), X, output)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        """`fit`, and then `predict` of the same rows."""
        return self.fit(X, y, sample_weight).predict(X)

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, and then `transform` of the same rows."""
        return self.fit(X, y, sample_weight).transform(X)

    def fit_resample(self, X: Any, y: Any = None, sample_weight: Any = None) -> tuple[Any, Any]:
        """The chosen rows of ``X`` and of ``y``, in pick order.

        With ``distributed=True``, each rank gets those among its own.
        """
        if self._distributed:
            return self._resample_own(X, y, sample_weight)
        _check_resampled(X, y)
        indices = self.fit(X, y, sample_weight).indices_
        return rows_of(X, indices), None if y is None else rows_of(y, indices)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns of `transform`: ``subsetselector0`` and so on."""
        self._check_fitted()
        if input_features is not None:
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise InputError("input_features is not equal to feature_names_in_; leave it out")
            if len(input_features) != self.n_features_in_:
                raise InputError(
                    f"input_features should have length equal to {self.n_features_in_}, the "
                    "number of features; leave it out"
                )
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{pick}" for pick in range(len(self.indices_))], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Have `transform` return a ``"pandas"`` or ``"polars"`` frame, or by ``"default"`` not."""
        if transform is not None:
            if transform not in OUTPUTS:
                raise InputError(
                    f"transform must be one of {', '.join(OUTPUTS)}, not {transform!r}"
                )
            self._sklearn_output_config = {"transform": transform}  # scikit-learn knows this name
        return self

    def __getattribute__(self, name: str) -> Any:
        """imbalanced-learn refuses a step that both resamples and transforms. It sees a sampler."""
        if name in ("transform", "fit_transform") and sys._getframe().f_back is not None:
            asker = sys._getframe(1).f_globals.get("__name__", "")
            if asker == "imblearn.pipeline":
                raise AttributeError(name)
        return super().__getattribute__(name)

    def _keywords(self) -> dict[str, Any]:
        keywords = self.get_params()
        del keywords["comm"], keywords["distributed"]
        if keywords["assign"] is None:
            keywords["assign"] = keywords["objective"] == "exemplar" and keywords["query"] is None
        return keywords

    def _on_root(self, compute: Callable[[], Any]) -> Any:
        """Only rank 0's data counts, and every rank gets what comes of it."""
        with self._ranks() as comm:
            return comm.on_root(compute)

    def _ranks(self) -> AbstractContextManager[Communicator]:
        from mpisub.cluster.world import ranks_of

        return ranks_of(vars(self)["comm"])

    @property
    def _distributed(self) -> Any:
        return self.get_params()["distributed"]

    def _is_empty_part(self, X: Any) -> bool:
        from mpisub.data.distributed import has_no_rows

        return bool(self._distributed) and has_no_rows(X)

    def _columns_of(self, X: Any, comm: Communicator) -> tuple[bool, int | None, Any]:
        """Whether ``X`` is paths, its width and its names, on the first rank whose rows count."""
        counts = not self._is_empty_part(X) if self._distributed else comm.root
        own = [(bool(paths_in(X)), width_of(X), names_of(X))] if counts else []
        return comm.allreduce(own, lambda first, second: first or second)[0]

    def _resample_own(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any]:
        with self._ranks() as comm:
            with comm.agreeing():
                if X is not None:
                    _check_resampled(X, y)
            counts = comm.allgather(0 if X is None else length_of(X))
        indices = self.fit(X, y, sample_weight).indices_ - sum(counts[: comm.rank])
        own = indices[(indices >= 0) & (indices < counts[comm.rank])]
        return None if X is None else rows_of(X, own), None if y is None else rows_of(y, own)

    def _keep(self, result: Result, picks: Any, width: int | None, names: Any) -> Self:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._picks, self._stream, self._stream_params = picks, None, {}
        self.result_ = result
        self.indices_, self.gains_ = np.asarray(result.indices), np.asarray(result.gains)
        self.value_ = result.value
        self.n_features_in_ = width or result.d
        if names is not None:
            self.feature_names_in_ = names
        if result.labels is not None:
            self.labels_ = np.asarray(result.labels)
        if result.weights is not None:
            self.weights_ = np.asarray(result.weights)
        return self

    def _check_fitted(self) -> None:
        if hasattr(self, "result_"):
            return
        try:
            from sklearn.exceptions import NotFittedError as Refusal
        except ImportError:
            Refusal = InputError
        raise Refusal("this SubsetSelector is not fitted yet; call fit or partial_fit first")

    def _fitted_picks(self) -> FittedPicks:
        self._check_fitted()
        if not hasattr(self, "_picks"):
            raise InputError("an older release fitted this SubsetSelector; fit it again")
        if callable(self._picks):
            self._picks = self._picks()
        return self._picks

    def __repr__(self) -> str:
        given = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(_DEFAULTS[name])
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def __sklearn_clone__(self) -> Self:
        """An unfitted copy with the same communicator, which cannot itself be copied."""
        from sklearn.base import clone

        params = self.get_params(deep=False)
        copied = {name: clone(params[name], safe=False) for name in params if name != "comm"}
        output = getattr(self, "_sklearn_output_config", {})
        return type(self)(**params | copied).set_output(**output)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        params = self.get_params()
        inputs = InputTags(
            sparse=True,
            allow_nan=params["missing"] != "error",
            pairwise=params["similarity"] in ("precomputed", "distance"),
        )
        return Tags(None, TargetTags(required=False), TransformerTags(), input_tags=inputs)
