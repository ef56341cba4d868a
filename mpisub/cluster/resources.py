"""The cores and memory that a rank may use, and what it has used."""

import math
import os
import re
import resource
import socket
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from mpisub.cluster.cgroups import cgroup_limits
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.launcher import SRUN, find_launcher

Nodes = dict[str, tuple[int, frozenset[int]]]  # host → its ranks, and the cores they may run on

_container_limits = cache(cgroup_limits)


@dataclass(frozen=True)
class RankResources:
    """One rank's part of its node."""

    host: str
    node_ranks: int
    node_cores: int
    threads: int
    memory: int  # bytes


def _limit(environment: Mapping[str, str], name: str) -> float:
    text = environment.get(name, "")
    return int(text) if text.isdigit() and int(text) > 0 else math.inf


def _job_cores(environment: Mapping[str, str], ranks: int) -> float:
    """The CPUs that Slurm gives this node's ranks between them."""
    in_step = _limit(environment, "SLURM_CPUS_ON_NODE")
    launcher = find_launcher(environment) if in_step < math.inf else None
    if launcher is None or launcher.name.startswith(SRUN):
        return in_step
    # mpirun's step is one daemon a node, which may have only one task's CPUs. The job's
    # list does not say which node this is, so take the smallest that has room for these ranks.
    per_node = environment.get("SLURM_JOB_CPUS_PER_NODE", "")  # such as 72(x2),36
    counts = [int(count) for count in re.findall(r"(?:^|,)(\d+)", per_node)]
    per_task = _limit(environment, "SLURM_CPUS_PER_TASK")
    needed = min(ranks * (1 if per_task == math.inf else per_task), max(counts, default=0))
    return max(in_step, min((count for count in counts if count >= needed), default=0))


def affinity() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def divide(
    host: str, ranks: int, cores: int, own_cores: int, environment: Mapping[str, str] = os.environ
) -> RankResources:
    """The share of one of ``ranks`` ranks that may run on ``cores`` cores between them."""
    core_quota, memory_quota = _container_limits()
    job_cores = _job_cores(environment, ranks)
    cores = int(min(cores, core_quota, job_cores))
    threads = min(
        cores // ranks,
        own_cores,
        _limit(environment, "SLURM_CPUS_PER_TASK"),
        _limit(environment, "OMP_NUM_THREADS"),
    )
    memory = min(
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        memory_quota,
        _limit(environment, "SLURM_MEM_PER_NODE") * 2**20,
        _limit(environment, "SLURM_MEM_PER_CPU") * 2**20 * job_cores,
    )
    return RankResources(host, ranks, cores, max(1, int(threads)), int(memory) // ranks)


def _join(first: Nodes, second: Nodes) -> Nodes:
    joined = dict(first)
    for host, (ranks, cores) in second.items():
        other_ranks, other_cores = joined.get(host, (0, frozenset()))
        joined[host] = ranks + other_ranks, cores | other_cores
    return joined


def resources_of(comm: Communicator) -> RankResources:
    host, own = socket.gethostname(), affinity()
    ranks, cores = comm.allreduce({host: (1, own)}, _join)[host]
    return divide(host, ranks, len(cores), len(own))


def peak_memory() -> int:
    """This process's peak resident bytes, mapped pages included."""
    try:
        # On Linux, getrusage would count the memory of the process that started this one.
        with open("/proc/self/status", "rb", buffering=0) as status:
            return int(status.read().split(b"VmHWM:")[1].split(maxsplit=1)[0]) * 1024
    except (OSError, IndexError):
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
