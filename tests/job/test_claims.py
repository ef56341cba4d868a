"""Every number and sentence that a run claims, on awkward data, against brute force."""

import re
from itertools import combinations

import numpy as np
import pytest
from claims import awkward, nearest_squares

import mpisub
from mpisub.methods.local import scoring
from mpisub.report.tables import summary

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")


def drawn(random, **choices):
    return {name: values[random.integers(len(values))] for name, values in choices.items()}


def within_classes(squares, classes, picks):
    return (
        squares
        if classes is None
        else np.where(classes[:, None] == classes[picks], squares, np.inf)
    )


def stated(pattern, result):
    return float(re.search(pattern + r" ([-+.e\d]*\d)", summary(result), re.IGNORECASE)[1])


@pytest.mark.parametrize("seed", range(60))
def test_the_loss_its_error_and_the_nearest_picks(seed, monkeypatch):
    random = np.random.default_rng(seed)
    n = int(random.choice([300, 5000, 12_000]))
    points = awkward(random, n, int(random.choice([1, 2, 7, 20])))
    options = drawn(
        random, k=[3, 25, 120], algorithm=["auto", "local"], refine=[False, False, n < 10**4],
        phantom=["origin", "far"], stratify=[None, None, random.integers(3, size=n)],
        sample_weight=[None, None, random.exponential(size=n)],
    )  # fmt: skip
    if options["algorithm"] == "local":
        options |= drawn(random, capacity=[None, 700])
        if seed % 2:  # as on data for which exact scores would take long
            monkeypatch.setattr(scoring, "CHEAP", 0)
            monkeypatch.setattr("mpisub.methods.local.picks.usual_part_size", lambda *_: 0)
    result = mpisub.select(points, assign=True, **options)

    picks, weights = result.indices, options["sample_weight"]
    squares = within_classes(nearest_squares(points, picks), options["stratify"], picks)
    least = squares.min(axis=1)
    loss = np.average(least, weights=weights)
    assert len(set(picks)) == options["k"]
    assert result.loss == pytest.approx(loss, rel=1e-6, abs=4 * result.loss_error)
    assert stated("\nloss", result) == pytest.approx(result.loss, rel=1e-4)
    assert bool(re.search(r"\nloss \S+ with a standard", summary(result))) == bool(
        result.loss_error
    )
    assert squares[np.arange(n), result.labels] == pytest.approx(least, rel=1e-6)
    assert result.weights == pytest.approx(np.bincount(result.labels, weights, len(picks)))
    if options["phantom"] == "origin":
        phantom_costs = (points.astype(np.float64) ** 2).sum(axis=1)
        value = np.average((phantom_costs - least).clip(min=0), weights=weights)
        assert result.full_value == pytest.approx(value, rel=1e-6, abs=4 * result.full_value_error)


@pytest.mark.parametrize("seed", range(60))
def test_the_radius_and_every_bound_hold_against_all_selections(seed):
    random = np.random.default_rng(seed)
    n, k = 16, 4
    points = awkward(random, n, int(random.choice([1, 2, 7])))
    classes = [None, np.arange(n) % 4 == 0][seed % 2]
    options = drawn(random, way=[
        {"objective": "k-center"}, {"algorithm": "local", "certify": True},
        {"certify": True}, {"certify": True, "capacity": 9, "refine": True},
    ])["way"]  # fmt: skip
    result = mpisub.select(points, k, stratify=classes, **options)

    everything = within_classes(nearest_squares(points, range(n)), classes, np.arange(n))
    rivals = np.array(list(combinations(range(n), k)))
    if classes is not None:
        rivals = rivals[classes[rivals].sum(axis=1) == classes[result.indices].sum()]
    least = everything[:, rivals].min(axis=2)
    proofs = [
        line for line in summary(result).splitlines() if re.match("certified|.*at most tw", line)
    ]
    assert proofs and all(("these shares" in line) == (classes is not None) for line in proofs)
    if result.radius is not None:
        radius = np.sqrt(everything[:, result.indices].min(axis=1).max())
        assert result.radius == pytest.approx(radius, rel=1e-6)
        assert radius <= 2 * np.sqrt(least.max(axis=0).min()) * (1 + 1e-6)
        return
    phantom_costs = (points.astype(np.float64) ** 2).sum(axis=1)
    optimum = (phantom_costs[:, None] - least).clip(min=0).mean(axis=0).max()
    assert "loss below" in proofs[0]
    assert (
        stated("loss below", result) <= result.loss_bound <= least.mean(axis=0).min() * (1 + 1e-9)
    )
    assert result.upper_bound >= optimum * (1 - 1e-9)
    assert stated("certified: at least", result) / 100 * optimum <= result.value * (1 + 1e-9)
