"""The shuffle's parts, on one process. test_ranks.py runs it on several."""

import os
from contextlib import closing

import numpy as np
import pytest

from mpisub import files
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.schedule import Schedule, balanced_places
from mpisub.cluster.shuffle import Shuffle
from mpisub.rows import Rows, Shape, concatenate


@pytest.mark.parametrize(("d", "dtype"), [(6, "float32"), (3, "float32"), (5, "uint8"), (40, "f8")])
@pytest.mark.parametrize(("done", "buffer_rows"), [(0, 1), (0, 700), (11, 90)])
def test_rows_come_back_by_machine_and_in_their_order(d, dtype, done, buffer_rows):
    random, n = np.random.default_rng(d), 3000
    machines = random.permutation(n) % 600
    rows = Rows(2**40 + 3 * np.arange(n), random.integers(0, 200, (n, d)).astype(dtype))
    waves = Schedule(5 * np.arange(601), done, 1, buffer_rows)
    shape, starts = Shape(2**41, d, dtype), random.permutation(np.arange(0, n, 700))
    with closing(Shuffle(Communicator(), shape, waves.places(), 1000, None)) as shuffle:
        shuffle.write((rows[at : at + 700], machines[at : at + 700]) for at in starts)
        found, again = (concatenate(list(shuffle)) for _ in range(2))
    assert np.array_equal(found.positions, again.positions)
    wanted = rows[np.argsort(machines, kind="stable")[5 * done :]]
    assert np.array_equal(found.positions, wanted.positions)
    assert np.array_equal(found.features, wanted.features)


def test_a_write_that_stops_short_is_finished(monkeypatch):
    monkeypatch.setattr(os, "writev", lambda file, parts: os.write(file, b"".join(parts)[:5]))
    parts = [memoryview(b"%d," % number) for number in range(3000)]
    with files.scratch_file(None) as file:
        files.append_all(file, parts, None)
        file.seek(0)
        assert file.read() == b"".join(parts)


@pytest.mark.parametrize("ranks", [1, 3, 16, 200])
def test_unequal_machines_are_spread_evenly_and_each_has_a_place_of_its_own(ranks):
    sizes = np.random.default_rng(ranks).integers(300, 1000, 90)
    places = balanced_places(sizes, ranks, buffer_rows=2500)
    assert len(set(zip(*places, strict=True))) == 90 and places.indices.max() <= 1
    assert np.bincount(places.ranks, sizes).max() <= max(sizes.max(), 1.01 * sizes.sum() / ranks)
