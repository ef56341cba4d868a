from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpisub
from mpisub import normalize
from mpisub.kernels.rows.standardize import standardize_rows


def in_order(row):
    """Each sum is taken from left to right. Stored checkpoints depend on these bits."""
    row = row - row[0]
    row = row - row.cumsum()[-1] / len(row)
    squares = (row * row).cumsum()[-1]
    return row * (1 / np.sqrt(squares) if squares else 0)


@given(st.integers(0, 2**32), st.integers(0, 20), st.integers(1, 40))
def test_rows_have_the_bits_of_the_twin_however_many_go_together(seed, n, d):
    rows = np.random.default_rng(seed).normal(5, size=(n, d))
    rows[::5] = 0.1
    expected = [in_order(row).tolist() for row in rows]
    standardize_rows(rows)
    assert rows.tolist() == expected


@pytest.mark.parametrize("mode", ["rows", "columns"])
@pytest.mark.parametrize("objective", ["exemplar", "logdet", "exemplar + facility-location"])
def test_rows_that_are_normalized_on_demand_give_the_same_picks(objective, mode):
    random = np.random.default_rng(0)
    features = random.integers(256, size=(400, 200), dtype=np.uint8)  # several slices
    weights = None if objective == "logdet" else random.random(400)

    def select():
        found = mpisub.select(features, 6, objective, normalize=mode, sample_weight=weights)
        return found.indices.tolist(), found.rounds[0].best_value

    at_once = select()
    with patch.object(normalize, "_LARGE_COPY", 0):
        assert select() == at_once
