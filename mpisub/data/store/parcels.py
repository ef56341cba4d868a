"""Runs of bytes in scratch space. Each is a matrix of one row, so a rank can lend it to others."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mpisub.data.store.backing import Scratch, Spool
from mpisub.data.store.dense import DenseMatrix, Matrix


def parcel_of(content: Any, spool: Spool) -> Matrix:
    start = spool.size
    spool.append(np.frombuffer(content, np.uint8))
    return DenseMatrix(spool, start, 1, spool.size - start, np.dtype(np.uint8))


def parcels_of(contents: Iterable[Any], scratch: Scratch) -> list[Matrix]:
    spool = scratch.spool()
    return [parcel_of(content, spool) for content in contents]


def content_of(parcel: Matrix) -> bytes:
    return np.asarray(parcel.read(0, 1)).tobytes()
