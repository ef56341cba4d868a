"""From data and settings to the work that the time model counts, and to a pilot run's rates."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from mpisub.cluster.communicator import Communicator
from mpisub.constraints import Constraint
from mpisub.data.dataset import READING_BYTES
from mpisub.errors import InputError
from mpisub.job.checks import final_objective, unread_notices
from mpisub.job.inputs.opening import open_inputs
from mpisub.job.setup import checked_objective
from mpisub.methods import auto
from mpisub.objectives.support.terms import describe_objective
from mpisub.plan.rates import RATES
from mpisub.plan.site import CACHED
from mpisub.plan.task import Task
from mpisub.plan.time_model import Workload
from mpisub.report.console import Console
from mpisub.report.result import Result
from mpisub.rows import Shape
from mpisub.settings import Settings


@dataclass(frozen=True)
class DataFacts:
    """What planning needs to know of the data. The defaults are those of a large .npy file."""

    shape: Shape
    points: Shape | None = None  # of the data to represent
    given: int = 0
    groups: tuple[str, ...] = ()
    reader_bytes: int = READING_BYTES
    in_memory: bool = False
    shared: bool = True
    staged: bool = False
    opening_seconds: float = 0.0
    others: dict[str, Shape] = field(default_factory=dict)  # see `Inputs`
    has_ids: bool = False

    @classmethod
    def of_file(cls, data: str, settings: Settings) -> "DataFacts":
        """Of a file that is read in place, only the header is read."""
        started = time.perf_counter()
        with ExitStack() as stack:
            inputs = open_inputs(Communicator(), data, settings, Console(False, warns=True), stack)
        source, parsing = inputs.source, time.perf_counter() - started
        staged = not (source.shared or source.in_memory)
        shared = source.shared or (staged and source.dataset.origin.parsed_in_shares)
        return cls(
            source.shape, inputs.points.shape, len(inputs.initial), tuple(inputs.groups),
            inputs.reader_bytes, source.in_memory, shared, staged, parsing * staged, inputs.shapes,
            inputs.has_ids,
        )  # fmt: skip


def task_of(facts: DataFacts, settings: Settings) -> Task:
    objective = final_objective(checked_objective(settings), settings, facts.others)
    shape, constraint = facts.shape, Constraint(settings.constraint, facts.groups)
    if settings.task.k is None and auto.method_asked_for(settings).takes_k:
        raise InputError("-k is missing; say how many rows to pick, or with a constraint the most")
    if facts.given >= shape.n:
        raise InputError("--initial lists every row, so none is left to pick")
    k = min(settings.picks(shape.n) or shape.n, shape.n - facts.given)
    return replace(
        Task.of(settings, objective, constraint, shape, k),
        points=facts.points or shape,
        has_ids=facts.has_ids or settings.read.id_column is not None,
        initial=facts.given,
        others=facts.others,
        reader=facts.reader_bytes,
        threads=settings.run.threads or 1,
    )


def workload_of(facts: DataFacts, settings: Settings, rounds: int | None = None) -> Workload:
    task = task_of(facts, settings)
    method, plan = auto.for_select(settings, task)
    return replace(
        method.workload(task, plan, rounds),
        method=method.name,
        in_memory=facts.in_memory,
        shared=facts.shared,
        staged=facts.staged,
        opening_seconds=facts.opening_seconds,
    )


def notices_of(facts: DataFacts, settings: Settings, ranks: int) -> list[str]:
    """Those that `select` would give on its options."""
    task = task_of(facts, settings)
    choice = auto.for_select(settings, task)
    detour = auto.why_not_local(settings, task, choice, ranks)
    return unread_notices(settings, choice.method.unread(task)) + ([detour] if detour else [])


def workload_like(result: Result, facts: DataFacts, settings: Settings) -> Workload:
    """Of the run that gave ``result``, with the rounds that it really took."""
    names = ("k", "algorithm", "capacity", "eval_sample", "normalize")
    own = {name: result.settings.get(name) for name in names}
    threads = max(rank.threads for rank in result.ranks)
    if auto.method_asked_for(settings).takes_k:
        own["k"] = own["k"] or len(result.indices)
    own |= {"threads": threads, "memory": None}
    settings = Settings.from_keywords(**settings.keywords() | own)
    return workload_of(facts, settings, len(result.rounds))


def calibrated(pilot: Result, settings: Settings, planned: Workload) -> dict[str, float]:
    """The rates, with the kernel's scaled to the compute time of a run like the planned one."""
    ours = describe_objective(settings.objective), settings.optimizer.optimizer, planned.method
    theirs = tuple(pilot.settings.get(name) for name in ("objective", "optimizer", "algorithm"))
    if theirs != ours or not pilot.rounds:
        raise InputError(
            f"--like needs a run of select with {', '.join(ours)}, and this one has "
            + ", ".join(map(str, theirs))
        )
    shape, threads = planned.shape, max(rank.threads for rank in pilot.ranks)
    entries = shape.entries and shape.entries * pilot.n // shape.n
    small = DataFacts(replace(shape, n=pilot.n, d=pilot.d, entries=entries))
    job = workload_like(pilot, small, settings)
    kernel_rates = job.kernel_units(1, 1).keys()
    kernel = rest = 0.0
    for charge in job.on(CACHED, len(pilot.ranks), threads).charges():
        if charge.round is not None:
            seconds = charge.units * RATES[charge.rate]
            kernel += seconds * (charge.rate in kernel_rates)
            rest += seconds * (charge.rate not in kernel_rates)
    measured = sum(each.seconds for each in pilot.rounds)
    if measured < 1:
        raise InputError(
            f"the rounds of the --like run took {measured:.2f} s, too little to go by; "
            "give it enough rows for some seconds"
        )
    # Where the kernel is the smaller part, the difference says little of it: scale all alike.
    factor = max((measured - rest) / kernel, min(1, measured / (kernel + rest)))
    return {name: rate * factor if name in kernel_rates else rate for name, rate in RATES.items()}
