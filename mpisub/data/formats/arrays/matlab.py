"""MATLAB's .mat files. Version 7.3 is HDF5 with the axes reversed; SciPy reads version 5."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mpisub.data.columns import check_widths
from mpisub.data.compression import check_expansion, file_size
from mpisub.data.formats.arrays import hdf5
from mpisub.data.formats.arrays.header import choose_array
from mpisub.data.formats.sparse.compressed import compressed_batches
from mpisub.data.reader import Batch, Request, stage
from mpisub.data.store import Table, spans
from mpisub.data.store.dense import ArrayMatrix
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES

_CLASSES = {"double", "single", "logical", "sparse"}
_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read(paths: Sequence[str], request: Request) -> Table:
    with open(paths[0], "rb") as file:
        if file.read(516)[512:] == b"\x89HDF":  # the header of some says 7.0
            return hdf5.read_arrays(paths, request, _find, transposed=True)
    return stage(_batches(paths, request), request)


def _choose(shapes: Mapping[str, tuple[int, ...]], path: str, request: Request) -> str:
    """MATLAB gives even a number two axes, so those of length 1 do not count."""
    if not shapes:
        raise InputError(
            f"{path} holds no matrix of numbers; save one outside any struct, cell array or table"
        )
    squeezed = {name: tuple(size for size in shape if size != 1) for name, shape in shapes.items()}
    return choose_array(squeezed, path, request)


def _find(file: Any, path: str, request: Request) -> Any:
    shapes = {}
    for name, shape in hdf5.shapes_in(file).items():
        facts = file[name].attrs
        numeric = np.asarray(facts.get("MATLAB_class", ""), str).item() in _CLASSES
        if numeric and not name.startswith("#") and "MATLAB_empty" not in facts:
            shapes[name] = shape if "MATLAB_sparse" in facts else shape[::-1]
    return file[_choose(shapes, path, request)]


def _batches(paths: Sequence[str], request: Request) -> Iterator[Batch]:
    kinds = []
    for path in paths:
        array = _load(path, request)
        dense = isinstance(array, np.ndarray)
        n, width = array.shape[0], math.prod(array.shape[1:])
        kinds.append((width, dense))
        check_widths([kinds[0][0], width], [paths[0], path])
        if dense != kinds[0][1]:
            raise InputError(f"only some shards of {request.name} are sparse; store all in one way")
        # Whole numbers are stored in the narrowest type, which may differ between shards.
        dtype = np.float64 if len(paths) > 1 else None
        if dense:
            request.needs(2**25 + 2 * array.nbytes + 3 * BLOCK_BYTES)
            rows = ArrayMatrix(array, path)
            for span in spans(n, max(1, BLOCK_BYTES // (8 * max(width, 1)))):
                yield Batch(np.asarray(rows.read(*span), dtype))
        else:
            array = array.tocsc()
            held = array.indptr, array.indices, np.asarray(array.data, dtype)
            parts = [ArrayMatrix(each, path) for each in held]
            yield from compressed_batches("csc", parts, n, width, path, request)
            request.needs(2**26 + 3 * sum(each.nbytes for each in held))


def _load(path: str, request: Request) -> Any:
    """The whole variable: it is stored by columns and compressed as one piece."""
    from scipy.io import matlab

    try:
        listed = [each for each in matlab.whosmat(path, appendmat=False) if each[2] in _CLASSES]
        name = _choose({name: shape for name, shape, _ in listed}, path, request)
        for _, shape, kind in (each for each in listed if each[0] == name):
            values = shape[1] if kind in ("sparse", "logical") else math.prod(shape)
            check_expansion(path, file_size(path), values)
        return matlab.loadmat(path, appendmat=False, variable_names=[name])[name]
    except InputError:
        raise
    except Exception as error:  # on a damaged file, SciPy raises errors of every kind
        raise InputError(f"cannot read {path}; is it truncated or damaged? {error}") from None
