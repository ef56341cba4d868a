"""``--weight-column``: the check of all weights."""

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import reduce_blocks
from mpisub.cluster.source import Source
from mpisub.errors import InputError
from mpisub.rows import Rows


def total_weight(comm: Communicator, source: Source) -> float:
    """Raise InputError, on every rank, for weights that cannot be used."""

    def total(rows: Rows) -> float:
        weights = rows.extras["weight"]
        for at in np.flatnonzero(weights < 0)[:1]:
            raise InputError(
                f"--weight-column is {weights[at]:g} in row {rows.numbers[at]}; weights must be "
                "zero or more"
            )
        return float(weights.sum())

    whole = reduce_blocks(comm, source, total, float.__add__)
    with comm.agreeing():
        if not whole > 1e-280:
            raise InputError("--weight-column is zero in every row; give some rows a weight")
    return whole
