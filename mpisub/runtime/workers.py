"""The threads that solve a rank's machines, while its main thread talks to MPI."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.passes import worker_pool
from mpisub.cluster.schedule import Schedule, Wave
from mpisub.errors import MpisubError
from mpisub.kernels.rows.permutation import permute, unpermute
from mpisub.rows import Rows
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, permutation_keys

Value = TypeVar("Value")

_BRIEF = 2**27  # multiply-adds


def _keys(run: Run) -> np.ndarray:
    return permutation_keys(run.seed, Purpose.OPTIMIZER, run.turn)


def seeds_of(run: Run, machines: np.ndarray) -> np.ndarray:
    """Of these machines of the round that is under way."""
    return permute(machines, 2**62, _keys(run)).view(np.uint64)


def machines_with(run: Run, seeds: np.ndarray) -> np.ndarray:
    return unpermute(seeds.view(np.int64), 2**62, _keys(run))


def is_brief(run: Run, items: int) -> bool:
    """Whether a round takes milliseconds, of which a thread's start would be a large share."""
    objective, shape = run.problem.objective, run.source.shape
    if run.comm.size > 1 or shape.sparse or objective.cost_model is None:
        return False
    points = run.problem.sample_count * objective.sampled
    return items * (run.k + points) * (run.k + shape.d) <= _BRIEF


def _at_once(function: Callable[[int], Value], argument: int) -> Future[Value]:
    """As a pool's ``submit``, on this thread."""
    future: Future[Value] = Future()
    try:
        future.set_result(function(argument))
    except MpisubError as error:
        future.set_exception(error)
    return future


def solve_waves(
    run: Run,
    comm: Communicator,
    schedule: Schedule,
    parts: Iterable[Rows],
    solve: Callable[[Rows, np.ndarray, np.ndarray, int], Value],
) -> Iterator[tuple[Wave, list[Value]]]:
    """Each wave, with what ``solve`` made of this rank's rows, which ``parts`` gives.

    ``solve`` takes a batch of machines, as `Problem.solve` does. Where there is room, the next
    wave's rows travel while this one is solved.
    """
    running: deque[tuple[Wave, list[Future[Value]]]] = deque()
    comm.clock.computing = lambda: any(not f.done() for _, batches in running for f in batches)

    def start(wave: Wave, rows: Rows) -> list[Future[Value]]:
        first, last = wave.machines_of(comm.rank)
        if first == last:
            return []
        bounds = wave.bounds[first : last + 1] - wave.bounds[first]
        seeds = seeds_of(run, np.arange(first, last))
        workers = min(run.plan.workers, last - first)
        fitting = run.plan.batch_rows // max(1, int(np.diff(bounds).max()))
        batch = max(1, min(fitting, (last - first) // workers))  # machines that share an oracle
        threads = run.plan.threads // workers if batch == 1 else 1

        def solve_batch(at: int) -> Value:
            own = bounds[at : at + batch + 1]
            held = rows if batch >= last - first else rows[own[0] : own[-1]]
            return solve(held, own - own[0], seeds[at : at + batch], threads)

        submit = _at_once if brief else pool.submit
        return [submit(solve_batch, at) for at in range(0, last - first, batch)]

    def finish() -> tuple[Wave, list[Value]]:
        wave, batches = running.popleft()
        with comm.agreeing():
            values = [batch.result() for batch in batches]
        progress.reach(int(wave.bounds[wave.firsts[-1]]))
        return wave, values

    brief = is_brief(run, int(schedule.bounds[-1]))
    progress = run.console.progress(run.round_name, int(schedule.bounds[-1]))
    with worker_pool(run.plan.workers) as pool, progress:
        arriving = iter(parts)
        for wave in schedule:
            running.append((wave, start(wave, next(arriving))))
            if len(running) > schedule.overlaps:
                yield finish()
        while running:
            yield finish()
