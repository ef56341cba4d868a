"""What `select` would do, and what to ask Slurm for. No MPI starts, and no kernel compiles."""

import math
from collections.abc import Callable
from typing import Any

from mpisub.data.store.backing import MEMORY_BYTES
from mpisub.errors import InputError
from mpisub.job.workload import DataFacts, calibrated, workload_of
from mpisub.methods.auto import is_large
from mpisub.options import size_text
from mpisub.plan.memory import MIB
from mpisub.plan.rates import RATES
from mpisub.plan.site import CACHED, PARALLEL, Site
from mpisub.plan.time_model import POSITION_BYTES, Workload
from mpisub.report.result import Result
from mpisub.settings import Settings

MOST_CACHED_BYTES = 8 * 2**30  # a larger file is taken to come from a parallel file system
LEAST_GAIN = 1.5  # in speed, that the suggested ranks have over half as many
LEAST_EFFICIENCY = 0.5  # of the suggested ranks
WARNING_SECONDS = 180  # the job scripts' signal comes two to three minutes before the limit


def forecast(
    facts: DataFacts, settings: Settings, ranks: int | None, site: Site | None, pilot: Result | None
) -> dict[str, Any]:
    """The plan as plain data, as ``--json`` prints it."""
    job, threads = workload_of(facts, settings), settings.run.threads or 1
    shape, most = job.shape, job.most_ranks
    site = site or (CACHED if shape.bytes_in(shape.n) <= MOST_CACHED_BYTES else PARALLEL)
    rates = RATES if pilot is None else calibrated(pilot, settings, job)

    def seconds(ranks: int, job: Workload = job, site: Site = site) -> float:
        return sum(job.on(site, ranks, threads).seconds(rates).values())

    counts = {2**power for power in range(most.bit_length())} | {most, ranks or most}
    times = {count: seconds(count) for count in sorted(counts)}
    efficiency = {count: times[1] / count / times[count] for count in times}
    efficient = (count for count in times if efficiency[count] >= LEAST_EFFICIENCY)
    paying = (p for p in efficient if seconds((p + 1) // 2) >= LEAST_GAIN * times[p])
    ranks = ranks or max(paying, default=1)
    scratch, fullest = job.scratch_bytes(ranks)
    parsers, path = ranks if job.shared else 1, job.on(site, ranks, threads)
    staged = (shape.bytes_in(shape.n) - POSITION_BYTES * shape.n) * job.staged
    if staged <= parsers * MEMORY_BYTES:  # a small share is staged in memory
        staged = 0
    same_run = f"--capacity {job.plan.capacity}"
    if is_large(shape.n, job.task.k) or not job.rounds_are_known:
        same_run = f"--algorithm {job.method} {same_run}"
    return {
        "format": 1,
        "algorithm": job.method,
        "n": shape.n,
        "d": shape.d,
        "k": job.task.k,
        "capacity": job.plan.capacity,
        "rounds": [
            {
                "items": each.items,
                "machines": each.machines,
                "ranks": min(ranks, each.machines),
                "largest_part": each.largest_part,
            }
            for each in job.rounds
        ],
        "exact": job.rounds_are_known and not (job.task.constraint or facts.given),
        "usual_rounds": not job.rounds_are_known,
        "guarantee": job.guarantee,
        "guarantee_on": job.guarantee_on,
        "peak_rss_bytes": job.plan.peak_bytes,
        "scratch_bytes": scratch + staged,
        "scratch_bytes_per_rank": fullest + staged // parsers,
        "written_bytes": job.written_bytes(path) + staged // parsers,
        "sent_bytes": path.sent_bytes(),
        "cpu_seconds": path.cpu_seconds(rates),
        "most_ranks": most,
        "ranks": ranks,
        "threads": threads,
        "read_in_place": job.shared and not job.staged,
        "read_by_all": job.shared,
        "storage": "cached" if site is CACHED else "parallel",
        "basis": "pilot" if pilot else "fitted" if job.steady else "rough",
        "terms_without_cost_model": job.terms_without_cost_model,
        "seconds": times[ranks],
        "phases": path.seconds(rates),
        "efficiency": efficiency[ranks],
        "times": [{"ranks": count, "seconds": each} for count, each in times.items()],
        "faster": _faster(facts, settings, job, lambda other: seconds(ranks, other)),
        "same_run": same_run,
        "sbatch": _request(job, ranks, threads, seconds(ranks, job, PARALLEL)),
    }


def _faster(
    facts: DataFacts, settings: Settings, job: Workload, seconds: Callable[[Workload], float]
) -> dict[str, Any] | None:
    """Another capacity that saves a fifth of the time."""
    capacity = job.quicker_capacity
    if capacity is None:
        return None
    try:
        other = workload_of(facts, settings.with_task(capacity=capacity, algorithm=job.method))
    except InputError:  # its survivors' ids outgrow --memory
        return None
    if seconds(other) > 0.8 * seconds(job):
        return None
    return {"capacity": capacity, "rounds": len(other.rounds), "seconds": seconds(other)}


def _request(job: Workload, ranks: int, threads: int, seconds: float) -> list[str]:
    """With room for the launcher's memory, a slower processor, a first compile and the warning."""
    memory = math.ceil(1.1 * job.plan.peak_bytes / threads / (64 * MIB)) * 64 * MIB
    hours, minutes = divmod(math.ceil((2 * seconds + 120 + WARNING_SECONDS) / 60), 60)
    return [
        f"#SBATCH --ntasks={ranks}",
        f"#SBATCH --cpus-per-task={threads}",
        f"#SBATCH --mem-per-cpu={size_text(memory)}",
        f"#SBATCH --time={hours:02}:{minutes:02}:00",
    ]
