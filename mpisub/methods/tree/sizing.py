"""The sizes of TREE's evaluation samples, where the user leaves them open."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from mpisub.errors import InputError
from mpisub.methods.tree.memory import TreeMemoryModel, held_shape
from mpisub.normalize import normalized_shape
from mpisub.objectives.support.protocols import HasLoss, RoundsToBytes
from mpisub.plan.memory import DEFAULT_MEMORY, PROCESS_BYTES, Plan
from mpisub.plan.rounds import plan_round, two_round_capacity
from mpisub.plan.task import Task, sample_size
from mpisub.rows import BLOCK_BYTES
from mpisub.settings import DEFAULT_SAMPLE, POINTS_PER_PICK

LEAST_SMALL_SAMPLE = 1024  # points for a machine of the first round, on large data
LARGE_SAMPLE = 16 * LEAST_SMALL_SAMPLE  # for the rounds that follow it
# A machine that rounds to bytes leaves its own rows out of its small sample, which can be smaller.
POINTS_PER_PICK_IN_BYTES = 12
LEAST_POINTS_IN_BYTES, MOST_POINTS_IN_BYTES = 640, 2496  # up to a quarter of the default sample
_COMPARED_PAIRS = 2**17  # of a pick and a point, for each machine
LEAST_LARGE_DATA = 30_000  # rows; fewer make too few machines to even out their small samples


def grown_sample(task: Task) -> int | None:
    """The default sample for a large k, within half of the memory that is to spare."""
    objective = task.objective
    wanted = min(POINTS_PER_PICK * task.k, task.points.n)
    # Influence, on a graph, would take --eval-sample as its number of cascades.
    sampled = all if task.shape.sparse else any
    if wanted <= DEFAULT_SAMPLE or not sampled(term.sampled for term, _ in objective.terms):
        return None
    seen = normalized_shape(task.points, task.normalize)
    spare = ((task.memory or DEFAULT_MEMORY) - PROCESS_BYTES) // 2

    def too_large(size: int) -> bool:
        return objective.footprint(seen, size, task.k).shared > spare

    sizes = range(DEFAULT_SAMPLE + 1, wanted + 1)
    fitting = bisect_left(sizes, True, key=too_large)
    return sizes[fitting - 1] if fitting else None


def rare_rows(task: Task, plan: Plan) -> int:
    """How many of the worst served rows compete with the picks, all on one machine."""
    has_loss = task.objective.sampled and isinstance(task.objective, HasLoss)
    if not has_loss or task.shape.sparse or "represent" in task.others:
        return 0
    if sample_size(plan.eval_sample, task.points.n) == task.points.n:
        return 0
    if task.saved is not None and not task.saved.rare_rows:
        return 0
    return min(max(4 * task.k, 256), plan.capacity - task.k, task.shape.rows_in(4 * BLOCK_BYTES))


def compared_points(k: int, sample: int) -> int:
    """How many points of the sample tell the first round's best machine, in a run in bytes.

    That matters little at large k, where the last round is far better than any of them.
    """
    wanted = max(LEAST_SMALL_SAMPLE, _COMPARED_PAIRS // k // 64 * 64)
    return wanted if wanted <= sample // 4 else sample


def _may_round(task: Task) -> bool:
    """Many more picks would lie nearer to each other than the sample's test of the rounding."""
    objective = task.objective
    return (
        isinstance(objective, RoundsToBytes)
        and objective.may_round(task.shape.d)
        and task.optimizer.optimizer == "lazy"
        and not task.weighted  # a heavy row must be free to serve itself
        and "represent" not in task.others
        and 8 * (task.k + task.given) <= MOST_POINTS_IN_BYTES
        and (task.saved is None or task.saved.in_bytes)
    )


def _small_sample(k: int, in_bytes: bool) -> int:
    if in_bytes:
        size = min(max(POINTS_PER_PICK_IN_BYTES * k, LEAST_POINTS_IN_BYTES), MOST_POINTS_IN_BYTES)
    else:
        size = max(POINTS_PER_PICK * k, LEAST_SMALL_SAMPLE)
    return -(-size // 64) * 64


def with_small_samples(
    task: Task, plan: Plan, capacity: int | None, model_for: Callable[[int], TreeMemoryModel]
) -> Plan:
    """Where they save most of the work. The last round's sample grows, if memory allows.

    ``capacity`` is the one that was asked for, and ``model_for`` takes the last round's sample.
    """
    objective, n, k = task.objective, task.shape.n, task.k
    seen = normalized_shape(held_shape(task), task.normalize)
    if not objective.sampled or n < LEAST_LARGE_DATA or seen.sparse:
        return plan
    in_bytes = _may_round(task)
    size = _small_sample(k, in_bytes)
    mends = plan.mends_rounding
    least = min(plan.capacity, two_round_capacity(n, k))  # adds no round
    for sample in (min(each, task.points.n) for each in (LARGE_SAMPLE, DEFAULT_SAMPLE)):
        model = model_for(sample)
        once = objective.footprint(seen, sample, k)
        more = objective.footprint(seen, 2 * sample + size, k)
        stored = objective.footprint(seen, size, k).optional_per_item
        footprint = replace(
            model.footprint,
            shared=model.footprint.shared + more.shared - once.shared,
            per_item=model.footprint.per_item + stored,
        )
        model = replace(model, footprint=footprint)
        try:
            fitting = model.plan(capacity, task.memory or DEFAULT_MEMORY).capacity
        except InputError:
            continue
        first = plan_round(n, fitting, k)
        # With fewer rows to a pick, the later rounds would take most of the time.
        if fitting >= least and 4 * size <= sample and first.items >= 8 * first.survivors:
            plan = model.plan(fitting, task.memory, task.threads, task.available)
            plan = replace(plan, small_sample=size, eval_sample=sample)
            return replace(plan, in_bytes=in_bytes, mends_rounding=mends)
    return plan
