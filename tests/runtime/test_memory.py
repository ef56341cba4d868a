"""--memory is a promise about the measured peak, at the least budget that the plan accepts."""

import json
import re

import numpy as np
import pytest
from launch import mpisub

from mpisub import InputError, dedup, select
from mpisub.options import size

SHAPES = {"narrow": ((3_000_000, 2), np.float32), "wide": ((24_000, 3072), np.uint8)}


@pytest.fixture(scope="module", params=SHAPES)
def data(request, tmp_path_factory):
    shape, dtype = SHAPES[request.param]
    path = tmp_path_factory.mktemp("memory") / "data.npy"
    np.save(path, np.random.default_rng(0).integers(0, 256, shape, np.uint8).astype(dtype))
    yield path
    path.unlink()


@pytest.mark.mpi
@pytest.mark.parametrize("objective", ["exemplar", "logdet"])
def test_the_peak_stays_under_the_budget(data, objective, tmp_path):
    words = ["select", data, "-k", 20, "--objective", objective, "--normalize", "columns"]
    words += ["--eval-sample", 500, "--capacity", 2000, "--out", tmp_path / "r.json"]
    refusal = mpisub(*words, "--memory", "100M", check=False)
    least = re.search(r"the least that works is --memory (\w+)", refusal.stderr)[1]
    assert refusal.returncode == 2 and size(least) < size("640M")

    # An empty cache makes the ranks compile, which is when they need the most.
    slowest = objective == "exemplar" and np.load(data, "r").shape[1] == 2
    cold = {"NUMBA_CACHE_DIR": str(tmp_path)} if slowest else {}
    mpisub(*words, "--memory", least, ranks=2, env=cold)
    ranks = json.loads((tmp_path / "r.json").read_text())["ranks"]
    assert len(ranks) == 2 and max(rank["peak_rss_bytes"] for rank in ranks) <= size(least)


MANY = 2_000_000


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """The same rows without ids, and with ids that no option has to name."""
    folder, random = tmp_path_factory.mktemp("ids"), np.random.default_rng(0)
    np.save(folder / "rows.npy", random.integers(0, 100, (MANY, 3), np.uint8))
    mpisub("convert", folder / "rows.npy", folder / "plain.mpisub", "--exclude", 0)
    mpisub("convert", folder / "rows.npy", folder / "ids.mpisub", "--id-column", 0)
    return folder / "plain.mpisub", folder / "ids.mpisub"


def least_memory(function, data, **options):
    with pytest.raises(InputError, match="the least that works") as refusal:
        function(data, memory="1M", **options)
    return size(re.search(r"the least that works is --memory (\w+)", str(refusal.value))[1])


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (dedup, {"radius": 0.1}),
        (select, {"k": MANY - 1}),
        (select, {"k": MANY - 1, "objective": "energy"}),
    ],
)
def test_the_bound_counts_ids_that_come_with_the_file(tables, function, options):
    plain, with_ids = (least_memory(function, table, **options) for table in tables)
    assert with_ids > plain + 50 * MANY


def test_a_plan_counts_them_too(tables):
    plans = (mpisub("plan", table, "-k", MANY - 1, "--json").stdout for table in tables)
    plain, with_ids = (json.loads(plan)["peak_rss_bytes"] for plan in plans)
    assert with_ids > plain + 50 * MANY


@pytest.mark.parametrize(
    "method", [{"algorithm": "tree"}, {"algorithm": "local"}, {"objective": "k-center"}]
)
def test_the_bound_counts_the_picks_and_ids_of_all_classes(tables, method):
    options = {"k": MANY // 2, "stratify": np.arange(MANY) % 1000}
    assert least_memory(select, tables[1], **options, **method) > size("300M") + 164 * MANY // 2


@pytest.mark.mpi
def test_row_numbers_and_offsets_past_32_bits(tmp_path):
    """The file is a hole but for three rows, so it takes no disk space."""
    n, rows = 2**31 + 1000, [2**31 + 999, 2**31 + 5, 7]
    points = np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", np.uint8, (n, 2))
    points[rows] = [[255, 0], [0, 255], [255, 255]]
    del points
    (tmp_path / "rows.txt").write_text("\n".join(map(str, rows)))
    mpisub(
        "score", tmp_path / "huge.npy", tmp_path / "rows.txt", "--objective", "logdet",
        "--bandwidth", 1, "--out", tmp_path / "r.json", "--save-rows", tmp_path / "r.npy", ranks=2,
    )  # fmt: skip
    result = json.loads((tmp_path / "r.json").read_text())
    assert (result["n"], result["indices"]) == (n, rows)
    assert result["value"] == pytest.approx(1.5 * np.log(2))
    assert np.load(tmp_path / "r.npy").tolist() == [[255, 0], [0, 255], [255, 255]]
