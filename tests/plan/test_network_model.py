"""The plan's charge for the network, against the bytes that `benchmarks/network.py` has counted."""

import math
from dataclasses import replace

import pytest

from mpisub.job.workload import DataFacts, workload_of
from mpisub.plan.site import CACHED
from mpisub.plan.time_model import CriticalPath
from mpisub.rows import Shape
from mpisub.settings import Settings


@pytest.mark.parametrize(
    ("n", "d", "keywords", "shared", "megabytes"),
    [
        (240_000, 64, {"k": 50, "objective": "logdet"}, True, 31),
        (4_000_000, 32, {"k": 50, "objective": "logdet"}, True, 136),
        (1_000_000, 128, {"k": 20}, False, 916),
        (600_000, 8, {"k": 60_000}, False, 61),  # in both directions
    ],
)
def test_two_hosts_are_charged_for_the_bytes_that_cross(n, d, keywords, shared, megabytes):
    job = workload_of(DataFacts(Shape(n, d), shared=shared), Settings.from_keywords(**keywords))
    slow, fast = (
        sum(CriticalPath(job, replace(CACHED, node_cores=1, network=rate), 2, 1).seconds().values())
        for rate in (1e6, math.inf)
    )
    assert slow - fast == pytest.approx(megabytes, rel=0.15)
