"""Run an optimizer on each of the machines whose rows one oracle holds."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from time import thread_time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpisub.optimizers.adapters import Threaded, filtering
from mpisub.optimizers.options import OptimizerOptions
from mpisub.optimizers.plain_greedy import plain_greedy

if TYPE_CHECKING:
    from mpisub.kernels.greedy.oracle import Oracle

bytes_per_item = 32
"""A bound on what `solve` allocates per item of the oracle, beside its result and 64 KiB."""

LEAST_COST = 1e-150  # free items come first, in order of their gains
_TRIAL_SHARE, _TRIAL_ITEMS = 32, 512  # a trial of threads takes 1 item in 32, and 512 at most
_INTERPRETED_PICK = 300e-6  # seconds that the interpreter adds to each
_LEAST_SHARED = 0.03  # seconds of work for which it is worth compiling the kernels one by one
_LAZY = OptimizerOptions()


class Solutions(NamedTuple):
    """Machine i picked ``items[i, :counts[i]]``, in that order. Then come -1 and gains of 0."""

    items: np.ndarray  # int64[machines, k]
    gains: np.ndarray  # float64[machines, k]
    counts: np.ndarray  # int64[machines]
    calls: int  # gains evaluated, on all machines


def solve(
    oracle: Oracle,
    bounds: Any,
    k: int,
    options: OptimizerOptions = _LAZY,
    *,
    given: int = 0,
    limits: Any = None,
    eligible: np.ndarray | None = None,
    seeds: np.ndarray | None = None,
    threads: int = 1,
    monotone: bool = True,
    submodular: bool = True,
) -> Solutions:
    """Pick up to k of the items ``bounds[i]:bounds[i + 1]`` for each machine i.

    Each machine starts from the oracle's first ``given`` items, which count against no limit, and
    picks until it has k or no ``eligible`` item is allowed. ``limits`` are `Limits`, or any object
    with their ``restart``, ``allows``, ``take`` and ``costs``. Stochastic and random greedy draw
    from ``seeds[i]``. A machine's result depends on nothing but its own rows and seed. Unless the
    objective is ``monotone``, no pick is made that gains nothing.
    """
    from mpisub.kernels.greedy.lazy_greedy import argmax_greedy, lazy_greedy
    from mpisub.kernels.greedy.limits import Limits, limits_for
    from mpisub.kernels.greedy.oracle import specialised
    from mpisub.kernels.greedy.queue import new_queue

    bounds = np.array(bounds, np.int64)
    mask = np.array(() if eligible is None else eligible, np.bool_)
    seeds = np.array(np.zeros(len(bounds)) if seeds is None else seeds, np.uint64)
    limits = limits_for() if limits is None else limits
    costs = () if limits.costs is None else limits.costs
    limited = not isinstance(limits, Limits) or len(costs) + len(limits.groups) > 0
    limits = filtering(limits)

    def run_plainly(options: OptimizerOptions, items: Any, gains: Any, costs: Any) -> int:
        calls, drawing = 0, options.optimizer == "random-greedy"
        prices = np.maximum(costs, LEAST_COST, dtype=np.float64) if len(costs) else None
        for machine, (first, end) in enumerate(pairwise(bounds.tolist())):
            oracle.restart()
            for item in range(given):
                oracle.take(item)
            limits.restart()
            own = first + np.flatnonzero(mask[first:end]) if len(mask) else np.arange(first, end)
            steps = min(items.shape[1], len(own))
            ranks = np.random.default_rng(seeds[machine]).integers(steps or 1, size=steps) * drawing
            picks, worths, evaluated = plain_greedy(
                oracle, limits if limited else None, own, prices, ranks,
                lazy=submodular, least=-np.inf if monotone else 0.0,
            )  # fmt: skip
            items[machine, : len(picks)], gains[machine, : len(picks)] = picks, worths
            calls += evaluated
        return calls

    def run(options: OptimizerOptions, k: int, costs: Any = ()) -> Solutions:
        """One run on every machine; by gain per cost if there are ``costs``."""
        items, gains = np.full((len(bounds) - 1, k), -1), np.zeros((len(bounds) - 1, k))
        plain = options.optimizer == "lazy" and not limited
        if options.optimizer == "random-greedy" or not submodular:
            calls = run_plainly(options, items, gains, costs)
        elif plain and getattr(oracle, "finds_best", False):  # see `FindsBest`
            loop = specialised(argmax_greedy, oracle)
            calls = loop(oracle, mask, bounds, given or None, items, gains)
        else:
            queue = new_queue(
                int(np.diff(bounds).max(initial=0)),
                max(1, int(oracle.batch)),
                mask,
                np.maximum(costs, LEAST_COST, dtype=np.float64),
                limited,
                coarseness=options.epsilon * (options.optimizer == "threshold"),
                effort=-math.log(options.epsilon) * (options.optimizer == "stochastic"),
            )
            rules = (limits, seeds) if limited or queue.effort else (None, None)
            loop = specialised(lazy_greedy, oracle, *[limits] * (rules[0] is not None))

            def first_pick(count: int) -> None:
                some = np.array([bounds[0], bounds[0] + count])
                loop(
                    oracle,
                    rules[0],
                    queue,
                    some,
                    rules[1],
                    0,
                    np.empty((1, 1), int),
                    np.empty((1, 1)),
                )

            arguments = rules[0], queue, bounds, rules[1], given, items, gains
            # An oracle in Python would hold the GIL.
            compiled = loop is not lazy_greedy
            if threads > 1 and compiled and _threads_pay(first_pick, bounds, k):
                with ThreadPoolExecutor(threads - 1) as helpers:
                    calls = lazy_greedy(Threaded(oracle, helpers, threads), *arguments)
            else:
                calls = loop(oracle, *arguments)
        if not monotone:
            useless = np.logical_or.accumulate(gains <= 0, axis=1)
            items[useless], gains[useless] = -1, 0.0
        return Solutions(items, gains, (items >= 0).sum(axis=1), int(calls))

    best = run(options, k)
    if len(costs):
        best = _better(best, run(options, k, costs))
        if options.optimizer != "lazy":  # lazy greedy starts with the best single item
            best = _better(best, run(_LAZY, min(k, 1)))
    return best


def _threads_pay(first_pick: Callable[[int], None], bounds: np.ndarray, k: int) -> bool:
    """Whether gains, by a short trial, outweigh the interpreted loop that threads need."""
    size = bounds[-1] - bounds[0]
    tried = min(size // _TRIAL_SHARE, _TRIAL_ITEMS, bounds[1] - bounds[0])
    if tried < 2:
        return False
    first_pick(0)  # loads the kernel
    began = thread_time()
    first_pick(tried)
    return bool((thread_time() - began) * size / tried > _LEAST_SHARED + k * _INTERPRETED_PICK)


def _better(held: Solutions, rival: Solutions) -> Solutions:
    """``held``, overwritten for each machine on which ``rival`` is worth more."""
    # Summed in order, so that the zeros after a machine's last pick change no bit.
    wins = (rival.gains.cumsum(axis=1)[:, -1:] > held.gains.cumsum(axis=1)[:, -1:]).any(axis=1)
    width = rival.items.shape[1]
    held.items[wins], held.gains[wins], held.counts[wins] = -1, 0.0, rival.counts[wins]
    held.items[wins, :width], held.gains[wins, :width] = rival.items[wins], rival.gains[wins]
    return held._replace(calls=held.calls + rival.calls)
