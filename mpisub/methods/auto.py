"""Which method runs. `select`, `score` and `plan` share this choice, which no rank bears on."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import fields, replace
from importlib import import_module
from typing import NamedTuple

from mpisub.errors import InputError
from mpisub.methods.base import Method
from mpisub.methods.registry import METHODS
from mpisub.objectives import build_objective
from mpisub.objectives.support.base import Objective
from mpisub.objectives.support.dissimilarity import dissimilarity_of
from mpisub.objectives.support.terms import describe_objective, terms_of
from mpisub.options import flag, size_text
from mpisub.plan.by_place import DEFAULT_CAPACITY, rows_used
from mpisub.plan.memory import LEAST_DEFAULT_CAPACITY, Plan
from mpisub.plan.site import CACHED
from mpisub.plan.task import Task
from mpisub.report.forecast import duration
from mpisub.settings import DEFAULT_SAMPLE, Settings

LEAST_LOCAL_K = 256  # from here on, TREE's loss is above local's; see docs/performance.md
FOR_LARGE_K = {"algorithm": "local"}


class Choice(NamedTuple):
    method: Method
    plan: Plan


def method_named(name: str, settings: Settings | None = None) -> Method:
    """With the options that it reads, from ``settings`` or at their defaults."""
    entry, keywords = METHODS[name], (settings or Settings.from_keywords()).keywords()
    kind = getattr(import_module(f"mpisub.methods.{entry.module}"), entry.class_name)
    options = {each.name: keywords[each.name] for each in fields(kind) if each.name != "name"}
    method: Method = kind(name, **options)
    return method


def own_method(settings: Settings) -> str | None:
    """The one method that serves the objective, if it has its own."""
    terms = [term for term, _ in terms_of(settings.objective.objective) if isinstance(term, str)]
    return next((name for name, entry in METHODS.items() if entry.objective in terms), None)


def method_asked_for(settings: Settings) -> Method:
    """As far as the settings tell. For auto that is TREE, which serves all that local does."""
    name, own = settings.task.algorithm, own_method(settings)
    if own is None and name != "auto" and METHODS[name].objective is not None:
        raise InputError(f"--algorithm {name} needs --objective {METHODS[name].objective}")
    method = method_named(own or ("tree" if name == "auto" else name), settings)
    if name not in ("auto", method.name):
        raise InputError(method.refusal(f"--algorithm {name}"))
    return method


def for_select(settings: Settings, task: Task) -> Choice:
    method = method_asked_for(settings)
    if settings.task.algorithm == "auto" and _prefers_local(settings, task):
        method = method_named("local", settings)
    try:
        return Choice(method, method.plan(task))
    except InputError as error:
        raise InputError(f"{error}{_other_ways(settings, task, method)}") from None


def for_score(settings: Settings, task: Task, chosen_by: str | None) -> Choice:
    """Rows are scored as the method that chose them scores its own.

    For those of another tool that is local, if an evaluation sample cannot tell so many apart.
    """
    method = method_asked_for(settings.with_task(algorithm="auto"))
    if _local_serves(settings, task):
        wanted = task.k >= DEFAULT_SAMPLE if chosen_by is None else chosen_by == "local"
        if wanted or not _fits(method.plan_scoring, task):
            method = method_named("local", settings)
    return Choice(method, method.plan_scoring(task))


def is_large(n: int, k: int) -> bool:
    """Up to the least capacity, TREE is centralized greedy on all rows."""
    return k >= LEAST_LOCAL_K and n > LEAST_DEFAULT_CAPACITY


def _local_serves(settings: Settings, task: Task) -> bool:
    if own_method(settings) or task.shape.sparse:
        return False
    return method_named("local", settings).obstacle(settings.changed, task.objective) is None


def _prefers_local(settings: Settings, task: Task) -> bool:
    if task.saved is not None:
        return task.saved.method == "local" and _local_serves(settings, task)
    suits = is_large(task.shape.n, task.k) and _local_serves(settings, task)
    return suits and _reason_for_tree(settings, task) is None


def _reason_for_tree(settings: Settings, task: Task) -> str | None:
    """The option for which auto takes TREE, although local could serve."""
    for name in ("capacity", "eval_sample"):  # which are the paper's, and promise TREE's rows
        if name in settings.changed:
            return name
    samples = rows_used(task.shape.n, task.k, DEFAULT_CAPACITY) < task.shape.n
    if task.weighted and samples and _fits(method_named("tree", settings).plan_scoring, task):
        return "sample_weight"  # local's sample is uniform, and may miss a heavy row
    return None


def _fits(plan: Callable[[Task], Plan], task: Task) -> bool:
    """Within the memory that the settings give, whatever the node has."""
    try:
        plan(replace(task, available=None))
    except InputError:
        return False
    return True


def _other_ways(settings: Settings, task: Task, method: Method) -> str:
    """The end of the message for a k that is too large."""

    def refused(k: int) -> bool:
        try:
            method.plan_scoring(replace(task, k=k))
        except InputError:
            return True
        return False

    largest = bisect_left(range(1, task.k), True, key=refused)
    if not largest:
        return ""
    ways = f". With these settings, the largest k is {largest:,}"
    unbounded = settings.with_task(capacity=None)
    local = method_named("local", unbounded)
    if method.name != "local" and _local_serves(unbounded, task) and _fits(local.plan, task):
        ways += f", but --algorithm local serves {task.k:,}"
    return ways


def advice_for_many_picks(settings: Settings, task: Task) -> str:
    """For a run whose evaluation sample cannot tell its picks apart."""
    able = _local_serves(settings.with_task(eval_sample=None), task)
    return "raise --eval-sample or lower -k" + ", or use --algorithm local" * able


def why_not_local(settings: Settings, task: Task, chosen: Choice, ranks: int) -> str | None:
    """A notice, if an option has kept auto from taking local for a large k."""
    if settings.task.algorithm != "auto" or chosen.method.name != "tree" or task.saved is not None:
        return None
    if not is_large(task.shape.n, task.k) or task.shape.sparse:
        return None
    plain = _plain_term(settings)
    if plain is None:
        return None
    local = method_named("local", settings)
    if _local_serves(settings, task):
        cause = flag(_reason_for_tree(settings, task) or "")
        other_way = "With --algorithm local"
    else:
        whole_objective = f"--objective {describe_objective(settings.objective)}"
        cause = local.obstacle(settings.changed, plain) or whole_objective
        other_way, local = "Without that option", method_named("local")
    if not _fits(local.plan, task):
        return None
    local_plan = local.plan(replace(task, available=None))
    return (
        f"{cause} takes this run from local to tree, which is predicted to need "
        f"{_predicted(task, chosen, ranks)}. {other_way} it would need "
        f"{_predicted(task, Choice(local, local_plan), ranks)}. If tree is meant, say so with "
        "--algorithm tree"
    )


def _plain_term(settings: Settings) -> Objective | None:
    """The objective's first term that local could serve on its own."""
    terms = build_objective(replace(settings.objective, element_weights=None)).terms
    return next((term for term, _ in terms if dissimilarity_of(term)), None)


def _predicted(task: Task, choice: Choice, ranks: int) -> str:
    work = choice.method.workload(task, choice.plan)
    seconds = sum(work.on(CACHED, ranks, task.threads).seconds().values())
    return f"{duration(seconds)} and {size_text(choice.plan.peak_bytes)} of memory a rank"
