"""--stratify: each class gets the picks of a run on its own rows, however it is run."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from launch import mpirun, rows_in
from launch import mpisub as command
from scipy.spatial.distance import cdist

import mpisub
from mpisub.errors import Suspended
from mpisub.job import stratified
from mpisub.job.classes import layout
from mpisub.report.tables import summary
from mpisub.runtime.checkpoint import stop_requested

pytestmark = pytest.mark.filterwarnings("ignore::mpisub.errors.Notice")

RANDOM = np.random.default_rng(0)
CLASSES = RANDOM.permutation(np.repeat(np.arange(12), [1, 2, 300, 70, *[20] * 8]))
POINTS = RANDOM.normal(size=(len(CLASSES), 8)) + 0.5


@pytest.fixture
def few_rows_are_many(monkeypatch):
    for name, value in {"ALWAYS_ALONE": 100, "_LEAST_BATCH": 30, "_WAVE_BYTES": 3000}.items():
        monkeypatch.setattr(layout, name, value)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"capacity": 64, "eval_sample": 50},
        {"phantom": "far", "optimizer": "stochastic", "seed": 3},
        {"objective": "facility-location", "similarity": "gaussian"},
        {"objective": "logdet"},
        {"objective": "k-center"},
        {"algorithm": "local"},
    ],
    ids=str,
)
def test_a_class_gets_what_its_own_run_gives(options, few_rows_are_many):
    result = mpisub.select(POINTS, 60, stratify=CLASSES, **options)
    means = options.get("objective") not in ("logdet", "k-center")
    losses, calls = np.zeros(2), 0
    assert (np.diff(CLASSES[result.indices]) >= 0).all()
    for code in range(12):
        rows, own = np.flatnonzero(code == CLASSES), CLASSES[result.indices] == code
        alone = mpisub.select(POINTS[rows], int(own.sum()), **options)
        share = len(rows) / len(CLASSES) if means else 1
        assert result.indices[own].tolist() == rows[alone.indices].tolist()
        assert result.gains[own] == pytest.approx(share * alone.gains, rel=1e-12)
        losses += share * np.array([alone.loss or 0, alone.random_loss or 0])
        calls += alone.rounds[0].oracle_calls
    assert [result.loss or 0, result.random_loss or 0] == pytest.approx(losses, rel=1e-12)
    assert (result.rounds[0].items, result.rounds[0].oracle_calls) == (len(CLASSES), calls)


@pytest.mark.parametrize(
    ("sizes", "ranks", "together"),
    [
        ([60_000] * 10, 16, 0),
        ([1_000_000] * 2, 16, 2),
        ([10] * 500 + [900_000], 4, 1),
        ([5_000_000] * 4, 4, 4),
        ([9000, 8000], 1, 1),
    ],
)
def test_only_classes_that_repay_it_run_on_all_ranks(sizes, ranks, together):
    assert np.count_nonzero(~layout.runs_alone(np.array(sizes), ranks)) == together


def small_classes(kind, random):
    sizes = random.integers(1, 68, 80)
    points = random.normal(size=(sizes.sum(), 3 if kind == "ties" else 24))
    if kind == "pairs":  # two rows that serve only each other have the same gain
        points = points[::2].repeat(2, axis=0)[: len(points)] + 0.2 * points[::-1]
    elif kind == "ties":
        points = points.round().astype(np.int8)
    elif kind == "tight clusters":
        points = points[random.integers(5, size=len(points))] + 0.05 * points
    else:  # at all distances from the origin
        points += (10 ** random.uniform(0, 4, len(sizes))).repeat(sizes)[:, None]
    return points, np.arange(len(sizes)).repeat(sizes)


@pytest.mark.parametrize("options", [{}, {"objective": "k-center", "radius": 1}], ids=str)
@pytest.mark.parametrize("kind", ["pairs", "ties", "tight clusters", "offsets"])
def test_a_batch_of_small_classes_gives_what_their_runs_give(kind, options, monkeypatch):
    points, classes = small_classes(kind, np.random.default_rng(1))
    runs, run_alone = [], layout.Classes.run_alone
    monkeypatch.setattr(layout.Classes, "run_alone", lambda *x: runs.append(x[2]) or run_alone(*x))
    batched = mpisub.select(points, "30%", stratify=classes, **options)
    assert len(set(runs)) < {"tight clusters": 80, "offsets": 50}.get(kind, 20)
    monkeypatch.setattr(stratified, "_LEAST_BATCHED", 1000)
    each = mpisub.select(points, "30%", stratify=classes, **options)
    assert len(set(runs)) == 80
    assert batched.indices.tolist() == each.indices.tolist()
    assert batched.gains == pytest.approx(each.gains, rel=1e-6, abs=1e-12)
    assert batched.notices == each.notices
    for key in ("loss", "random_loss", "radius", "guarantee"):
        assert batched[key] == (each[key] and pytest.approx(each[key], rel=1e-9))


def test_a_run_that_stops_after_every_batch_gives_the_same_rows(tmp_path, few_rows_are_many):
    stops = 0
    while True:
        stop_requested.set()
        try:
            result = mpisub.select(POINTS, 60, stratify=CLASSES, checkpoint=tmp_path)
            break
        except Suspended:
            stops += 1
        finally:
            stop_requested.clear()
    whole = mpisub.select(POINTS, 60, stratify=CLASSES)
    assert 7 <= stops <= 12
    assert (result.indices.tolist(), result.loss) == (whole.indices.tolist(), whole.loss)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["checkpoint.json", "journal"]


@pytest.mark.mpi
def test_every_bit_is_the_same_whichever_ranks_run_a_class(tmp_path):
    program = Path(__file__).parents[1] / "programs" / "many_classes.py"
    alone, spread = mpirun(1, program, tmp_path), mpirun(3, program, tmp_path, "small")
    assert json.loads(alone.stdout) == json.loads(spread.stdout)


@pytest.mark.mpi
def test_other_ranks_resume_a_checkpoint(tmp_path, few_rows_are_many):
    np.save(data := tmp_path / "data.npy", np.column_stack([POINTS, CLASSES]))
    for _ in range(5):
        stop_requested.set()
        with pytest.raises(Suspended):
            mpisub.select(data, 60, stratify="8", checkpoint=tmp_path / "saved")
    assert list(tmp_path.glob("saved/machines-*/*"))
    done = command(
        "select", data, "-k", 60, "--stratify", 8, "--checkpoint", tmp_path / "saved", ranks=2
    )
    assert rows_in(done.stdout) == mpisub.select(data, 60, stratify=8).indices.tolist()


@pytest.fixture(scope="module")
def wide_and_narrow():
    wide = np.arange(6000) >= 5700
    return np.random.default_rng(0).normal(size=(6000, 6)) * np.where(wide, 20, 1)[:, None], wide


@pytest.mark.parametrize("options", [{"certify": True}, {"objective": "k-center"}], ids=str)
def test_every_proof_says_that_it_holds_for_these_shares(wide_and_narrow, options, tmp_path):
    points, wide = (each[::10] for each in wide_and_narrow)
    result = mpisub.select(points, 60, stratify=wide.astype(int), out=tmp_path / "r", **options)
    proofs = [line for line in summary(result).splitlines() if re.match("guarantee|certif", line)]
    assert len(proofs) == (3 if "certify" in options else 1)
    assert all("these shares of the classes" in line for line in proofs)
    saved = json.loads((tmp_path / "r").read_text())
    assert saved["shares"] == {"0": 57, "1": 3} and "these shares" in saved["proofs_hold_for"]
    plain = mpisub.select(points, 60, **options)
    assert "shares" not in summary(plain) and plain.shares is plain.proofs_hold_for is None


def test_a_radius_is_reached_with_the_picks_that_other_classes_leave(wide_and_narrow):
    points, wide = wide_and_narrow
    for k in (3000, 533, None):
        result = mpisub.select(points, k, "k-center", radius=2, stratify=wide)
        assert (len(result.indices), result.notices) == (533, [])
        for own in (wide, ~wide):
            picks = result.indices[own[result.indices]]
            assert cdist(points[own], points[picks]).min(axis=1).max() <= result.radius <= 2


@pytest.mark.parametrize("by_class", [False, True])
def test_a_radius_that_k_does_not_reach_gets_a_notice(wide_and_narrow, by_class):
    points, wide = wide_and_narrow
    result = mpisub.select(points, 400, "k-center", radius=2, stratify=wide if by_class else None)
    assert len(result.indices) == 400 and result.radius > 2
    assert [notice.split(":")[0] for notice in result.notices] == ["--radius 2 was not reached"]


def test_the_only_pick_of_a_class_is_not_called_idle():
    points, classes = np.array([[0.0], [0], [5], [7], [7]]), [0, 0, 1, 2, 2]
    assert mpisub.select(points, 3, "k-center", stratify=classes).notices == []
    assert mpisub.select(points[:2], None, "k-center", radius=0.1).notices == []
    (notice,) = mpisub.select(points, 5, "k-center", stratify=classes).notices
    assert notice.startswith("2 of the 5 picks") and "lower -k" not in notice


@pytest.mark.parametrize("options", [{}, {"capacity": 64}, {"initial": [3, 5, 8]}], ids=str)
def test_random_rows_count_k_items_with_and_without_classes(options):
    for stratify in (None, CLASSES):
        result = mpisub.select(POINTS, 30, algorithm="random", stratify=stratify, **options)
        assert [each.items for each in result.rounds] == [30]
