"""The writer of AnnData's .h5ad files, by the on-disk format of anndata 0.8 and later."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csr_array

from mpisub import files
from mpisub.data.formats.arrays import hdf5
from mpisub.data.in_memory import is_anndata
from mpisub.data.options import ReadOptions
from mpisub.data.origin import Origin
from mpisub.data.reader import Request
from mpisub.data.saving.chosen import ChosenRows
from mpisub.data.store import Scratch, spans
from mpisub.data.wording import listing
from mpisub.errors import InputError

_TEXT = h5py.string_dtype()
_STEP = 2**16  # cells of a column that are read at once
_GROUPS_BY_CELL = ("layers", "obsm", "obsp")  # groups whose members have a row for each cell
_VERSIONS = {"array": "0.2.0", "string-array": "0.2.0", "dataframe": "0.2.0"}


def write(chosen: ChosenRows, path: str) -> None:
    origin = chosen.dataset.origin
    if is_anndata(origin.source):
        with files.whole(path) as draft:
            origin.source[chosen.row_numbers].copy().write_h5ad(draft)
        return
    with files.whole(path) as draft, h5py.File(draft, "w", locking=False) as file:
        _encoded(file, "anndata")
        if origin.format == "anndata":
            origin.check_unchanged()
            _Subset(origin.paths, chosen.row_numbers, chosen.request.scratch.folder).write(file)
        else:
            _from_table(chosen, file)


def _encoded(item: Any, kind: str) -> Any:
    item.attrs.update({"encoding-type": kind, "encoding-version": _VERSIONS.get(kind, "0.1.0")})
    return item


def _append(group: Any, name: str, values: np.ndarray) -> None:
    """To a vector, which is made if it is new."""
    text = values.dtype == object
    if name not in group:
        array = group.create_dataset(
            name, (0,), _TEXT if text else values.dtype, maxshape=(None,), chunks=(2**11,)
        )
        _encoded(array, "string-array" if text else "array")
    array = group[name]
    array.resize((len(array) + len(values),))
    array[len(array) - len(values) :] = values


def _strings(cells: Iterable[Any]) -> np.ndarray:
    """HDF5 ends a string at its first zero byte."""
    return np.array([str(cell).replace("\0", "\N{SYMBOL FOR NULL}") for cell in cells], object)


def _write_dense(
    group: Any, name: str, shape: Sequence[int], dtype: Any, blocks: Iterable[np.ndarray]
) -> None:
    array, done = _encoded(group.create_dataset(name, shape, dtype), "array"), 0
    for block in blocks:
        array[done : done + len(block)] = block.astype(dtype).reshape(-1, *shape[1:])
        done += len(block)


def _write_sparse(
    group: Any, name: str, shape: Sequence[int], dtype: Any, blocks: Iterable[Any]
) -> None:
    matrix = _encoded(group.create_group(name), "csr_matrix")
    matrix.attrs["shape"] = shape
    _append(matrix, "indptr", np.zeros(1, np.int64))
    for block in map(csr_array, blocks):
        _append(matrix, "indptr", matrix["indptr"][-1] + block.indptr[1:].astype(np.int64))
        _append(matrix, "indices", block.indices.astype(np.int32))
        _append(matrix, "data", block.data.astype(dtype))


def _frame(group: Any, name: str, columns: Sequence[str] = ()) -> Any:
    frame = _encoded(group.create_group(name), "dataframe")
    frame.attrs.update({"_index": "_index", "column-order": np.array(columns, _TEXT)})
    return frame


def _from_table(chosen: ChosenRows, file: Any) -> None:
    """The features are X, the ids name the cells, and the other columns go to ``obs``."""
    from mpisub.data.saving.tables import distinct_names, tables_of

    dataset, shape = chosen.dataset, chosen.dataset.shape
    write_matrix = _write_sparse if shape.sparse else _write_dense
    write_matrix(file, "X", (len(chosen.positions), shape.d), shape.dtype, chosen.features())
    var = _frame(file, "var")
    for start, stop in spans(shape.d, _STEP):
        _append(var, "_index", _strings(map(dataset.column_name, range(start, stop))))

    stored = dataset.table.schema
    if shape.sparse:  # too wide for a table
        names = [stored.names.get(column, str(column)) for column in stored.texts]
    else:
        schema, tables = tables_of(chosen)
        features = {stored.names.get(j, str(j)) for j in dataset.roles.feature_columns(stored)}
        others = [at for at, name in enumerate(schema.names) if name not in features]
        names = [schema.names[at] for at in others]
    _, *names = distinct_names(["_index", *(name.replace("/", "|") or "_" for name in names)])
    obs = _frame(file, "obs", names)
    for positions in chosen.pieces():
        _append(obs, "_index", _strings(dataset.ids(positions) or dataset.row_numbers(positions)))
        if shape.sparse:
            for column, name in zip(stored.texts, names, strict=True):
                _append(obs, name, _strings(dataset.table.text(column, positions)))
    if not shape.sparse and others:
        _write_columns(obs, names, (table.select(others) for table in tables))


def _write_columns(obs: Any, names: Sequence[str], tables: Iterable[Any]) -> None:
    """Each column gets a mask for its nulls, and keeps it only if it has any."""
    from mpisub.data.saving.retyping import texts
    from mpisub.data.store import arrow

    has_nulls = set()
    for table in tables:
        for name, column in zip(names, table.columns, strict=True):
            kind = arrow.plain_type(column.type)
            dtype = np.dtype(bool) if kind == "bool" else arrow.dtype_of(kind)
            if dtype is None or "decimal" in str(kind):
                values = _strings(cell or "" for cell in texts(column))
            else:
                column = arrow.plain(column)
                whole = column if dtype.kind == "f" else column.fill_null(dtype.type(0))
                values = arrow.values_of(whole, dtype).astype(dtype)
            _append(obs.require_group(name), "values", values)
            _append(obs[name], "mask", np.asarray(column.is_null()))
            if column.null_count and values.dtype.kind != "f":
                has_nulls.add(name)
    nullable = {"b": "nullable-boolean", "O": "nullable-string-array"}
    for name in names:
        values = obs[name]["values"]
        if name in has_nulls:
            _encoded(obs[name], nullable.get(values.dtype.kind, "nullable-integer"))
        else:
            del obs[name]
            obs[name] = values


def _parts_by_cell(file: Any) -> list[str]:
    """The matrices and the columns that have an entry for each cell."""
    names = [name for name in ("obs", "X", "raw/X") if name in file]
    names += [f"{group}/{name}" for group in _GROUPS_BY_CELL for name in file.get(group, ())]
    columns = [f"{name}/{each}" for name in names if _is_frame(file[name]) for each in file[name]]
    return names + columns


def _is_frame(item: Any) -> bool:
    return bool(item.attrs.get("encoding-type") == "dataframe")


def _form(item: Any) -> tuple[Any, ...] | None:
    """What must be alike in all shards. None for what rows cannot be taken from."""
    if _is_frame(item):
        return ("frame",)
    if isinstance(item, h5py.Dataset):
        text = item.dtype.kind in "OS"
        return ("array", item.shape[1:], text) if item.shape else None
    if shape := hdf5.shape_of(item):
        return "sparse", shape[1:]
    kind = str(item.attrs.get("encoding-type"))
    return (kind,) if kind == "categorical" or kind.startswith("nullable-") else None


def _kept_and_lost(paths: Sequence[str]) -> tuple[list[str], list[str]]:
    forms = []
    for path in paths:
        with hdf5.opened(path) as file:
            if "obs" not in file or file["obs"].attrs.get("encoding-version") != "0.2.0":
                raise InputError(
                    f"--save-rows: {path} is older than anndata 0.8; read and write it with "
                    "anndata first, or save the rows in another format"
                )
            forms.append({name: _form(file[name]) for name in _parts_by_cell(file)})
    kept: list[str] = []
    lost: list[str] = []
    for name in dict.fromkeys(name for each in forms for name in each):
        alike = forms[0].get(name) and all(each.get(name) == forms[0][name] for each in forms)
        pairwise_in_shards = name.startswith("obsp/") and len(paths) > 1
        frame_lost = name.rpartition("/")[0] in lost
        (kept if alike and not pairwise_in_shards and not frame_lost else lost).append(name)
    return kept, lost


def left_out(origin: Origin) -> list[str]:
    """A notice of the parts of an .h5ad input that the output will lack."""
    _, lost = _kept_and_lost(origin.paths)
    why = "which the shards do not hold alike, or whose rows cannot be taken"
    return [f"left out {listing(lost)}, {why}"] if lost else []


class _Subset:
    """Some cells of .h5ad files. What is not about cells comes from the first file."""

    def __init__(self, paths: Sequence[str], rows: np.ndarray, scratch: str | None) -> None:
        self._paths, self._rows, self._scratch = paths, rows, scratch

    def write(self, out: Any) -> None:
        kept, _ = _kept_and_lost(self._paths)
        with hdf5.opened(self._paths[0]) as first:
            for name in ("var", "varm", "varp", "uns", "raw/var", "raw/varm"):
                if name in first:
                    first.copy(name, out, name)
            for name in ("raw", *_GROUPS_BY_CELL):
                if isinstance(first.get(name), h5py.Group):
                    out.require_group(name).attrs.update(first[name].attrs)
            items = {name: (_form(first[name]) or (), dict(first[name].attrs)) for name in kept}
        for name, (form, attributes) in items.items():
            if form[0] == "frame":
                columns = [each for each in attributes["column-order"] if f"{name}/{each}" in kept]
                attributes["column-order"] = np.array(columns, _TEXT)
                out.create_group(name).attrs.update(attributes)
            elif form[0] == "sparse" or (form[0] == "array" and form[1] and not form[2]):
                self._matrix(out, name, sparse=form[0] == "sparse")
            else:
                self._column(out, name, form[0])
                out[name].attrs.update(attributes)

    def _matrix(self, out: Any, name: str, sparse: bool) -> None:
        """Through the reader of the format, so that any row can be had, also of a CSC matrix."""
        with hdf5.opened(self._paths[0]) as first:
            dtype = (first[name]["data"] if sparse else first[name]).dtype
            shape = [len(self._rows), *hdf5.shape_of(first[name])[1:]]
        with closing(Scratch(self._scratch)) as scratch:
            request = Request(self._paths[0], ReadOptions(), {}, scratch)
            table = hdf5.read_arrays(self._paths, request, partial(_named, name))
            if len(self._paths) > 1:
                dtype = np.result_type(dtype, table.numbers.dtype)
            blocks: Iterable[Any] = map(table.numbers.take, table.pieces(self._rows))
            if name.startswith("obsp/"):
                shape[1] = len(self._rows)
                blocks = (block[:, self._rows] for block in blocks)
            (_write_sparse if sparse else _write_dense)(out, name, shape, dtype, blocks)

    def _column(self, out: Any, name: str, kind: str) -> None:
        if kind == "array":
            self._copy(out, name, self._taken(name))
        elif kind == "categorical":
            self._categorical(out, name)
        else:
            for part in ("values", "mask"):
                self._copy(out, f"{name}/{part}", self._taken(f"{name}/{part}"))

    def _categorical(self, out: Any, name: str) -> None:
        """The categories of all shards, in the order in which they come."""
        codes_of: dict[Any, int] = {}
        recodings = []
        for path in self._paths:
            with hdf5.opened(path) as file:
                categories = file[name]["categories"]
                own = categories["values"] if isinstance(categories, h5py.Group) else categories
                dtype = own.dtype
                codes = [codes_of.setdefault(category, len(codes_of)) for category in own[:]]
                recodings.append(np.array([*codes, -1]))  # a missing value's code is -1
        narrowest = np.min_scalar_type(-1 - len(codes_of))
        self._copy(out, f"{name}/codes", self._taken(f"{name}/codes", recodings).astype(narrowest))
        self._copy(out, f"{name}/categories", np.array(list(codes_of), dtype))

    def _taken(self, name: str, recodings: Sequence[np.ndarray] = ()) -> np.ndarray:
        order = np.argsort(self._rows)
        rising, parts, done = self._rows[order], [], 0
        for shard, block in self._blocks(name):
            start, stop = np.searchsorted(rising, [done, done + len(block)])
            part = block[rising[start:stop] - done]
            parts.append(recodings[shard][part] if recodings else part)
            done += len(block)
        taken: np.ndarray = np.concatenate(parts)[np.argsort(order)]
        return taken

    def _blocks(self, name: str) -> Iterator[tuple[int, np.ndarray]]:
        for shard, path in enumerate(self._paths):
            with hdf5.opened(path) as file:
                for start, stop in spans(len(file[name]), _STEP):
                    yield shard, file[name][start:stop]

    @staticmethod
    def _copy(out: Any, name: str, values: np.ndarray) -> None:
        text = values.dtype == object
        array = out.create_dataset(name, data=values, dtype=_TEXT if text else values.dtype)
        _encoded(array, "string-array" if text else "array")


def _named(name: str, file: Any, path: str, request: Request) -> Any:
    return file[name]
