"""Records of rows.

A record is an element of a structured array, and its field ``position`` names its row.
"""

from collections.abc import Iterable

import numpy as np

MOST_RECORDS = 2**17  # that are held at once


def records_of(**columns: np.ndarray) -> np.ndarray:
    records = np.empty(len(columns["position"]), [(n, each.dtype) for n, each in columns.items()])
    for name, values in columns.items():
        records[name] = values
    return records


def joined(pieces: Iterable[np.ndarray], kind: np.dtype) -> np.ndarray:
    """As bytes, since NumPy would copy structured arrays field by field."""
    flat = [np.empty(0, np.uint8), *(piece.view(np.uint8) for piece in pieces)]
    return np.concatenate(flat).view(kind)
